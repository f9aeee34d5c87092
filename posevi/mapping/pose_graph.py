"""Pose graph optimisation: spreading the drift of a loop over the keyframes around it."""

from typing import Any

import numpy as np

from posevi.geometry import Array, Pose
from posevi.mapping.map import Map

_MAX_ITERATIONS, _CONVERGED_RAD = 10, 1e-2


def path_length(map: Map, first: int, second: int) -> float:
    """The shortest way along the links between two keyframes; infinite between two submaps.

    A turn counts as the distance by which it moves the scene.
    """
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import dijkstra

    starts, ends = _edges(map)
    motions = np.linalg.inv(map.world_from_cam[starts]) @ map.world_from_cam[ends]
    lengths = size_of(motions, map.depths[starts]) + 1e-12
    graph: Any = coo_array((lengths, (starts, ends)), shape=(len(map.depths),) * 2)
    return float(dijkstra(graph, directed=False, indices=first)[second])


def size_of(motions: Array, depths: Array | float) -> Array:
    """How far each of the (N, 4, 4) motions moves a scene at this depth."""
    cosines = (np.trace(motions[:, :3, :3], axis1=1, axis2=2) - 1) / 2
    return np.linalg.norm(motions[:, :3, 3], axis=1) + depths * np.arccos(np.clip(cosines, -1, 1))


def optimise(map: Map, old: int, new: int, old_from_new: Pose) -> Array:
    """The keyframes' poses that best keep this new relative pose, and that of every link.

    The first keyframe of each submap holds still. A link's rotation counts as the distance by
    which it moves the scene. The solver is Gauss-Newton, with a sparse factorisation.
    """
    from scipy.sparse import bsr_array
    from scipy.sparse.linalg import spsolve
    from scipy.spatial.transform import Rotation

    poses, (starts, ends) = map.world_from_cam.copy(), _edges(map)
    wanted = np.append(np.linalg.inv(poses[starts]) @ poses[ends], [old_from_new.matrix], axis=0)
    starts, ends, count = np.append(starts, old), np.append(ends, new), len(starts) + 1
    weights = np.column_stack([np.ones((count, 3)), np.outer(1 / map.depths[starts], np.ones(3))])
    free = np.flatnonzero(np.repeat(map.submaps != np.arange(len(poses)), 6))
    for _ in range(_MAX_ITERATIONS):
        # Errors and steps are a rotation about the camera's centre and a shift, in the world.
        expected = poses[starts] @ wanted
        turns = poses[ends, :3, :3] @ expected[:, :3, :3].transpose(0, 2, 1)
        shifts = poses[ends, :3, 3] - expected[:, :3, 3]
        errors = weights * np.hstack([Rotation.from_matrix(turns).as_rotvec(), shifts])
        blocks = np.tile([-np.eye(6), np.eye(6)], (count, 1, 1, 1))
        arms = expected[:, :3, 3] - poses[starts, :3, 3]
        blocks[:, 0, 3:, :3] = np.cross(np.eye(3), arms[:, None])
        blocks *= weights[:, None, :, None]
        layout = np.column_stack([starts, ends]).ravel(), 2 * np.arange(count + 1)
        shape = 6 * count, 6 * len(poses)
        jacobian: Any = bsr_array((blocks.reshape(-1, 6, 6), *layout), shape=shape).tocsc()[:, free]
        jacobian.eliminate_zeros()
        step = np.zeros((len(poses), 6))
        hessian = (jacobian.T @ jacobian).tocsc()
        # Older versions of SciPy's solver take only 32-bit indices.
        hessian.indices, hessian.indptr = np.intc(hessian.indices), np.intc(hessian.indptr)
        step.flat[free] = -spsolve(hessian, jacobian.T @ errors.ravel())
        poses[:, :3, :3] = Rotation.from_rotvec(step[:, :3]).as_matrix() @ poses[:, :3, :3]
        poses[:, :3, 3] += step[:, 3:]
        if np.abs(step[:, :3]).max() < _CONVERGED_RAD:
            break
    return poses


def _edges(map: Map) -> tuple[Any, Any]:
    pairs = [(old, new) for new, others in enumerate(map.links) for old in others if old < new]
    starts, ends = np.reshape(np.array(pairs, np.int32), (-1, 2)).T
    return np.ascontiguousarray(starts), np.ascontiguousarray(ends)
