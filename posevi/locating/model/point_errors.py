"""Samples of the errors of a model's points, by a wild cluster bootstrap.

A model's cameras are uncertain too, so its points are off together, and a pose from a thousand of
them does not average that away. Samples keep these correlations without the full covariance.
"""

import math

import numpy as np
from numpy.typing import NDArray

from posevi.bundle import adjust
from posevi.errors import InputError
from posevi.formats.cameras.colmap import HALF_PIXEL
from posevi.formats.colmap_models import ColmapModel, radial_terms, shared_cameras
from posevi.geometry import Array, Camera

PointErrors = NDArray[np.float32]  # (N, 3, SAMPLES), in the model's frame and unit

SAMPLES = 16

_CELLS = 3  # along each side of a photograph
_GAIN = 50  # The noise is divided by this, so that the model responds linearly.
_MAX_STEPS = 20
_OUTLIER = 10  # times the median error
_MAX_FOCAL_SD = 0.25  # relative; a model that leaves more open must have had a calibration


def sample_point_errors(model: ColmapModel) -> PointErrors:
    """Adjust the model to simulated observations, and see how far its points move.

    The simulated noise is the model's own residuals, taken twice. A random sign for each gives the
    keypoints' independent noise. One sign for each cell of a photograph gives the errors that
    neighbours share, as where the lens model does not quite fit.
    """
    cameras, terms = _cameras_and_terms(model)
    in_cameras = [
        pose.apply(model.points3d[model.point[slice(*np.searchsorted(model.view, [v, v + 1]))]])
        for v, pose in enumerate(model.cam_from_world)
    ]
    exact = np.vstack([own.project(seen) for own, seen in zip(cameras, in_cameras, strict=True)])
    visible = np.isfinite(exact).all(axis=1)
    view, point, exact = model.view[visible], model.point[visible], exact[visible]
    noise = _noise(model, in_cameras)[visible] / _GAIN
    x, y = (
        np.clip(_CELLS * model.points2d[visible] // model.sizes[view], 0, _CELLS - 1).astype(int).T
    )
    focals = np.array([camera.K[0, 0] for camera in cameras])

    samples = np.zeros((len(model.points3d), 3, SAMPLES), np.float32)
    for refined in (terms, []):
        rng, focal_variance = np.random.default_rng(0), 0.0
        for sample in range(SAMPLES):
            shared = rng.choice([-1, 1], (len(cameras), _CELLS, _CELLS, 1))[view, x, y]
            moved = adjust(
                model.cam_from_world,
                model.points3d,
                cameras,
                view=view,
                point=point,
                points2d=exact + (rng.choice([-1, 1], shared.shape) + shared) * noise,
                refine=refined,
                max_iterations=_MAX_STEPS,
            )
            samples[..., sample] = _GAIN * (moved.points3d - model.points3d)
            changes = np.array([camera.K[0, 0] for camera in moved.cameras]) / focals - 1
            focal_variance += np.median(np.square(_GAIN * changes)) / SAMPLES
        if focal_variance < _MAX_FOCAL_SD**2:
            break
    return samples


def _cameras_and_terms(model: ColmapModel) -> tuple[list[Camera], list[str]]:
    """Each view's camera, and the intrinsics that COLMAP refines by default, up to k1.

    If `Camera` cannot express a lens, pinholes with the same focal lengths stand in.
    """
    try:
        return shared_cameras(model), ["focal", *radial_terms(model)[:1]]
    except InputError:
        pinholes = {
            number: Camera(np.diag([*[lens.mean_focal_length()] * 2, 1.0]), np.zeros(4), "pinhole")
            for number, lens in model.reconstruction.cameras.items()
        }
        images = map(model.reconstruction.image, model.image_ids)
        return [pinholes[image.camera_id] for image in images], ["focal"]


def _noise(model: ColmapModel, in_cameras: list[Array]) -> Array:
    """The model's residuals, enlarged by the share that its fit absorbed. Outliers get 0."""
    lenses = (model.reconstruction.image(number).camera for number in model.image_ids)
    shown = [
        lens.img_from_cam(seen) for lens, seen in zip(lenses, in_cameras, strict=True) if len(seen)
    ]
    residuals = model.points2d + HALF_PIXEL - np.vstack(shown)
    errors = np.nan_to_num(np.linalg.norm(residuals, axis=1), nan=math.inf)
    kept = errors < _OUTLIER * np.median(errors)
    # A point absorbs three coordinates, or both of its only observation. A view absorbs six.
    freedom = np.maximum(2 * np.bincount(model.point[kept]) - 3, 0).sum() - 6 * len(in_cameras)
    return np.where(kept[:, None], residuals, 0) * math.sqrt(2 * kept.sum() / max(freedom, 1))
