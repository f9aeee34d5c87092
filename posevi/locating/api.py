"""The public function `posevi.locate`."""

import logging
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from posevi.errors import InputError
from posevi.formats.cameras import CalibratedCamera, read_calibrated
from posevi.formats.cameras.mounts import read_mounts
from posevi.geometry import Camera
from posevi.locating.batch import Batch, Feed, Scene
from posevi.locating.sources import count_images, is_video, list_sources
from posevi.locating.targets import parse_target
from posevi.runtime.storage import expand_home

FilePath = str | os.PathLike[str]
Picture = FilePath | NDArray[Any]


def locate(
    pictures: Picture | Iterable[Picture],
    camera: Camera | FilePath | None = None,
    *,
    target: FilePath | None = None,
    model: FilePath | None = None,
    images: FilePath | None = None,
    seed: int = 0,
    rig: FilePath | None = None,
) -> Any:
    """Find where the camera was, against a printed target or a COLMAP model.

    Args:
        pictures: An image's path or its pixels (grey or BGR, of any bit depth); a folder, a
            wildcard pattern or a video; or several of these.
        camera: The intrinsics, or a calibration's file. With None the focal length is estimated.
        target: Such as ``"chessboard:9x6:0.025"``, ``"charuco:5x7:0.04:0.02:6x6_250"``,
            ``"aruco:6x6_250:0.05"`` or ``"apriltag:36h11:0.1651"``; or a target's file.
        model: The folder of a COLMAP model, in place of ``target``.
        images: The folder of the model's photographs.
        seed: The seed of RANSAC's random samples.
        rig: A rig's file, in place of ``camera``. ``pictures`` then has one entry for each camera.

    Returns:
        A `Location` for one image; otherwise a list, with one for each image or frame. A picture
        that cannot be read, or shows no target, gets a status that says so.

    Raises:
        InputError: For a malformed camera, target, model or array.
    """
    is_one = isinstance(pictures, str | os.PathLike | np.ndarray)
    if not (is_one or isinstance(pictures, Iterable)):
        raise InputError(f"A picture must be a path or an array, not {type(pictures).__name__}.")
    given: list[Any] = [pictures] if is_one else list(pictures)  # type: ignore[arg-type]
    if rig is not None and camera is not None:
        raise InputError("camera and rig both give the calibration. Omit one.")
    feeds = rig_feeds(given, Path(rig)) if rig else [Feed(list_sources(given), _calibrated(camera))]
    rows = Batch(open_scene(target, model, images), feeds, seed).locate()
    sources = feeds[0].sources
    is_set = isinstance(pictures, str | os.PathLike) and sources != [expand_home(Path(pictures))]
    return rows[0] if is_one and not is_set and not is_video(sources[0]) else rows


def rig_feeds(inputs: list[Any], rig: Path, fisheye: bool = False) -> list[Feed]:
    """Pair each of a rig's cameras with its input: an image, a folder or a video."""
    mounts = read_mounts(expand_home(rig), fisheye)
    if len(inputs) != len(mounts):
        names = ", ".join(mount.calibrated.name or str(k) for k, mount in enumerate(mounts, 1))
        raise InputError(
            f"The rig {rig} needs one input for each of its cameras ({names}), in that order, "
            f"and you gave {len(inputs)}. An input is an image, a folder or a video."
        )
    feeds = [Feed(list_sources([one]), *mount) for one, mount in zip(inputs, mounts, strict=True)]
    counts = [count_images(feed.sources) for feed in feeds]
    if len(set(counts) - {None}) > 1:
        fact = f"The rig's inputs have {', '.join(map(str, counts))} pictures"
        if not all(is_video(feed.sources[0]) for feed in feeds):
            raise InputError(f"{fact}. They are paired in order, so give each camera as many.")
        logging.getLogger("posevi").warning(f"{fact}. They are paired from their first frames.")
    return feeds


def open_scene(
    target: FilePath | None, model: FilePath | None, images: FilePath | None, **options: Any
) -> Scene:
    """Open the target or the model. ``options`` are passed to `open_model`."""
    if target is not None and model is None and images is None:
        return parse_target(os.fspath(target))
    if model is None or target is not None:
        raise InputError(
            "Give either a target, such as --target chessboard:9x6:0.025, "
            "or a COLMAP model, with --model DIR --images DIR."
        )
    from posevi.locating.model import open_model

    photographs = None if images is None else expand_home(Path(images))
    return open_model(expand_home(Path(model)), photographs, **options)


def _calibrated(camera: Camera | FilePath | None) -> CalibratedCamera | None:
    if isinstance(camera, Camera):
        return CalibratedCamera(camera)
    if isinstance(camera, str | os.PathLike):
        return read_calibrated(expand_home(Path(camera)))
    if camera is not None:
        raise InputError("camera must be a Camera or a path. Use Camera.from_opencv(K, dist).")
    return None
