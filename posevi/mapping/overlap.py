"""Which keyframes show what a camera at some pose sees."""

import numpy as np
from numpy.typing import NDArray

from posevi.geometry import Array, Pose
from posevi.geometry.small import add, apply, dot, mat3, vec3
from posevi.mapping.map import Map
from posevi.runtime.compiling import compiled

# A landmark looks the same within this zoom, and this cosine of the change in its viewing angle.
_MAX_ZOOM, _MIN_COSINE = 1.6, 0.85
_COMPARED = 10
_FARTHEST = 1.5  # in scene depths plus radians; a keyframe that is farther away has no overlap


def overlap(map: Map, index: int, cam_from_keyframe: Pose) -> float:
    """The share of a keyframe's landmarks that look alike from this pose."""
    keyframe = map.keyframes[index]
    height, width = (side << keyframe.picture.level for side in keyframe.picture.image.shape)
    K = keyframe.camera.K.flatten()
    return _share_alike(keyframe.sample.ravel(), cam_from_keyframe._flat, K, width, height)


def most_overlapping(
    map: Map, among: NDArray[np.bool_], world_from_cam: Pose
) -> list[tuple[float, int]]:
    """The overlaps and indices of the nearest keyframes in the mask ``among``, the best first."""
    poses, pose = map.world_from_cam, world_from_cam.matrix
    distances = np.linalg.norm(poses[:, :3, 3] - pose[:3, 3], axis=1) / map.depths
    distances += np.linalg.norm(poses[:, :3, 2] - pose[:3, 2], axis=1)
    indices, back = np.flatnonzero(among & (distances < _FARTHEST)), world_from_cam.inverse()
    nearest = indices[np.argsort(distances[indices], kind="stable")[:_COMPARED]].tolist()
    pairs = [(overlap(map, index, back @ map.pose(index)), index) for index in nearest]
    return sorted(pairs, key=lambda pair: -pair[0])


@compiled
def _share_alike(points: Array, pose: Array, K: Array, width: int, height: int) -> float:
    alike = 0
    for first in range(0, len(points), 3):
        before = apply(mat3(pose, 0), vec3(points, first))
        now = add(before, vec3(pose, 9))
        x, y, z = apply(mat3(K, 0), now)
        old, new, product = dot(before, before), dot(now, now), dot(before, now)
        if 0.0 < x < width * z and 0.0 < y < height * z and product > 0.0:
            zoom = new / old if new > old else old / new
            alike += zoom < _MAX_ZOOM * _MAX_ZOOM and product * product > _MIN_COSINE**2 * old * new
    return 3.0 * alike / len(points)
