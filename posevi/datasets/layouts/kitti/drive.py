"""What KITTI's two layouts share: a grey and a colour pair of cameras, and a lidar."""

import logging
from abc import abstractmethod
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from posevi.datasets.frame_numbers import rows_of
from posevi.datasets.recording import Calibrated, Hints, Pair, Recording
from posevi.datasets.streams import FrameFiles, NumberedFiles
from posevi.errors import InputError
from posevi.formats.file_tree import Tree, read_file
from posevi.formats.text import MEGABYTE
from posevi.geometry import Array, Pose, RectifiedRig

MAX_SCAN_BYTES = 100 * MEGABYTE  # a Velodyne scan has 2 MB
CAMERAS = {"grey": (0, 1), "colour": (2, 3)}  # the numbers of the left and the right one


@dataclass(frozen=True)
class Velodyne:
    files: FrameFiles
    cam0_from_lidar: Callable[[], Pose]

    def points(self, frame: int) -> Array:
        """Read a scan's points.

        The file has x, y, z and reflectance for each point, as text in unrectified drives and as
        32-bit floats otherwise.
        """
        self.files.require(frame, "Velodyne scan")
        file = self.files.file(frame)
        assert file
        content = read_file(file, MAX_SCAN_BYTES)
        values: Array = np.empty(0)
        with suppress(ValueError):
            as_text = str(file).endswith(".txt")
            values = np.array(content.split(), "f4") if as_text else np.frombuffer(content, "<f4")
        if not len(values) or len(values) % 4:
            raise InputError(
                f"The scan {file} is truncated: it must hold four 32-bit numbers a point. "
                "Copy or download it again."
            )
        points = values.reshape(-1, 4)[:, :3]
        return points[np.isfinite(points).all(axis=1)]


class Drive(Recording):
    source = "kitti"
    kinds = tuple(CAMERAS)
    nominal_period_s = 0.1
    prefers_colour = False  # which pair of cameras to use if both are complete

    def __init__(
        self,
        name: str,
        folder: Tree,
        cameras: list[Tree],
        scans: Tree,
        downloads: Mapping[str, str],
    ) -> None:
        """``downloads`` names the archive of each part: grey, colour, lidar, times and truth."""
        super().__init__(name, folder)
        self.folder, self.downloads = folder, downloads
        self.images: list[FrameFiles] = [
            NumberedFiles(cameras[camera], ("png", "jpg", "jpeg"), f"Get {downloads[kind]}.")
            for kind, numbers in CAMERAS.items()
            for camera in numbers
        ]
        self.scans: FrameFiles = NumberedFiles(scans, ("bin", "txt"), f"Get {downloads['lidar']}.")

    @abstractmethod
    def text_files(self) -> list[Tree]:
        """The text files that apply to all frames, whether they exist or not."""

    @abstractmethod
    def cam0_from_lidar(self) -> Pose: ...

    @abstractmethod
    def rig(self, kind: str) -> Calibrated: ...

    def frame_files(self) -> list[FrameFiles]:
        return [*self.images, self.scans]

    def pair(self, kind: str) -> Pair:
        left, right = CAMERAS[kind]
        return Pair(self.images[left], self.images[right])

    def calibration(self, kind: str, hints: Hints) -> Calibrated:
        return self.rig(kind)

    def lidar(self) -> Velodyne:
        return Velodyne(self.scans, self.cam0_from_lidar)

    def left_from_cam0(self, kind: str) -> Pose:
        with suppress(InputError):  # --camera may replace a missing calibration
            if isinstance(rig := self.rig(kind), RectifiedRig):
                return rig.left_from_cam0
        return Pose.identity()

    def kind_for(self, colour: bool | None) -> str:
        """Choose the grey or the colour pair. By default, the more complete one is chosen."""
        if colour is None:
            greys, colours = (
                [bool(self.images[i].names) for i in pair] for pair in CAMERAS.values()
            )
            colour = self.prefers_colour if colours == greys else colours > greys
        return self.kinds[colour]

    def has_images(self, colour: bool | None = None) -> bool:
        """Whether there are left images of the colour or the grey pair; for None, any images."""
        cameras = self.images if colour is None else [self.images[CAMERAS[self.kinds[colour]][0]]]
        return any(camera.names for camera in cameras)

    def _frames_of_rows(self, file: Tree, rows: int) -> list[int]:
        """The frames that a file's rows belong to. They count from 0, unless it is an excerpt's."""
        frames = sorted({frame for camera in self.images for frame in camera.names})
        if not rows:
            raise InputError(f"{file} is empty.")
        if not frames or rows > frames[-1]:
            return list(range(rows))
        if frames[0] or rows == len(frames):
            return rows_of(frames, rows, str(file), "Use KITTI's whole file.")
        logging.getLogger("posevi").warning(
            f"{file} ends at frame {rows - 1} (row {rows}), before the images do. "
            "Its rows count from frame 0."
        )
        return list(range(rows))

    def _times_by_frame(self, file: Tree, times: Array) -> Array:
        frames = self._frames_of_rows(file, len(times))
        return np.interp(np.arange(frames[-1] + 1), frames, times)
