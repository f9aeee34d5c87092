"""EuRoC and TUM-VI: ``mav0/cam0`` and ``cam1``, with a ``data.csv`` of times in nanoseconds."""

from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np

from posevi.datasets.calibration import from_files
from posevi.datasets.joining import Series, join_files
from posevi.datasets.recording import STEREO, Calibrated, Hints, Pair, Recording
from posevi.datasets.truth import Truth, read_truth
from posevi.errors import InputError
from posevi.formats.cameras import read_all_calibrated
from posevi.formats.file_tree import Layer, Tree, content_of, first_file
from posevi.formats.structured import parse_yaml
from posevi.formats.text import decode
from posevi.geometry import Pose

_CAMERAS = ("cam0", "cam1")
_TRUTHS = ("state_groundtruth_estimate0", "mocap0", "vicon0")  # the best first


def find(place: Tree, name: str, hints: Hints) -> Recording | None:
    if "cam0" in (place / "mav0").names():
        return Euroc(name, place, place / "mav0")
    renamed = (place / "cam0").names() & {"data.csv", "sensor.yaml"}
    return Euroc(name, place, place) if renamed else None


class Euroc(Recording):
    source = "euroc"
    kinds = (STEREO,)

    def __init__(self, name: str, top: Tree, sensors: Tree) -> None:
        super().__init__(name, top)
        self._sensors, self._camchain = sensors, top / "dso" / "camchain.yaml"

    def pair(self, kind: str) -> Pair:
        return self._pair

    def calibration(self, kind: str, hints: Hints) -> Calibrated:
        if files := self._calibration_files():
            return from_files(files, kind, hints)
        raise InputError(
            f"{self} has no calibration: neither a sensor.yaml in both cam0 and cam1, nor "
            "TUM-VI's dso/camchain.yaml. Give one with --camera."
        )

    def truth(self, hints: Hints) -> Truth:
        """The files hold another sensor's poses. ``T_BS`` places it and the camera on the body."""
        folders = [self._sensors / name for name in _TRUTHS]
        folder = next((one for one in folders if (one / "data.csv").is_file()), None)
        if folder is None:
            return Truth.unknown()
        sensor_from_cam = self._body_from_cam(hints)
        if (mount := folder / "sensor.yaml").is_file():
            sensor_from_cam = _body_from_sensor(mount).inverse() @ sensor_from_cam
        frames = sorted(self._pair.left.frames)
        return read_truth(folder / "data.csv", frames, self.times(), sensor_from_cam)

    @cached_property
    def _pair(self) -> Pair:
        folders = (self._sensors / camera for camera in _CAMERAS)
        return join_files(*(Series.all_in(_images_in(one), one / "data.csv") for one in folders))

    def _calibration_files(self) -> list[Layer]:
        for files in ([self._sensors / one / "sensor.yaml" for one in _CAMERAS], [self._camchain]):
            if all(file.is_file() for file in files):
                return [file.file() for file in files]
        return []

    def _body_from_cam(self, hints: Hints) -> Pose:
        own = first_file(self._sensors / "cam0" / "sensor.yaml", self._camchain)
        for file in (*hints.camera[:1], own.file()):
            with suppress(InputError):
                if pose := read_all_calibrated(file)[0].body_from_cam:
                    return pose
        raise InputError(
            "It is the body's, and no calibration places the camera on the body. "
            "Give --camera a file with T_BS or T_cam_imu."
        )


def _body_from_sensor(file: Tree) -> Pose:
    content, name = content_of(file)
    documents: Any = parse_yaml(decode(content, name), name)
    try:
        return Pose.from_matrix(np.reshape(np.array(documents[0]["T_BS"]["data"], float), (4, 4)))
    except (LookupError, TypeError, ValueError):
        raise InputError(f"{name} has no rigid 4x4 T_BS. Restore it.") from None


def _images_in(camera: Tree) -> Tree:
    return camera / "data" if "data" in camera.names() else camera
