"""The arguments of `adjust`, checked and put into the arrays that its kernels are compiled for."""

from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from posevi.bundle.residuals import Measurements
from posevi.bundle.scene import Index, as_index
from posevi.errors import InputError, check_choice
from posevi.geometry import Array, Camera, Mask, Pose
from posevi.geometry.arrays import as_floats, as_points
from posevi.geometry.lenses import MODELS
from posevi.pnp.inputs import check_weights, flat_pose

LENS_TERMS = ("focal", "k1", "k2")

_LARGEST = 1e30


class Bundle(NamedTuple):
    """Views, points and their observations, in the user's numbering."""

    poses: Array  # (V, 12): each rotation row by row, then its translation
    points: Array  # (P, 3)
    cameras: tuple[Camera, ...]  # the distinct cameras
    camera: Index  # for each view, the index of its camera
    view: Any  # for each observation, the index of its view
    point: Any  # for each observation, the index of its point
    measured: Measurements
    fixed_views: Mask
    fixed_points: Mask


def check_poses(cam_from_world: Sequence[Pose]) -> Array:
    if not isinstance(cam_from_world, Collection):
        raise InputError("cam_from_world must be a list with a posevi.Pose for each view.")
    if set(map(type, cam_from_world)) != {Pose}:
        for number, pose in enumerate(cam_from_world):
            flat_pose(pose, f"cam_from_world[{number}]")
    return np.array([pose._flat for pose in cam_from_world]).reshape(-1, 12)


def check_cameras(
    cameras: Camera | Sequence[Camera], views: int
) -> tuple[tuple[Camera, ...], Index]:
    """The distinct `Camera` objects, and for each view the index of its camera."""
    if isinstance(cameras, Camera):
        return (cameras,), np.zeros(views, np.uint32)
    if not (isinstance(cameras, Collection) and all(isinstance(c, Camera) for c in cameras)):
        raise InputError(
            "cameras must be a posevi.Camera, or a list with one for each view: "
            "make one with Camera.from_opencv(K, dist)."
        )
    if len(cameras) != views:
        raise InputError(
            f"There are {views} views but {len(cameras)} cameras. "
            "Give one Camera for all, or a list with one for each view."
        )
    numbers: dict[Camera, int] = {}
    camera = as_index([numbers.setdefault(own, len(numbers)) for own in cameras])
    return tuple(numbers), camera


def check_coordinates(values: ArrayLike, width: int, name: str) -> Array:
    points = as_points(values, width, name)
    if points.size and not (points.min() > -_LARGEST and points.max() < _LARGEST):
        bad = ~(np.abs(points) < _LARGEST).all(axis=1)
        _refuse(name, points, bad, f"Coordinates must be finite and below {_LARGEST:g}")
    return points


def check_numbers(values: ArrayLike, name: str, rows: int | None, count: int, of: str) -> Any:
    """Check that ``values`` are indices of views or of points, from 0 to ``count − 1``."""
    numbers = _as_array(values)
    if numbers.ndim != 1 or numbers.dtype.kind not in "iuf":
        raise InputError(f"{name} must be a flat list of whole numbers, counted from 0.")
    _check_length(name, numbers, len(numbers) if rows is None else rows)
    whole = numbers.dtype.kind != "f"
    if len(numbers) and not (whole and numbers.min() >= 0 and numbers.max() < count):
        bad = ~((numbers >= 0) & (numbers < count) & (numbers == np.round(numbers)))
        _refuse(name, numbers, bad, f"There are {count} {of}, numbered from 0")
    return numbers if whole and numbers.dtype != np.uint64 else numbers.astype(np.intp)


def check_fixed(values: ArrayLike | None, name: str, count: int, of: str) -> Mask:
    """A mask of the fixed views or points, which the user gave as a mask or as indices."""
    mask = np.zeros(count, np.bool_)
    if values is None:
        return mask
    given: Any = sorted(values) if isinstance(values, set | frozenset) else values
    given = _as_array([given] if np.isscalar(given) else given)
    if given.dtype != np.bool_ or given.ndim != 1:
        mask[check_numbers(given, name, None, count, of)] = True
    elif len(given) == count:
        mask[:] = given
    else:
        raise InputError(f"{name} is a mask of {len(given)} entries, but there are {count} {of}.")
    return mask


