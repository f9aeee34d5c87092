"""What every layout of a recorded drive provides."""

import logging
from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import cached_property

from posevi.datasets.frame_numbers import numbered
from posevi.datasets.truth import Truth
from posevi.formats.file_tree import Layer, Tree
from posevi.formats.text import MEGABYTE
from posevi.geometry import Array, Pose, RectifiedRig

MAX_TEXT_BYTES = 20 * MEGABYTE  # the longest pose file has under 1 MB
MAX_SCAN_BYTES = 100 * MEGABYTE  # a Velodyne scan has 2 MB
IMAGE_SUFFIXES = ("png", "jpg", "jpeg")
GREY, COLOUR = (0, 1), (2, 3)  # KITTI's numbers for the left and right cameras


class FrameFiles:
    """A folder with one file a frame."""

    def __init__(self, folder: Tree, suffixes: tuple[str, ...]) -> None:
        self.folder, self._suffixes = folder, suffixes

    @cached_property
    def names(self) -> dict[int, str]:
        return numbered(self.folder.names(), *self._suffixes)

    def file(self, frame: int) -> Layer | None:
        return (self.folder / self.names[frame]).file() if frame in self.names else None


class Drive(ABC):
    """Where a drive's files are and what its text files say. Nothing is read until asked for."""

    source = "kitti"
    prefers_colour = False  # where both pairs of cameras are there
    downloads: Mapping[str, str]  # which archive has: grey, colour, lidar, times, truth

    def __init__(self, name: str, folder: Tree, cameras: list[Tree], scans: Tree) -> None:
        self.name, self.folder = name, folder
        self.images = [FrameFiles(camera, IMAGE_SUFFIXES) for camera in cameras]
        self.scans = FrameFiles(scans, ("bin",))

    def __str__(self) -> str:
        return f"Sequence {self.name} in {self.folder}"

    @property
    def has_images(self) -> bool:
        return any(camera.names for camera in self.images)

    def has_camera(self, colour: bool | None) -> bool:
        """Whether there are left images of the colour or the grey pair; for None, any images."""
        if colour is None:
            return self.has_images
        return bool(self.images[(COLOUR if colour else GREY)[0]].names)

    def frame_files(self) -> list[FrameFiles]:
        return [*self.images, self.scans]

    @abstractmethod
    def text_files(self) -> list[Tree]:
        """The files that serve all frames, whether they exist or not."""

    @abstractmethod
    def answers_to(self, seq: str) -> bool:
        """Whether ``seq`` is a short form of this drive's name."""

    @abstractmethod
    def rig(self, colour: bool) -> RectifiedRig: ...

    @abstractmethod
    def cam0_from_lidar(self) -> Pose: ...

    @abstractmethod
    def times(self) -> Array:
        """Seconds by frame number; empty if the drive has none."""

    @abstractmethod
    def truth(self) -> Truth: ...

    def _warn_if_short(self, file: Tree, rows: int) -> None:
        if rows <= max(max(camera.names, default=0) for camera in self.images):
            logging.getLogger("posevi").warning(
                f"{file} ends at frame {rows - 1} (row {rows}), before the images do. "
                "Its rows count from frame 0."
            )
