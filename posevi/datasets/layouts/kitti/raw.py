"""KITTI raw data: ``DATE/DATE_drive_NNNN_sync``, beside the date's three calibration files.

pykitti turns the OXTS packets into poses. Its ``raw`` class is not used, since it pairs files by
their place in a listing and cannot read from archives.
"""

import re
from datetime import datetime
from functools import cached_property
from pathlib import Path

import numpy as np

from posevi.datasets.layouts.kitti.drive import Drive
from posevi.datasets.recording import Calibrated, Hints
from posevi.datasets.streams import FrameFiles, NumberedFiles
from posevi.datasets.truth import Truth
from posevi.errors import InputError
from posevi.formats.cameras.kitti import parse_calibration
from posevi.formats.dialect import numbers_in
from posevi.formats.file_tree import OnDisk, Tree, content_of, first_file, lines_of
from posevi.formats.text import errors_at, quoted
from posevi.formats.trajectories import MAX_POSES
from posevi.geometry import Array, Pose

DATE = re.compile(r"\d{4}_\d\d_\d\d")
DRIVE = re.compile(r"\d{4}_\d\d_\d\d_drive_\d{4}_(sync|extract)")
CAM_TO_CAM, VELO_TO_CAM = "calib_cam_to_cam.txt", "calib_velo_to_cam.txt"
_IMU_TO_VELO = "calib_imu_to_velo.txt"


class RawDrive(Drive):
    def __init__(self, name: str, day: Tree) -> None:
        folder = day / name
        cameras = [folder / f"image_0{camera}" / "data" for camera in range(4)]
        self._day, self._date = day, name[:10]
        self._calibrations = _calibration_folders(day, self._date)
        downloads = dict.fromkeys(("grey", "colour", "lidar", "times"), f"{name}.zip")
        downloads["truth"] = f"{name}.zip and {self._date}_calib.zip"
        super().__init__(name, folder, cameras, folder / "velodyne_points" / "data", downloads)
        self._packets = NumberedFiles(folder / "oxts" / "data", ("txt",), f"Get {name}.zip.")
        self._timestamps = [folder / f"image_0{camera}" / "timestamps.txt" for camera in range(4)]

    def search_also(self, paths: tuple[Path, ...]) -> None:
        """Look for calibration files in these folders too, or beside these files."""
        files = [path for path in paths if isinstance(path, Path)]  # not a matrix with --distortion
        folders = (OnDisk(path if path.is_dir() else path.parent) for path in files)
        self._calibrations = Tree((*self._calibrations.layers, *folders))

    def answers_to(self, seq: str) -> bool:
        """9, 0009 and 2011_09_26_drive_0009 are short for 2011_09_26_drive_0009_sync."""
        drive = self.name.rpartition("_")[0]
        return drive in (seq, f"{self._date}_drive_{seq:0>4}") and bool(seq)

    def text_files(self) -> list[Tree]:
        return [
            *(self._calibrations / name for name in (CAM_TO_CAM, VELO_TO_CAM, _IMU_TO_VELO)),
            *self._timestamps,
        ]

    def frame_files(self) -> list[FrameFiles]:
        return [*super().frame_files(), self._packets]

    def rig(self, kind: str) -> Calibrated:
        file = self._calibration_file(CAM_TO_CAM)
        return parse_calibration(*content_of(file)).rig(colour=kind == "colour")

    def cam0_from_lidar(self) -> Pose:
        cameras = self._calibration_file(CAM_TO_CAM)
        rotation = _entry(cameras, "R_rect_00", (3, 3))
        with errors_at(str(cameras)):
            cam0_from_unrectified = Pose(rotation, np.zeros(3))
        return cam0_from_unrectified @ rigid(self._calibration_file(VELO_TO_CAM))

    def times(self) -> Array:
        if not (file := first_file(*self._timestamps)).is_file():
            return np.empty(0)
        seconds = [(moment - self._moments[0]).total_seconds() for moment in self._moments]
        return self._times_by_frame(file, np.array(seconds))

    def truth(self, hints: Hints) -> Truth:
        """The world is camera 0 at the first OXTS packet, as in the odometry benchmark."""
        frames = sorted(frame for frame in self._packets.names if frame < MAX_POSES)
        if not frames:
            return Truth.unknown()
        cam0_from_imu = self.cam0_from_lidar() @ rigid(self._calibration_file(_IMU_TO_VELO))
        files = [self._packets.folder / self._packets.names[frame] for frame in frames]
        map_from_cam0 = _map_from_imu(files) @ cam0_from_imu.inverse().matrix
        poses = np.linalg.inv(map_from_cam0[0]) @ map_from_cam0
        return Truth.at_frames(frames, poses, may_be_filled_in=True)

    @cached_property
    def _moments(self) -> list[datetime]:
        """When each frame's images were taken."""
        file = first_file(*self._timestamps)
        return moments(file) if file.is_file() else []

    def _calibration_file(self, name: str) -> Tree:
        if not (self._calibrations / name).is_file():
            raise InputError(
                f"Drive {self.name} has no {name} in {self._day}. It is in {self._date}_calib.zip."
            )
        return self._calibrations / name