def check_observations(
    points2d: ArrayLike,
    weights: ArrayLike | None,
    disparity: ArrayLike | None,
    depth: ArrayLike | None,
    baseline: ArrayLike | None,
) -> Measurements:
    """Check the measurements. Depths go into ``disparities``, until `depths_as_disparities`."""
    pixels = check_coordinates(points2d, 2, "points2d")
    rows, scaled, third, baselines = len(pixels), np.empty(0), np.empty(0), np.empty(0)
    if weights is not None:
        scaled = _column(weights, "weights", rows)
        bad = ~(np.isfinite(scaled) & (scaled >= 0))
        _refuse("weights", scaled, bad, "A weight is finite and not negative; 0 leaves a row out")
        scaled = check_weights(scaled, rows)
    if disparity is not None and depth is not None:
        raise InputError("Give disparity or depth, not both: disparity = fx × baseline / depth.")
    if disparity is not None:
        third = _column(disparity, "disparity", rows)
        _refuse("disparity", third, np.abs(third) >= _LARGEST, "Give NaN where there is none")
    elif depth is not None:
        third = _column(depth, "depth", rows)
        _refuse("depth", third, third <= 0, "A depth is positive. Give NaN where there is none")
    if (baseline is None) != (disparity is None and depth is None):
        raise InputError(
            "baseline goes with disparity or depth, in the unit of the points. For a depth "
            "camera, give the baseline of an equally accurate stereo pair: "
            "about 0.08 m for a Kinect."
        )
    if baseline is not None:
        baselines = as_floats(baseline, "baseline").ravel()
        _check_length("baseline", baselines, 1 if len(baselines) == 1 else rows)
        bad = ~((baselines > 0) & (baselines < _LARGEST))
        bad &= ~np.isnan(third) if len(baselines) == rows else True
        _refuse("baseline", baselines, bad, "A baseline is positive and finite")
    return Measurements(*map(_read_only, (pixels.ravel(), scaled, third, baselines)))


def depths_as_disparities(bundle: Bundle) -> Bundle:
    focals = np.array([camera.focal_px for camera in bundle.cameras])[bundle.camera]
    disparities = focals[bundle.view] * bundle.measured.baselines / bundle.measured.disparities
    return bundle._replace(measured=bundle.measured._replace(disparities=_read_only(disparities)))


def check_refine(refine: str | Collection[str], bundle: Bundle) -> Mask:
    """A mask that says which of `LENS_TERMS` are refined. Every camera must have those terms."""
    terms = (refine,) if isinstance(refine, str) or not isinstance(refine, Collection) else refine
    for term in terms:
        check_choice("term to refine", term, LENS_TERMS)
        for index, camera in enumerate(bundle.cameras):
            if term != "focal" and term not in MODELS[camera.model].parameters:
                raise InputError(
                    f"Cannot refine {term}: the lens model of view "
                    f"{np.argmax(bundle.camera == index)} is {camera.model}, which has no {term}. "
                    'Refine only "focal", or nothing.'
                )
    return np.array([term in terms for term in LENS_TERMS])


def _as_array(values: Any) -> Any:
    try:
        return np.asarray(values)
    except ValueError:
        return np.empty((0, 0))  # The rows have different lengths.


def _column(values: ArrayLike, name: str, rows: int) -> Array:
    column = as_floats(values, name).ravel()
    _check_length(name, column, rows)
    return column


def _check_length(name: str, values: Any, rows: int) -> None:
    if len(values) != rows:
        raise InputError(
            f"points2d has {rows} rows but {name} has {len(values)}. "
            "Give one entry for each observation."
        )


def _refuse(name: str, values: Any, bad: Any, rule: str) -> None:
    if bad.any():
        row, others = int(np.argmax(bad)), np.count_nonzero(bad) - 1
        more = f", and {others} more rows are also invalid" if others else ""
        raise InputError(f"{name}[{row}] is {values[row].tolist()}{more}. {rule}.")


def _read_only(values: Array) -> Array:
    """A read-only view. Numba would otherwise compile once for writable and once for read-only."""
    view = values.view() if values.flags.aligned else values.copy()
    view.flags.writeable = False
    return view
