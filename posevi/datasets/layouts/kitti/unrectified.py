"""KITTI's unrectified drives, ``DATE_drive_NNNN_extract``.

The images have lens distortion, and each sensor numbers its frames separately.
"""

import numpy as np

from posevi.datasets.joining import mutually_nearest
from posevi.datasets.layouts.kitti.drive import CAMERAS, Velodyne
from posevi.datasets.layouts.kitti.raw import CAM_TO_CAM, VELO_TO_CAM, RawDrive, moments, rigid
from posevi.datasets.recording import Hints, Pair
from posevi.datasets.streams import FrameFiles
from posevi.datasets.truth import Truth
from posevi.formats.cameras import CalibratedCamera, read_calibrated, rig_of
from posevi.formats.trajectories import Trajectory
from posevi.geometry import Array, Pose, Rig

_SAME_MOMENT_S, _HALF_A_SWEEP_S = 0.03, 0.05


class UnrectifiedDrive(RawDrive):
    """Camera 0 is the left grey camera as calibrated, half a degree from the rectified one."""

    def answers_to(self, seq: str) -> bool:
        """If the rectified drive is also there, the short names refer to that one."""
        rectified = self.name.removesuffix("extract") + "sync"
        return super().answers_to(seq) and rectified not in self._day.names()

    def pair(self, kind: str) -> Pair:
        left, right = (
            self._by_frame(self.images[camera], f"image_0{camera}", _SAME_MOMENT_S)
            for camera in CAMERAS[kind]
        )
        return Pair(left, right)

    def rig(self, kind: str) -> Rig:
        left, right = map(self._camera, CAMERAS[kind])
        return rig_of(left, right, str(self._day / CAM_TO_CAM))

    def left_from_cam0(self, kind: str) -> Pose:
        left = CAMERAS[kind][0]
        cam0_from_left = self._camera(left).body_from_cam if left else None
        return cam0_from_left.inverse() if cam0_from_left else Pose.identity()

    def cam0_from_lidar(self) -> Pose:
        return rigid(self._calibration_file(VELO_TO_CAM))

    def lidar(self) -> Velodyne:
        return Velodyne(
            self._by_frame(self.scans, "velodyne_points", _HALF_A_SWEEP_S), self.cam0_from_lidar
        )

    def truth(self, hints: Hints) -> Truth:
        by_packet, times = super().truth(hints), self._times_of("oxts")
        packets = [packet for packet in by_packet.frames if packet < len(times)]
        if not packets:
            return Truth.unknown()
        known, rows = np.unique(times[packets], return_index=True)  # some are out of order
        poses = np.tile(np.eye(4), (len(rows), 1, 1))
        poses[:, :3] = by_packet.matrices[packets][rows]
        return Truth.at_times(self.times(), Trajectory(str(self.folder / "oxts"), poses, known))

    def _by_frame(self, files: FrameFiles, sensor: str, tolerance_s: float) -> FrameFiles:
        """Renumber a sensor's files with the frames whose images were taken at the same time."""
        if not files.names or not len(taken := self._times_of(sensor)):
            return files
        frames, own = mutually_nearest(self.times(), taken, tolerance_s)
        pairs = zip(frames.tolist(), own.tolist(), strict=True)
        names = {frame: files.names[number] for frame, number in pairs if number in files.names}
        return FrameFiles(files.folder, names, files.remedy)

    def _camera(self, number: int) -> CalibratedCamera:
        return read_calibrated(self._calibration_file(CAM_TO_CAM).file(), f"K_0{number}")

    def _times_of(self, sensor: str) -> Array:
        """A sensor's timestamps, in seconds since the first image."""
        file = self.folder / sensor / "timestamps.txt"
        if not (file.is_file() and self._moments):
            return np.empty(0)
        return np.array([(moment - self._moments[0]).total_seconds() for moment in moments(file)])
