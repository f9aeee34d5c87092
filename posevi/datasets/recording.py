"""`Recording`, the interface that each layout of files implements."""

import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Protocol

import numpy as np

from posevi.datasets.registration import DepthCamera
from posevi.datasets.streams import Stream
from posevi.datasets.truth import Truth
from posevi.formats.cameras import CalibratedCamera
from posevi.geometry import Array, Camera, Pose, RectifiedRig, Rig

AnyRig = RectifiedRig | Rig | Camera  # a single camera is that of an RGB-D recording
Calibrated = RectifiedRig | Rig | CalibratedCamera  # as read, before the images' size is known

STEREO, RGBD = "stereo", "rgbd"


@dataclass(frozen=True)
class Hints:
    """What the user says about a recording. It overrides the recording's own files."""

    depth: str | None = None  # "stereo", "image" or "lidar"
    camera: tuple[Path, ...] = ()  # a calibration, or one for each camera
    camera_name: str | None = None
    fisheye: bool = False
    baseline_m: float | None = None
    depth_scale: float | None = None  # a depth image's units in a metre
    topics: tuple[str, ...] = ()
    images: str | None = None  # a folder, a wildcard pattern or a video, under the recording's path
    right_images: str | None = None
    depth_images: str | None = None
    side_by_side: bool = False  # each image holds the left and the right view


NO_HINTS = Hints()


@dataclass(frozen=True)
class Pair:
    """The tracked camera's images, and their partners: the right images or the depth images."""

    left: Stream
    partner: Stream
    times: Array = field(default_factory=lambda: np.empty(0))  # by frame, if paired by time
    partner_times: Mapping[int, float] = field(default_factory=dict)
    stride: int | None = 1  # the step between frame numbers, or None if it is irregular


class Lidar(Protocol):
    @property
    def files(self) -> Stream: ...

    @property
    def cam0_from_lidar(self) -> Callable[[], Pose]: ...

    def points(self, frame: int) -> Array:
        """The frame's (N, 3) points, in the lidar's frame."""


class Recording(ABC):
    """The locations of a recording's data, and the content of its text files, read on demand.

    ``kind`` is one of ``kinds``: `STEREO`, `RGBD`, or KITTI's "grey" and "colour".
    """

    source: str  # the layout, as JSON names it
    kinds: tuple[str, ...]
    depth_scale: float | None = None  # depth units per metre, if the layout defines them
    nominal_period_s = 1.0  # the assumed time between frames, if the recording has no times
    downloads: Mapping[str, str] = {}  # for each optional part, the archive to download it from

    def __init__(self, name: str, location: object) -> None:
        self.name, self.location = name, location

    def __str__(self) -> str:
        return f"Sequence {self.name} in {self.location}"

    @abstractmethod
    def pair(self, kind: str) -> Pair: ...

    @abstractmethod
    def calibration(self, kind: str, hints: Hints) -> Calibrated:
        """The calibration that comes with the recording. Raises if there is none."""

    def kind_for(self, colour: bool | None) -> str:
        return self.kinds[0]

    def has_images(self, colour: bool | None = None) -> bool:
        return True

    def answers_to(self, seq: str) -> bool:
        """Whether ``seq`` is a short form of the name: some of its words, as in ``V1_02``."""
        words = rf"(?<![a-z\d]){re.escape(seq)}(?![a-z\d])"
        return bool(seq and re.search(words, self.name, re.IGNORECASE))

    def times(self) -> Array:
        """Seconds by frame number; empty if the recording has none."""
        return self.pair(self.kinds[0]).times

    def truth(self, hints: Hints) -> Truth:
        return Truth.unknown()

    def left_from_cam0(self, kind: str) -> Pose:
        """The left camera's pose relative to camera 0, whose trajectory is reported.

        Camera 0 is the left camera itself, except in KITTI, where it is the left grey camera.
        """
        return Pose.identity()

    def depth_camera(self) -> DepthCamera | None:
        """The depth images' own camera, if they are not registered to the colour images."""
        return None

    def lidar(self) -> Lidar | None:
        return None
