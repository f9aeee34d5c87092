"""One camera from its entries, under the names that OpenCV, ROS, Kalibr and their users give."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from posevi.errors import InputError
from posevi.formats.cameras import entries as keys
from posevi.formats.cameras import ros
from posevi.formats.cameras.calibrated import CalibratedCamera, Size, checked_camera, to_matrix
from posevi.formats.cameras.colmap import colmap_camera
from posevi.formats.cameras.entries import Entries, data_of, flatten, is_array
from posevi.formats.cameras.lens_models import stated_model
from posevi.formats.text import errors_at, quoted
from posevi.geometry import Array, Camera, Pose

USE_FLAGS = "give the numbers with --intrinsics and --distortion"
LIKE_DISTORTION = r"(?!.*(distance|model|type|undist)).*(dist|radial|tangential).*"

_PINHOLE_ORDER = ("k1", "k2", "p1", "p2", "k3", "k4", "k5", "k6", "s1", "s2", "s3", "s4")
_TILT = ("taux", "tauy")
_FISHEYE_ORDER = ("k1", "k2", "k3", "k4")
_VINS_FISHEYE_ORDER = ("k2", "k3", "k4", "k5")  # its k1, the factor of θ itself, is 1
# For each model that a file may state: posevi's model, the file's parameters, and the fixed ones.
_UNIFIED_MODELS: dict[str, tuple[str, tuple[str, ...], tuple[float, ...]]] = {
    "double_sphere": ("double_sphere", ("xi", "alpha"), ()),
    "omni": ("double_sphere", ("xi",), (0.0,)),
    "eucm": ("eucm", ("alpha", "beta"), ()),
    "ucm": ("eucm", ("alpha",), (1.0,)),
}
_LENS_TERM = r"[kpsb]\d|tau[xy]|xi|omega|cod[xy]"
_MIN_IMAGE_SIDE = 32  # pixels. A smaller width is that of a calibration board


def calibrated_camera(entries: Entries, fisheye: bool = False) -> CalibratedCamera:
    """Read one camera. ``fisheye`` selects that model for a file that does not name one."""
    is_colmap = entries.find("params") and not entries.find(f"{keys.MATRIX}|{keys.FOCAL_X}")
    lens = _colmap_lens(entries) if is_colmap else _lens(entries, fisheye)
    if fisheye and (model := lens.camera.model) != "fisheye":
        raise InputError(f"{entries.place} states the lens model {model}. Omit --fisheye.")
    whole = replace(
        lens,
        size=_image_size(entries, lens.camera.K),
        name=entries.name,
        body_from_cam=_body_from_cam(entries),
        rectified_from_cam=ros.rectified_from_cam(entries),
        depth_per_metre=_depth_per_metre(entries),
    )
    return ros.cropped_and_binned(whole, entries)


def _colmap_lens(entries: Entries) -> CalibratedCamera:
    model, params = entries.text(keys.MODEL), entries.numbers("params")
    with errors_at(entries.place):
        return CalibratedCamera(colmap_camera(model, params), model_is_stated=True)


def _lens(entries: Entries, fisheye: bool) -> CalibratedCamera:
    model, notes = stated_model(entries)
    if model and model in _UNIFIED_MODELS:
        camera = _unified_camera(entries, model)
        return CalibratedCamera(camera, model_is_stated=True, notes=tuple(notes))
    is_fisheye = model == "fisheye" or (fisheye and model is None)
    K, dist = _matrix(entries), _distortion(entries, is_fisheye)
    _refuse_unread_terms(entries, dist)
    if any(entry.key == "RadialDistortion" for entry in entries.find(keys.RADIAL)):
        K[:2, 2] -= 1
        notes.append("The keys are MATLAB's, so 1 was taken off the principal point.")
    if len(dist) == 4 and not (model or fisheye or entries.find("p1")):
        notes.append("The 4 coefficients were read as k1 k2 p1 p2; for a fisheye give --fisheye.")
    camera = checked_camera(K, dist, "fisheye" if is_fisheye else "pinhole", entries.place)
    return CalibratedCamera(camera, model_is_stated=fisheye or bool(model), notes=tuple(notes))


def _unified_camera(entries: Entries, stated: str) -> Camera:
    """The parameters come before fx in Kalibr's list, under their own names, or as ``dist``."""
    model, names, fixed = _UNIFIED_MODELS[stated]
    listed, dist = entries.numbers(keys.MATRIX), _distortion(entries, fisheye=False)
    if len(listed) == len(names) + 4:
        K, parameters = to_matrix(listed[-4:], entries.place), listed[:-4]
    elif all(entries.find(name) for name in names):
        K, parameters = _matrix(entries), [entries.scalar(name) for name in names]
    elif len(dist) == len(names) and not fixed:
        K, parameters, dist = _matrix(entries), dist, []
    else:
        raise InputError(
            f"{entries.place}: the lens model {quoted(stated)} needs {' and '.join(names)}. "
            f"Give intrinsics as [{', '.join(names)}, fx, fy, cx, cy], or a key for each."
        )
    if any(dist):
        raise InputError(
            f"{entries.place}: the lens model {quoted(stated)} is not supported together with "
            "distortion coefficients. Calibrate as ds-none, eucm-none or pinhole-equi."
        )
    _refuse_unread_terms(entries, parameters)
    return checked_camera(K, [*parameters, *fixed], model, entries.place)


