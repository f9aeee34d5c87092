"""The demo drive in the cache, in KITTI's layout. Each file is rendered when first asked for.

Files are written atomically, and every process renders the same bytes, so neither an interruption
nor two simultaneous first runs can corrupt the cache. A damaged file is rendered again.
"""

import functools
import hashlib
import logging
import threading
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

import cv2
import numpy as np

from posevi.datasets.demo import route
from posevi.datasets.demo.route import CAM0_FROM_LIDAR, PROJECTIONS
from posevi.datasets.layouts.kitti.odometry import OdometryDrive
from posevi.datasets.streams import FrameFiles
from posevi.errors import InputError
from posevi.formats.file_tree import Layer, OnDisk, Tree
from posevi.formats.images import checked_png
from posevi.formats.trajectories import format_kitti
from posevi.runtime.storage import cache_folder, write_atomically

if TYPE_CHECKING:
    from posevi.datasets.demo.street import Street

FORMAT_VERSION = 1
_building = threading.Lock()


class DemoDrive(OdometryDrive):
    source = "demo"
    prefers_colour = True

    def __init__(self) -> None:
        root = cache_folder(f"demo/v{FORMAT_VERSION}-{_fingerprint()}")
        folder, poses = root / "sequences" / "00", root / "poses"
        for path, text in (
            (folder / "calib.txt", _calibration_text().encode()),
            (folder / "times.txt", _times_text().encode()),
            (poses / "00.txt", _poses_text().encode()),
        ):
            if _cached(path) != text:
                write_atomically(path, text)
        super().__init__("00", Tree((OnDisk(folder),)), Tree((OnDisk(poses),)))
        self.images = [
            _Rendered(folder / f"image_{camera}", "png", functools.partial(_image, camera=camera))
            for camera in range(4)
        ]
        self.scans = _Rendered(folder / "velodyne", "bin", _scan)

    def __str__(self) -> str:
        return "The demo drive"


class _Rendered(FrameFiles):
    def __init__(self, path: Path, suffix: str, render: Callable[[int], bytes]) -> None:
        names = {frame: f"{frame:06d}.{suffix}" for frame in range(route.FRAMES)}
        super().__init__(Tree((OnDisk(path),)), names)
        self._path, self._render = path, render

    def file(self, frame: int) -> Layer | None:
        if frame in self.names and not _is_whole(path := self._path / self.names[frame]):
            write_atomically(path, self._render(frame))
        return super().file(frame)


def _cached(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError:
        return b""


def _is_whole(path: Path) -> bool:
    content = _cached(path)
    if path.suffix == ".bin":
        return len(content) > 0 and len(content) % 16 == 0
    try:
        return bool(checked_png(content, path.name))
    except InputError:
        return False


@functools.cache
def _fingerprint() -> str:
    """A hash of the renderer's code, so that frames from different versions are never mixed."""
    digest = hashlib.sha256(f"{cv2.__version__} {np.__version__}".encode())
    for source in sorted(Path(__file__).parent.glob("*.py")):
        digest.update(source.read_bytes())
    return digest.hexdigest()[:12]


def _calibration_text() -> str:
    rows = format_kitti(np.array([*PROJECTIONS, CAM0_FROM_LIDAR.matrix[:3]])).splitlines(True)
    keys = ("P0", "P1", "P2", "P3", "Tr")
    return "".join(f"{key}: {row}" for key, row in zip(keys, rows, strict=True))


def _times_text() -> str:
    return "".join(f"{frame * route.FRAME_SECONDS:e}\n" for frame in range(route.FRAMES))


def _poses_text() -> str:
    world_from_street = route.street_from_cam0(0).inverse()
    poses = (world_from_street @ route.street_from_cam0(frame) for frame in range(route.FRAMES))
    return format_kitti(np.array([pose.matrix for pose in poses]))


def _image(frame: int, camera: int) -> bytes:
    from posevi.datasets.demo.sensors import photograph

    return cv2.imencode(".png", photograph(_street(), frame, camera))[1].tobytes()


def _scan(frame: int) -> bytes:
    from posevi.datasets.demo.sensors import scan

    return scan(_street(), frame).tobytes()


def _street() -> "Street":
    with _building:
        return _built_street()


@functools.cache
def _built_street() -> "Street":
    from posevi.datasets.demo.street import Street

    logging.getLogger("posevi").info("Rendering the demo drive. Each frame is drawn once and kept.")
    return Street()
