"""Writing COLMAP models: a changed one in the form it was read, or a new one."""

import copy
import shutil
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from posevi.errors import InputError
from posevi.formats.cameras.colmap import HALF_PIXEL
from posevi.formats.colmap_models import (
    OPTIONAL_PARTS,
    PARTS,
    ColmapModel,
    import_pycolmap,
    model_files,
    name_of,
    read_reconstruction,
)
from posevi.geometry import Array, Camera, Pose
from posevi.geometry.lenses import MODELS
from posevi.runtime.storage import move, scratch_folder, writing

_GREY = 128
_WIDE_MODELS = {"fisheye": "OPENCV_FISHEYE", "eucm": "EUCM"}  # COLMAP's names for them


def write_adjusted_model(
    folder: Path, model: ColmapModel, cam_from_world: Sequence[Pose], points3d: Array
) -> None:
    """Write ``model`` with other poses and points, and each point's error brought up to date.

    Numbers, names, cameras, colours and unmatched keypoints stay. Rigs of several cameras cannot
    hold a free pose for each photograph, so they become rigs of one.
    """
    pycolmap = import_pycolmap()
    changed = (_without_rigs if model.has_rigs else copy.deepcopy)(model.reconstruction)
    for number, pose in zip(model.image_ids, cam_from_world, strict=True):
        changed.image(number).frame.rig_from_world = pycolmap.Rigid3d(pose.matrix[:3])
    for number, position in zip(model.point_ids, points3d, strict=True):
        changed.point3D(number).xyz = position
    _write(folder, changed, model.binary)


def write_new_model(
    folder: Path,
    *,
    names: Sequence[str],
    cameras: Camera | Sequence[Camera],
    sizes: tuple[int, int] | Sequence[tuple[int, int]],
    cam_from_world: Sequence[Pose],
    points3d: Array,
    view: NDArray[np.integer],
    point: NDArray[np.integer],
    points2d: Array,
    colours: NDArray[np.uint8] | None = None,
    binary: bool = True,
) -> None:
    """Write a model from what `ColmapModel` holds. Points that nothing observes are left out.

    ``cameras`` and ``sizes`` are one for all views, or one each.
    """
    pycolmap = import_pycolmap()
    reconstruction = pycolmap.Reconstruction()
    each_camera = [cameras] * len(names) if isinstance(cameras, Camera) else cameras
    each_size = map(tuple, np.broadcast_to(sizes, (len(names), 2)).tolist())
    by_view = np.argsort(view, kind="stable")
    rows_of = np.split(by_view, np.searchsorted(view[by_view], np.arange(1, len(names))))
    camera_ids: dict[tuple, int] = {}
    tracks = [pycolmap.Track() for _ in points3d]
    views = zip(names, each_camera, each_size, cam_from_world, rows_of, strict=True)
    for number, (name, camera, size, pose, rows) in enumerate(views, 1):
        if (camera, size) not in camera_ids:
            camera_ids[camera, size] = len(camera_ids) + 1
            reconstruction.add_camera_with_trivial_rig(_lens(camera, size, len(camera_ids)))
        image = _image(name, points2d[rows] + HALF_PIXEL, camera_ids[camera, size], number)
        reconstruction.add_image_with_trivial_frame(image, pycolmap.Rigid3d(pose.matrix[:3]))
        for keypoint, seen in enumerate(point[rows].tolist()):
            tracks[seen].add_element(number, keypoint)
    rgb = np.full((len(points3d), 3), _GREY, np.uint8) if colours is None else colours
    for position, track, colour in zip(points3d, tracks, rgb, strict=True):
        if track.length():
            reconstruction.add_point3D(position, track, colour)
    _write(folder, reconstruction, binary)


def _image(name: str, keypoints: Array, camera_id: int, number: int) -> Any:
    """The name is passed as bytes, because a file's name need not be UTF-8."""
    stored = name.encode(errors="surrogateescape")
    return import_pycolmap().Image(stored, keypoints, camera_id, number)


def _lens(camera: Camera, size: tuple[int, ...], number: int) -> Any:
    """The simplest of COLMAP's cameras that is exactly ``camera``."""
    (fx, skew, cx), (_, fy, cy), _ = camera.K
    dist = np.pad(camera.dist, (0, 14 - len(camera.dist)))
    if skew or dist[8:].any():
        raise InputError(
            "COLMAP has no camera with skew, or with OpenCV's thin-prism or tilt terms. "
            "Undistort the images, or calibrate without those terms."
        )
    if camera.model != "pinhole":
        name, terms = _WIDE_MODELS.get(camera.model, ""), len(MODELS[camera.model].parameters)
    elif dist[4:].any():
        name, terms = "FULL_OPENCV", 8
    else:
        name, terms = ("OPENCV", 4) if dist.any() else ("PINHOLE", 0)
    if name not in import_pycolmap().CameraModelId.__members__:
        raise InputError(
            f"This version of COLMAP has no {camera.model} camera model. "
            "Undistort the images, or calibrate the camera as an equidistant fisheye."
        )
    params = [fx, fy, cx + HALF_PIXEL, cy + HALF_PIXEL, *dist[:terms]]
    return import_pycolmap().Camera(
        model=name, width=size[0], height=size[1], params=params, camera_id=number
    )


def _without_rigs(reconstruction: Any) -> Any:
    pycolmap = import_pycolmap()
    free = pycolmap.Reconstruction()
    for camera in reconstruction.cameras.values():
        free.add_camera_with_trivial_rig(camera)
    for number in reconstruction.reg_image_ids():
        old = reconstruction.image(number)
        keypoints = np.array([keypoint.xy for keypoint in old.points2D]).reshape(-1, 2)
        image = _image(name_of(old), keypoints, old.camera_id, number)
        free.add_image_with_trivial_frame(image, old.cam_from_world())
    for number, point in reconstruction.points3D.items():
        free.add_point3D_with_id(number, point)
    return free


def _write(folder: Path, reconstruction: Any, binary: bool) -> None:
    """The model's files appear only when all are complete. The folder's other files stay."""
    reconstruction.update_point_3d_errors()
    existed = folder.is_dir()
    with writing(folder), scratch_folder(folder if existed else folder.parent) as scratch:
        try:
            (reconstruction.write_binary if binary else reconstruction.write_text)(scratch)
            read_reconstruction(model_files(scratch))  # pycolmap does not notice a full disk
        except ValueError as error:
            raise OSError("the files came out incomplete") from error
        if existed:
            _replace_files(folder, scratch)
        else:
            move(scratch, folder)


def _replace_files(folder: Path, scratch: Path) -> None:
    """Move the old files aside first, so that no reader sees a mixture of two models.

    If a move fails, as it does on Windows for a file that is open, the old model is put back.
    """
    names = [part + suffix for part in (*PARTS, *OPTIONAL_PARTS) for suffix in (".bin", ".txt")]
    (aside := scratch.with_suffix(".old")).mkdir()  # it outlives a failure to put the model back
    moves = [(folder / name, aside / name) for name in names if (folder / name).is_file()]
    moves += [(file, folder / file.name) for file in reversed(model_files(scratch))]
    started = []
    try:
        for source, target in moves:
            started.append((source, target))
            move(source, target)
    except BaseException:
        for source, target in reversed(started):
            if not source.exists():
                move(target, source)
        aside.rmdir()
        raise
    shutil.rmtree(aside, ignore_errors=True)