def _matrix(entries: Entries) -> Array:
    if not (found := entries.find(keys.MATRIX)):
        return _matrix_by_terms(entries)
    K, values = to_matrix(entries.numbers(keys.MATRIX), entries.place), data_of(found[0].value)
    may_list_columns = found[0].short == "intrinsicmatrix" or len(values) == 9  # as Open3D's
    return K.T if may_list_columns and not K[:2, 2].any() else K


def _matrix_by_terms(entries: Entries) -> Array:
    """K from fx, fy, cx and cy. Raises if they look like millimetres or centre offsets."""
    if entries.find(keys.FOCAL_X):
        focal = [entries.scalar(keys.FOCAL_X), entries.scalar(keys.FOCAL_Y)]
    else:
        focal = entries.numbers("focal(length)?|fc?")
    centre = entries.numbers("principalpoint|cc")
    centre = centre or [entries.scalar(keys.CENTRE_X), entries.scalar(keys.CENTRE_Y)]
    K = to_matrix([*(focal * 2 if len(focal) == 1 else focal), *centre], entries.place)
    K[0, 1] = entries.scalar("skew", 0) + K[0, 0] * entries.scalar("alphac", 0)
    K[1, 1] *= entries.scalar("pixelaspectratio", 1) if len(focal) == 1 else 1
    size = _image_size(entries, K)
    if K[0, 0] < K[0, 2] / 10 or (size and (abs(K[:2, 2]) < np.divide(size, 10)).all()):
        raise InputError(
            f"{entries.place}: a focal length of {K[0, 0]:g} and a principal point at "
            f"({K[0, 2]:g}, {K[1, 2]:g}) cannot both be in pixels from the top-left corner. "
            "Export the calibration in OpenCV's format."
        )
    return K


def _distortion(entries: Entries, fisheye: bool) -> list[float]:
    """The coefficients in OpenCV's order, from one list or from one key each."""
    if entries.find(keys.DISTORTION):
        return entries.numbers(keys.DISTORTION)
    if radial := entries.numbers(keys.RADIAL):
        k = radial + [0.0] * (3 - len(radial))
        return (
            radial if fisheye else [*k[:2], *(entries.numbers(keys.TANGENTIAL) or (0, 0)), *k[2:]]
        )
    names: tuple[str, ...] = _PINHOLE_ORDER + _TILT
    if fisheye:
        names = _VINS_FISHEYE_ORDER if entries.find("mu") else _FISHEYE_ORDER
    given = [index for index, key in enumerate(names) if entries.find(key)]
    if not fisheye and tuple(names[index] for index in given) == _FISHEYE_ORDER:
        raise InputError(
            f"{entries.place} has k1 to k4 as a fisheye does, but names no model. "
            "Give --fisheye, or add p1 and p2."
        )
    count = next(count for count in (0, 4, 5, 8, 12, 14) if count > max(given, default=-1))
    return [entries.scalar(key, 0) for key in names[:count]]


def _refuse_unread_terms(entries: Entries, dist: list[float]) -> None:
    """Raise if the file has distortion terms that were not read.

    Ignoring them would give a wrong pose that looks right. Terms that are zero, or that are also in
    ``dist``, are harmless.
    """
    suspects = [entry for entry in entries.find(_LENS_TERM) if not is_array(entry.value)]
    suspects += entries.anywhere("xi|mirrorparameters")
    suspects += entries.find(f"{keys.RADIAL}|{keys.TANGENTIAL}")
    if not dist:
        suspects += entries.anywhere(rf"{LIKE_DISTORTION}|d\d?|k1|coef+(icient)?s")
    for _, key, value, _ in suspects:
        with suppress(InputError):
            if all(np.isclose(term, [0, *dist], 0.01, 1e-6).any() for term in flatten(value, key)):
                continue
        raise InputError(
            f"{entries.place}: cannot tell whether {quoted(key)} is this camera's distortion. List "
            f"the coefficients as distortion_coefficients beside the matrix, or {USE_FLAGS}."
        )


def _image_size(entries: Entries, K: Array) -> Size | None:
    """Width and height. The principal point shows whether a pair is in NumPy's order instead."""
    sizes = []
    with suppress(InputError):  # as for "resolution: 720p"
        sizes.append(entries.numbers(keys.WIDTH) + entries.numbers(keys.HEIGHT))
    with suppress(InputError):
        pair = entries.numbers(keys.SIZE)[:2]
        is_swapped = len(pair) == 2 and (pair[0] - pair[1]) * (K[0, 2] - K[1, 2]) < 0
        is_centred = is_swapped and np.allclose(pair[::-1], 2 * K[:2, 2], rtol=0.1)
        sizes.append(pair[::-1] if is_centred else pair)
    for size in sizes:
        if len(size) == 2 and min(size) >= _MIN_IMAGE_SIDE:
            return round(size[0]), round(size[1])
    return None


def _body_from_cam(entries: Entries) -> Pose | None:
    """EuRoC's T_BS, OKVIS's T_SC, OpenVINS's T_imu_cam, or the inverse of Kalibr's T_cam_imu."""
    own = replace(entries, layers=entries.layers[:1])
    cam_from_body = own.pose("tcamimu")
    return cam_from_body.inverse() if cam_from_body else own.pose("tbs|tsc|timucam")


def _depth_per_metre(entries: Entries) -> float | None:
    """ORB-SLAM and Open3D give depth units per metre, and RealSense metres per unit."""
    with suppress(InputError):
        scale = entries.scalar(keys.DEPTH_UNIT, 0)
        return scale if scale >= 100 else 1 / scale if 1e-6 < scale <= 0.01 else None
    return None