def _calibration_folders(day: Tree, date: str) -> Tree:
    """The date's folder, and ``DATE_calib`` in it or beside it, which may hold the date again."""
    above = [OnDisk(one.path.absolute().parent) for one in day.layers if isinstance(one, OnDisk)]
    unpacked = Tree((*day.layers, *above)) / f"{date}_calib"
    return Tree((*day.layers, *unpacked.layers, *(unpacked / date).layers))


def _map_from_imu(files: list[Tree]) -> Array:
    """The IMU's (N, 4, 4) poses, in a Mercator map that is true to scale at the first packet."""
    from pykitti import utils

    packets = [utils.OxtsPacket(*_packet(file, len(utils.OxtsPacket._fields))) for file in files]
    scale = np.cos(np.radians(packets[0].lat))
    poses = (utils.pose_from_oxts_packet(packet, scale) for packet in packets)
    return np.array([utils.transform_from_rot_trans(*pose) for pose in poses])


def _packet(file: Tree, length: int) -> list[float]:
    values = [value for place, line in lines_of(file) for value in numbers_in(line, place)]
    if len(values) != length or not abs(values[0]) < 90 or not np.abs(values[:6]).max() < 1e5:
        raise InputError(
            f"{file} is not an OXTS packet: {length} numbers that start with latitude, longitude "
            "and altitude. Restore it from KITTI's archive."
        )
    return values


def rigid(file: Tree) -> Pose:
    rotation, translation = _entry(file, "R", (3, 3)), _entry(file, "T", (3,))
    with errors_at(str(file)):
        return Pose(rotation, translation)


def _entry(file: Tree, key: str, shape: tuple[int, ...]) -> Array:
    """The numbers on the line ``key: ...``."""
    count = int(np.prod(shape))
    for place, line in lines_of(file):
        label, _, rest = line.partition(":")
        if label.strip().lower() == key.lower():
            values = numbers_in(rest, place)
            if len(values) != count:
                raise InputError(
                    f"{place}: {key} has {len(values)} numbers, but needs {count}. "
                    "Restore the file from KITTI's archive."
                )
            return np.reshape(values, shape)
    raise InputError(f"{file} has no {key} line. Restore it from KITTI's archive.")


def moments(file: Tree) -> list[datetime]:
    return [_moment(line, place) for place, line in lines_of(file)]


def _moment(line: str, place: str) -> datetime:
    try:
        return datetime.fromisoformat(line).replace(tzinfo=None)
    except ValueError:
        raise InputError(
            f"{place}: {quoted(line)} is not a time such as 2011-09-26 13:08:24.973999360. "
            "Restore the file from KITTI's archive."
        ) from None
