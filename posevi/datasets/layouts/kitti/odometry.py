"""KITTI odometry: ``sequences/NN`` and ``poses/NN.txt``."""

from functools import cached_property

import numpy as np

from posevi.datasets.layouts.kitti.drive import Drive
from posevi.datasets.recording import Hints
from posevi.datasets.truth import Truth
from posevi.errors import InputError
from posevi.formats.cameras.kitti import Calibration, parse_calibration
from posevi.formats.file_tree import Tree, content_of
from posevi.formats.trajectories import parse_poses, parse_times
from posevi.geometry import Array, Pose, RectifiedRig


class OdometryDrive(Drive):
    def __init__(self, name: str, folder: Tree, poses: Tree) -> None:
        cameras = [folder / f"image_{camera}" for camera in range(4)]
        downloads = {
            "grey": "data_odometry_gray.zip",
            "colour": "data_odometry_color.zip",
            "lidar": "data_odometry_velodyne.zip",
            "times": "data_odometry_calib.zip",
            "truth": "data_odometry_poses.zip, which covers 00 to 10",
        }
        super().__init__(name, folder, cameras, folder / "velodyne", downloads)
        self._poses = poses / f"{name}.txt"

    def answers_to(self, seq: str) -> bool:
        """0 is short for 00. Four digits name a raw drive."""
        return seq.isdecimal() and len(seq) < 4 and f"{int(seq):02d}" == self.name

    def text_files(self) -> list[Tree]:
        return [self.folder / "calib.txt", self.folder / "times.txt", self._poses]

    def rig(self, kind: str) -> RectifiedRig:
        return self._calibration.rig(colour=kind == "colour")

    def cam0_from_lidar(self) -> Pose:
        if self._calibration.cam0_from_lidar is None:
            raise InputError(
                f"{self._calibration.name} has no Tr line, which places the lidar. "
                "Use the calib.txt of data_odometry_calib.zip: the image archives' lacks it."
            )
        return self._calibration.cam0_from_lidar

    def times(self) -> Array:
        file = self.folder / "times.txt"
        if not file.is_file():
            return np.empty(0)
        return self._times_by_frame(file, parse_times(*content_of(file)))

    def truth(self, hints: Hints) -> Truth:
        file = self._poses if self._poses.is_file() else self.folder / "poses.txt"
        if not file.is_file():
            return Truth.unknown()
        poses = parse_poses(*content_of(file))
        return Truth.at_frames(self._frames_of_rows(file, len(poses)), poses, may_be_filled_in=True)

    @cached_property
    def _calibration(self) -> Calibration:
        """Read calib.txt. If several archives have one, prefer the one with the lidar's Tr line."""
        file = self.folder / "calib.txt"
        if not file.is_file():
            raise InputError(
                f"Sequence {self.name} has no calib.txt in {self.folder}. "
                "It is in data_odometry_calib.zip."
            )
        found = [parse_calibration(*content_of(Tree((copy,)))) for copy in file.copies()]
        return max(found, key=lambda calibration: calibration.cam0_from_lidar is not None)
