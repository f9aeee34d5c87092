"""The early rejection of RANSAC's hypotheses, on a subset of the correspondences.

The test compares the angles between points and rays. So it costs the same for every lens, and
single precision is enough, which doubles the number of points in a vector register.
"""

import math

import numpy as np

from posevi.estimation.correspondences import Objective, Singles, U, V, point, single
from posevi.estimation.problem import Model
from posevi.geometry.small import Vec3, add, apply, cross, dot, subtract
from posevi.runtime.compiling import inlined, jitable

# The rows of a subset: a point, the origin and the direction of its ray, and its tolerance.
_POINT, _ORIGIN, _DIRECTION, _TOLERANCE = 0, 3, 6, 9
SUBSET_SHAPE = 10, 992  # Rows of 1,024 would compete for the same lines of the processor's cache.
_USUAL_SIZE = 256

_BLOCK = 32
_MIN_ANGLE = 1e-6  # Smaller angles would be lost to rounding.


@jitable
def _subset_size(objective: Objective) -> int:
    """The number of correspondences on which a hypothesis is screened.

    An approximate minimal solver needs a wide radius, within which a wrong model has many inliers
    by chance. It then takes more points to tell such a model from a right one.
    """
    n = objective.size
    wanted = n // 2 if objective.problem.solver_error() > 0.0 else 0
    return min(n, min(max(wanted, _USUAL_SIZE), SUBSET_SHAPE[1]))


@jitable
def fill_subset(objective: Objective, model: Model, radius: float, subset: Singles) -> None:
    """Choose the subset, and compute its rays for the extra parameters of ``model``.

    The points are taken at golden-ratio strides, so each block is a fair sample of sorted input.
    """
    n, rows, index = objective.size, objective.rows, 0
    stride = int(0.618034 * n)
    while not _are_coprime(stride, n):
        stride += 1
    camera, end = objective.problem.camera(rows, 0, n, model)
    for column in range(_subset_size(objective)):
        if end < n:  # There are several cameras.
            camera = objective.problem.camera(rows, index, index + 1, model)[0]
        position, origin = point(rows, index), camera.centre()
        direction = camera.ray(rows[U, index], rows[V, index])
        for axis in range(3):
            subset[_POINT + axis, column] = position[axis]
            subset[_ORIGIN + axis, column] = origin[axis]
            subset[_DIRECTION + axis, column] = direction[axis]
        subset[_TOLERANCE, column] = radius / camera.focal_length() + _MIN_ANGLE
        index += stride if index + stride < n else stride - n


@jitable
def _are_coprime(a: int, b: int) -> bool:
    """Euclid's algorithm, which compiles much faster than `math.gcd`."""
    while b:
        a, b = b, a % b
    return a == 1


@jitable
def screen(objective: Objective, subset: Singles, model: Model, min_share: float) -> bool:
    """Whether ``model`` may have ``min_share`` of all the points as inliers.

    The answer is no as soon as a block of the subset shows that it clearly has fewer.
    """
    rotation = single(model.rotation[0]), single(model.rotation[1]), single(model.rotation[2])
    translation, size, count = single(model.translation), _subset_size(objective), 0.0
    for first in range(0, size, _BLOCK):
        end, hits = min(first + _BLOCK, size), np.float32(0.0)
        for offset in range(end - first):
            i = np.uintp(first + offset)
            position = add(apply(rotation, _column(subset, _POINT, i)), translation)
            position = subtract(position, _column(subset, _ORIGIN, i))
            direction = _column(subset, _DIRECTION, i)
            miss = cross(position, direction)
            allowed = subset[_TOLERANCE, i] * dot(position, direction)
            hits += np.float32(dot(miss, miss) < allowed * abs(allowed))
        count, expected = count + float(hits), min_share * end
        if count < expected - 1.5 * math.sqrt(expected * (1.0 - end / objective.size) + 0.25):
            return False
    return True


@inlined
def _column(subset: Singles, row: int, i: np.uintp) -> Vec3:
    return subset[row, i], subset[row + 1, i], subset[row + 2, i]
