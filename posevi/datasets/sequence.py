"""`Sequence`, which reads a recording frame by frame, whatever its layout."""

import hashlib
import logging
from collections.abc import Iterable
from functools import cached_property
from itertools import pairwise
from statistics import mode

import numpy as np

from posevi.datasets import depth_images
from posevi.datasets.calibration import calibration_of, fitted, left_camera
from posevi.datasets.frame_numbers import describe
from posevi.datasets.recording import NO_HINTS, RGBD, Calibrated, Hints, Recording
from posevi.datasets.registration import Registration
from posevi.datasets.streams import Stream
from posevi.datasets.truth import Truth
from posevi.errors import InputError
from posevi.formats.cameras.calibrated import size_warning
from posevi.formats.images import Image, Pixels, to_8_bit, white_level
from posevi.geometry import Array, Pose, RectifiedRig

_log = logging.getLogger("posevi")


class Sequence:
    """Images, depth, times and ground truth, joined by frame number. Safe to share among threads.

    ``frames`` are those with a left image. Images are returned as they were taken, not rectified.
    Poses never depend on the ground truth, so a damaged file of ground truth or of times gives only
    a warning.
    """

    def __init__(
        self, recording: Recording, colour: bool | None = None, hints: Hints = NO_HINTS
    ) -> None:
        self._recording, self._hints = recording, hints
        self.name, self.source = recording.name, recording.source
        self.location, self.nominal_period_s = str(recording.location), recording.nominal_period_s
        self._kind = recording.kind_for(colour)
        self.colour = self._kind == "colour"
        self._pair = recording.pair(self._kind)
        self._left, self._partner = self._pair.left, self._pair.partner
        self.frames = tuple(sorted(self._left.frames))
        if not self.frames:
            raise InputError(
                f"Sequence {self.name} has no {self._kind} images in {self._left}. "
                f"{self._left.remedy}"
            )
        self._lidar = recording.lidar()
        self.depths = ("image" if self._kind == RGBD else "stereo", *["lidar"] * bool(self._lidar))
        if hints.depth not in (None, *self.depths):
            raise InputError(
                f"{recording} has nothing for --depth {hints.depth}. "
                f"Use {' or '.join(self.depths)}."
            )
        _warn_of_unused(hints, recording, self._kind)
        self._warned_shapes: set[tuple[int, ...]] = set()
        found = calibration_of(recording, self._kind, hints)
        self.rig = found if isinstance(found, RectifiedRig) else fitted(found, *self._usual_image)
        self.camera = left_camera(self.rig)
        self.depth_scale = self._depth_scale(found) if self._kind == RGBD else None
        self._registration = self._registration_of_depth() if self.depth_scale else None

    @property
    def title(self) -> str:
        if self.source == "demo":
            return "Demo drive (rendered, not KITTI)"
        return f"{'KITTI' if self.source == 'kitti' else 'Sequence'} {self.name}"

    def require(self, frame: int) -> None:
        """Raise an InputError that says which frames exist, unless this is one of them."""
        if frame not in self._left.frames:
            raise InputError(
                f"{self._recording} has no frame {frame}. "
                f"Choose among frames {describe(self.frames)}."
            )

    def require_partner(self, frame: int) -> None:
        """Raise unless the frame has its right image or depth image. That is not read."""
        self._partner.require(frame, "depth image" if self._kind == RGBD else "right image")

    def with_missing(self, longest_gap: int) -> list[int]:
        """The frames, including the missing ones in gaps of up to ``longest_gap`` frames."""
        stride, frames = self._pair.stride, [self.frames[0]]
        for earlier, later in pairwise(self.frames):
            if stride and later - earlier <= (longest_gap + 1) * stride:
                frames += range(earlier + stride, later, stride)
            frames.append(later)
        return frames

    def left(self, frame: int) -> Image:
        """The left image as (H, W) grey. Its size must fit the calibration."""
        image = self._image(self._left, frame, "left image")
        self._check_shape(image.shape, self._left.label(frame))
        return image

    def right(self, frame: int) -> Image:
        """The right image as (H, W) grey."""
        return self._image(self._partner, frame, "right image")

    def picture(self, frame: int) -> Image:
        """The left image as (H, W, 3) BGR, to draw on."""
        return self._image(self._left, frame, "left image", colour=True)

    def stereo(self, frame: int) -> tuple[Image, Image]:
        left, right = self.left(frame), self.right(frame)
        if left.shape != right.shape:
            raise InputError(
                f"The stereo pair of frame {frame} does not match: {self._left.label(frame)} is "
                f"{_size(left.shape)} pixels and {self._partner.label(frame)} is "
                f"{_size(right.shape)}. Both cameras' images must have one size."
            )
        return left, right

    def depth(self, frame: int) -> depth_images.Depth:
        """The (H, W) depth along the optical axis in metres, aligned with `left`; NaN for none."""
        assert self.depth_scale
        pixels, name = self._stored_depth(frame), self._partner.label(frame)
        register = self._registration
        shape = register.depth_shape if register else self._usual_image[0]
        metres = depth_images.in_metres(pixels, self.depth_scale, shape, name)
        return register(metres) if register else metres

    def typical_depth_m(self) -> float | None:
        """The median depth of a few images, which lets a user notice a wrong unit."""
        assert self.depth_scale
        return depth_images.typical_depth_m(self._depth_samples, self.depth_scale)

    def scan(self, frame: int) -> Array:
        """The (N, 3) lidar points, in the left camera's frame."""
        self.require(frame)
        assert self._lidar
        return self._left_from_lidar.apply(self._lidar.points(frame))

    def time(self, frame: int) -> float | None:
        """Seconds on the recording's own clock, if known."""
        return float(self._times[frame]) if 0 <= frame < len(self._times) else None

    def depth_time(self, frame: int) -> float | None:
        """When the frame's depth image or right image was taken, if it has a time of its own."""
        return self._pair.partner_times.get(frame)

    def truth(self, frame: int) -> Pose | None:
        """``world_from_cam0``, if known."""
        return self._truth.pose(frame)

    def truth_is_interpolated(self, frame: int) -> bool:
        """Whether KITTI interpolated this frame's true pose, which may be centimetres off."""
        return frame in self._truth.interpolated

    def fingerprint(self, frames: Iterable[int], *, lidar: bool) -> str:
        """A hash of the sizes of these frames' files, which does not change if they are moved."""
        if self.source == "demo":  # its files appear as they are rendered
            return self.source
        streams = self._left, self._lidar.files if lidar and self._lidar else self._partner
        sizes = [stream.size(frame) for frame in frames for stream in streams]
        digest = hashlib.sha256(str(sizes).encode())
        if lidar:
            digest.update(self._left_from_lidar.matrix.round(9).tobytes())
        digest.update(self._pair.times.tobytes())
        return digest.hexdigest()[:16]

    def truth_fingerprint(self) -> str:
        return hashlib.sha256(self._truth.matrices.tobytes()).hexdigest()[:16]

    @cached_property
    def left_from_cam0(self) -> Pose:
        return self._recording.left_from_cam0(self._kind)

    @cached_property
    def _left_from_lidar(self) -> Pose:
        assert self._lidar
        return self.left_from_cam0 @ self._lidar.cam0_from_lidar()

    @cached_property
    def _times(self) -> Array:
        try:
            return self._recording.times()
        except InputError as error:
            _log.warning("The times are not used. %s", error)
            return np.empty(0)

    @cached_property
    def _truth(self) -> Truth:
        try:
            return self._recording.truth(self._hints)
        except InputError as error:
            _log.warning("The ground truth is not used. %s", error)
            return Truth.unknown()

    @cached_property
    def _samples(self) -> dict[int, Pixels]:
        return self._left.samples(lambda frame: self._left.pixels(frame, False))

    @cached_property
    def _depth_samples(self) -> list[Pixels]:
        return list(self._partner.samples(self._stored_depth).values())

    @cached_property
    def _usual_image(self) -> tuple[tuple[int, ...], str]:
        """The most common shape of the images, and the name of an image that has it."""
        shape = mode(sample.shape for sample in self._samples.values())
        frame = next(frame for frame, sample in self._samples.items() if sample.shape == shape)
        return shape, self._left.label(frame)

    @cached_property
    def _white(self) -> float:
        """One white level for all frames, so that the brightness does not jump between them."""
        return max(map(white_level, self._samples.values()))

    def _image(self, stream: Stream, frame: int, what: str, colour: bool = False) -> Image:
        self.require(frame)
        stream.require(frame, what)
        pixels = stream.pixels(frame, colour)
        return pixels if pixels.dtype == np.uint8 else to_8_bit(pixels, self._white)

    def _check_shape(self, shape: tuple[int, ...], name: str) -> None:
        if not isinstance(self.rig, RectifiedRig):
            usual, other = self._usual_image
            if shape != usual:
                raise InputError(
                    f"The image {name} is {_size(shape)} pixels, but {other} is {_size(usual)}. "
                    "A camera's images must all have one size."
                )
        elif (doubt := size_warning(self.camera, shape, name)) and shape not in self._warned_shapes:
            self._warned_shapes.add(shape)
            _log.warning(doubt)

    def _stored_depth(self, frame: int) -> Pixels:
        self._partner.require(frame, "depth image")
        return depth_images.checked(self._partner.pixels(frame, None), self._partner.label(frame))

    def _registration_of_depth(self) -> Registration | None:
        if not (own := self._recording.depth_camera()):
            return None
        shape = self._depth_samples[0].shape
        camera = left_camera(fitted(own.calibration, shape, str(self._partner)))
        return Registration(camera, shape, self.camera, self._usual_image[0], own.colour_from_depth)

    def _depth_scale(self, found: Calibrated) -> float:
        samples, stated = self._depth_samples, self._hints.depth_scale
        # A recording's stated scale applies only to integers. Tools that convert depth to metres
        # leave the other files as they were.
        if samples[0].dtype.kind != "f":
            stated = (
                stated or getattr(found, "depth_per_metre", None) or self._recording.depth_scale
            )
        return depth_images.scale_of(samples, stated, self._partner)


def _warn_of_unused(hints: Hints, recording: Recording, kind: str) -> None:
    for flag, is_unused in (
        ("--topics", hints.topics and recording.source != "bag"),
        ("--side-by-side", hints.side_by_side and recording.source != "folders"),
        ("--depth-scale", hints.depth_scale and kind != RGBD),
        ("--baseline", hints.baseline_m and kind == RGBD),
    ):
        if is_unused:
            _log.warning(f"{flag} does not apply to {recording.name}, and is not used.")


def _size(shape: tuple[int, ...]) -> str:
    return f"{shape[1]}×{shape[0]}"
