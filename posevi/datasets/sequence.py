"""One stereo camera's view of a drive, frame by frame."""

import hashlib
import logging
from collections.abc import Collection, Iterable
from functools import cached_property

import numpy as np

from posevi.datasets.frame_numbers import describe
from posevi.datasets.layouts.kitti.drive import COLOUR, GREY, MAX_SCAN_BYTES, Drive, FrameFiles
from posevi.datasets.truth import Truth
from posevi.errors import InputError
from posevi.formats.cameras.image_size import doubt_about_size
from posevi.formats.file_tree import Layer, read_file
from posevi.formats.images import Image, read_image
from posevi.geometry import Array, Pose

_log = logging.getLogger("posevi")


class Sequence:
    """Images, scans, times and ground truth, joined by frame number. Safe to share among threads.

    ``frames`` are those with a left image. Opening reads the calibration and nothing else.
    No pose depends on times or ground truth, so a damaged file of either is only a warning.
    """

    def __init__(self, drive: Drive, colour: bool | None = None) -> None:
        self._drive = drive
        self.name, self.source, self.location = drive.name, drive.source, str(drive.folder)
        self.colour = _colour_by_default(drive) if colour is None else colour
        self._left, self._right = (drive.images[i] for i in (COLOUR if self.colour else GREY))
        self._kind = "colour" if self.colour else "grey"
        if not self._left.names:
            raise InputError(
                f"Sequence {self.name} has no {self._kind} images in {self._left.folder}. "
                f"They are in {drive.downloads[self._kind]}."
            )
        self.frames = tuple(sorted(self._left.names))
        self.rig = drive.rig(self.colour)
        self._doubted_sizes: set[tuple[int, ...]] = set()

    def require(self, frame: int) -> None:
        """Raise an InputError that says which frames exist, unless this is one of them."""
        if frame not in self._left.names:
            raise InputError(
                f"{self._drive} has no frame {frame}. Choose among frames {describe(self.frames)}."
            )

    def left(self, frame: int) -> Image:
        """(H, W) grey, also from a colour camera. Its size must suit the calibration."""
        file = self._file(self._left, frame, "left image", self._kind)
        image = read_image(file)
        doubt = doubt_about_size(self.rig.camera, image.shape, str(file))
        if doubt and image.shape not in self._doubted_sizes:
            self._doubted_sizes.add(image.shape)
            _log.warning(doubt)
        return image

    def right(self, frame: int) -> Image:
        """(H, W) grey, also from a colour camera."""
        return read_image(self._file(self._right, frame, "right image", self._kind))

    def picture(self, frame: int) -> Image:
        """The left image as (H, W, 3) BGR, to draw on."""
        return read_image(self._file(self._left, frame, "left image", self._kind), colour=True)

    def stereo(self, frame: int) -> tuple[Image, Image]:
        left, right = self.left(frame), self.right(frame)
        if left.shape != right.shape:
            raise InputError(
                f"The stereo pair of frame {frame} does not match: {self._left.file(frame)} is "
                f"{_size(left)} pixels and {self._right.file(frame)} is {_size(right)}. "
                "Restore both from the same sequence."
            )
        return left, right

    def scan(self, frame: int) -> Array:
        """The (N, 3) lidar points, in the left camera's frame."""
        left_from_lidar = self._left_from_lidar
        file = self._file(self._drive.scans, frame, "Velodyne scan", "lidar")
        content = read_file(file, MAX_SCAN_BYTES)
        if not content or len(content) % 16:
            raise InputError(
                f"The scan {file} is truncated: it must hold four 32-bit numbers a point. "
                "Copy or download it again."
            )
        points = np.frombuffer(content, "<f4").reshape(-1, 4)[:, :3]
        return left_from_lidar.apply(points[np.isfinite(points).all(axis=1)])

    def time(self, frame: int) -> float | None:
        """Seconds since frame 0, if known."""
        return float(self._times[frame]) if 0 <= frame < len(self._times) else None

    def truth(self, frame: int) -> Pose | None:
        """``world_from_cam0``, if known."""
        return self._truth.pose(frame)

    def truth_is_interpolated(self, frame: int) -> bool:
        """Whether KITTI filled in this frame's pose, which may then be centimetres off."""
        return frame in self._truth.interpolated

    def fingerprint(self, frames: Iterable[int], *, lidar: bool) -> str:
        """Tells the files of these frames from others, wherever they lie, by their sizes."""
        if self.source == "demo":  # its files appear as they are rendered
            return self.source
        folders = self._left, self._drive.scans if lidar else self._right
        files = (folder.file(frame) for frame in frames for folder in folders)
        digest = hashlib.sha256(str([file and file.size() for file in files]).encode())
        if lidar:
            digest.update(self._left_from_lidar.matrix.round(9).tobytes())
        return digest.hexdigest()[:16]

    def truth_fingerprint(self) -> str:
        return hashlib.sha256(self._truth.matrices.tobytes()).hexdigest()[:16]

    @cached_property
    def _left_from_lidar(self) -> Pose:
        return self.rig.left_from_cam0 @ self._drive.cam0_from_lidar()

    @cached_property
    def _times(self) -> Array:
        try:
            return self._drive.times()
        except InputError as error:
            _log.warning("The times are not used. %s", error)
            return np.empty(0)

    @cached_property
    def _truth(self) -> Truth:
        try:
            return self._drive.truth()
        except InputError as error:
            _log.warning("The ground truth is not used. %s", error)
            return Truth(np.empty((0, 3, 4)))

    def _file(self, files: FrameFiles, frame: int, what: str, part: str) -> Layer:
        self.require(frame)
        file = files.file(frame)
        if file is None:
            raise InputError(
                f"Frame {frame} has no {what} in {files.folder}{_others(files.names)}. "
                f"It is in {self._drive.downloads[part]}."
            )
        return file


def _colour_by_default(drive: Drive) -> bool:
    """The more complete pair wins: both cameras, then the left one alone."""
    grey, colour = (
        [bool(drive.images[camera].names) for camera in pair] for pair in (GREY, COLOUR)
    )
    return drive.prefers_colour if colour == grey else colour > grey


def _others(frames: Collection[int]) -> str:
    return f", which holds frames {describe(frames)}" if frames else ""


def _size(image: Image) -> str:
    return f"{image.shape[1]}×{image.shape[0]}"
