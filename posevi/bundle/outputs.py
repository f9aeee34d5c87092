"""Convert the integrator's scene back to the user's poses, points and cameras."""

import numpy as np

from posevi.bundle.gauge import pivots_of
from posevi.bundle.inputs import Bundle
from posevi.bundle.problem import BundleProblem
from posevi.bundle.scene import SceneState, write_world_points
from posevi.geometry import Array, Camera

_FARTHEST = 1e9  # A point at infinity is returned at this multiple of the median distance.
# A component's size combines the spread of its views with its points' distance times this weight.
_DEPTH_WEIGHT = 0.1


def restore(bundle: Bundle, problem: BundleProblem, scene: SceneState) -> Bundle:
    """``bundle`` with its free unknowns taken from ``scene``, in the input's frame and scale."""
    sections, scene = problem.sections, _at_input_scale(problem, scene)
    rotations = scene.rotations.reshape(-1, 3, 3)
    translations = -np.einsum("vij,vj->vi", rotations, problem.centres(scene) + problem.origin)
    moved = np.column_stack([rotations.reshape(-1, 9), translations])
    poses = np.where(problem.constant[: sections.lenses_at : 6, None], bundle.poses, moved)

    points, positions = bundle.points.copy(), np.empty((len(sections.anchors), 3))
    if len(positions):
        typical = _sampled_median(problem.initial_inverse_depths)
        write_world_points(sections, scene, typical / _FARTHEST, positions.ravel())
        points[problem.points[: len(positions)]] = positions + problem.origin

    cameras = bundle.cameras
    if sections.points_at > sections.lenses_at:
        changes = scene.coordinates[sections.lenses_at : sections.points_at].reshape(-1, 3)
        cameras = tuple(map(_changed_camera, cameras, changes))
    return bundle._replace(poses=poses, points=points, cameras=cameras)


def _at_input_scale(problem: BundleProblem, scene: SceneState) -> SceneState:
    """Rescale each component whose scale is free, so that its views have their initial spread.

    If they have almost no spread, as on a tripod, the points keep their median distance instead.
    """
    components, scene = problem.components, SceneState(scene.rotations, scene.coordinates.copy())
    centres, before = problem.centres(scene), problem.initial_centres
    w, w_before = problem.inverse_depths(scene.coordinates), problem.initial_inverse_depths
    pivots, owner = pivots_of(components, before), components.label[problem.sections.anchors]
    for component in np.flatnonzero(components.free_scale):
        views, points, pivot = components.label == component, owner == component, pivots[component]
        w_ratio = _sampled_median(w[points] / w_before[points])
        if w_ratio > 0:
            depth = _DEPTH_WEIGHT / _sampled_median(w_before[points])
            old, new = (np.square(c[views] - pivot).sum(axis=1).mean() for c in (before, centres))
            factor = np.sqrt((old + depth**2) / (new + (depth / w_ratio) ** 2))
            centres[views] = pivot + factor * (centres[views] - pivot)
            w[points] /= factor
    return scene


def _sampled_median(values: Array) -> float:
    """The median of at most 500 evenly spaced entries, which is accurate enough and fast."""
    sample = np.sort(values[:: 1 + len(values) // 500])
    return float(sample[len(sample) // 2]) if len(sample) else 0.0


def _changed_camera(camera: Camera, change: Array) -> Camera:
    K, dist = camera.K.copy(), camera.dist
    K[:2, :2] *= 1.0 + change[0]
    if change[1:].any():
        dist = dist.copy() if len(dist) else np.zeros(4)
        dist[:2] += change[1:]
    return Camera(K, dist, camera.model)
