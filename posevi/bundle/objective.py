"""The reprojection objective of a bundle: one pass gives its cost, gradient and Jacobian.

The cost is ``sum(rho(weight × |residuals|²)) / 2``, as for one pose. The points are divided into
chunks, whose number depends only on the problem. Each chunk has its own sums for the views, and
these are added in a fixed order, so the number of threads does not change the result.
"""

import math
from typing import Any, NamedTuple

from posevi.bundle.residuals import (
    BATCH,
    BUFFER_SIZE,
    COST,
    DERIVATIVE,
    DERIVATIVE_W,
    DISPARITY_RESIDUAL,
    ERROR,
    GRADIENT,
    GRADIENT_W,
    OFFSET,
    RESIDUAL_SIZE,
    ROBUST_WEIGHT,
    U_RESIDUAL,
    V_RESIDUAL,
    Measurements,
    U,
    V,
    W,
    apply_loss,
    changed_lens,
    disparity_residuals,
    gather,
    get_vec3,
    pixel_residuals,
    set_vec3,
)
from posevi.bundle.scene import (
    SceneState,
    Sections,
    add_to,
    anchor_motion_transposed,
    anchored,
    by_anchored_coordinates,
    homogeneous,
    pose_of,
    put,
)
from posevi.geometry import Array
from posevi.geometry.lenses import focal_length, intrinsics_jacobian, unpack
from posevi.geometry.small import ZERO, Mat3, Vec3, apply, combine, dot, pose_jacobian, scale, vec3
from posevi.runtime.compiling import compiled, inlined, jitable

BY_VIEW, BY_POINT, BY_LENS = 0, 6, 9  # the first column of each block in a row of the Jacobian


class SortedObservations(NamedTuple):
    """The used observations, sorted by chunk and then by view."""

    order: Any  # each observation's index in the input
    point: Any  # each observation's point, counted from the first point of its chunk
    starts: Any  # the first observation of each pair of a chunk and a view
    chunks: Any  # the first point of each chunk


class BundleObjective(NamedTuple):
    observations: SortedObservations
    measured: Measurements
    lenses: Array  # packed, one for each camera
    camera: Any  # for each view, the index of its camera
    loss: int
    loss_scale: float


class Jacobian(NamedTuple):
    """The derivatives of the weighted residuals, for points that do not move with their anchors.

    It is stored in single precision to halve the memory. ``JᵀJ`` is accumulated in double
    precision, so it stays positive semidefinite.
    """

    values: Any  # flat; empty when only the gradient is wanted
    residuals: int  # the number of residuals of one observation
    stride: int  # the number of columns stored for one residual


@jitable
def _sum_gradients(size: int, batch: Array) -> tuple[Vec3, Vec3]:
    """Fill each observation's gradient, and sum those for the view's rotation and its centre."""
    t0 = t1 = t2 = f0 = f1 = f2 = 0.0
    for i in range(size):
        weight = batch[ROBUST_WEIGHT + i]
        by_position = combine(
            weight * batch[U_RESIDUAL + ERROR + i],
            get_vec3(batch, U_RESIDUAL + DERIVATIVE, i),
            weight * batch[V_RESIDUAL + ERROR + i],
            get_vec3(batch, V_RESIDUAL + DERIVATIVE, i),
        )
        stereo = weight * batch[DISPARITY_RESIDUAL + ERROR + i]  # 0 if there is no disparity
        by_disparity = get_vec3(batch, DISPARITY_RESIDUAL + DERIVATIVE, i)
        by_position = combine(1.0, by_position, stereo, by_disparity)
        set_vec3(batch, GRADIENT, i, by_position)
        batch[GRADIENT_W + i] = stereo * batch[DISPARITY_RESIDUAL + DERIVATIVE_W + i]
        by_rotation, w = pose_jacobian(get_vec3(batch, OFFSET, i), by_position)[0], batch[W + i]
        t0, t1, t2 = t0 + by_rotation[0], t1 + by_rotation[1], t2 + by_rotation[2]
        f0, f1, f2 = f0 - w * by_position[0], f1 - w * by_position[1], f2 - w * by_position[2]
    return (t0, t1, t2), (f0, f1, f2)


@inlined
def _store_jacobian(
    sections: Sections,
    scene: SceneState,
    point: int,
    centre: Vec3,
    batch: Array,
    i: int,
    jacobian: Jacobian,
    slot: int,
) -> float:
    """Store an observation's derivatives by its view and its point.

    Returns its contribution to the Gauss-Newton Hessian's diagonal entry for the point's ``w``.
    """
    values, residuals, stride = jacobian
    sqrt_weight, information = math.sqrt(batch[ROBUST_WEIGHT + i]), 0.0
    for k in range(residuals):
        field, at = U_RESIDUAL + k * RESIDUAL_SIZE, (slot * residuals + k) * stride
        derivative, own = scale(sqrt_weight, get_vec3(batch, field + DERIVATIVE, i)), ZERO
        if point < len(sections.anchors):
            by_w = sqrt_weight * batch[field + DERIVATIVE_W + i] - dot(derivative, centre)
            own = by_anchored_coordinates(anchored(sections, scene, point), derivative, by_w)
        by_rotation, by_position = pose_jacobian(get_vec3(batch, OFFSET, i), derivative)
        put(values, at + BY_VIEW, by_rotation)
        put(values, at + BY_VIEW + 3, scale(-batch[W + i], by_position))
        put(values, at + BY_POINT, own)
        information += own[2] * own[2]
    return information


@jitable
def _add_lens_derivatives(
    packed: Array,
    change: Vec3,
    rotation: Mat3,
    size: int,
    batch: Array,
    jacobian: Jacobian,
    slots: Any,
    gradient: Array,
) -> None:
    """Add to the lens's gradient, and store its columns of the Jacobian."""
    (values, residuals, stride), lens = jacobian, changed_lens(packed, change)
    for i in range(size):
        X, Y, Z = apply(rotation, get_vec3(batch, OFFSET, i))
        u = batch[U + i] + batch[U_RESIDUAL + ERROR + i]
        v = batch[V + i] + batch[V_RESIDUAL + ERROR + i]
        by_intrinsics = intrinsics_jacobian(lens, lens.kind, X, Y, Z, u, v)
        for k in range(2):
            by_log_focal, by_k1, by_k2 = by_intrinsics[k]
            derivative = by_log_focal / (1.0 + change[0]), by_k1, by_k2
            error = batch[U_RESIDUAL + k * RESIDUAL_SIZE + ERROR + i]
            add_to(gradient, 0, scale(batch[ROBUST_WEIGHT + i] * error, derivative))
            if len(values):
                at = (slots[i] * residuals + k) * stride + BY_LENS
                put(values, at, scale(math.sqrt(batch[ROBUST_WEIGHT + i]), derivative))


@compiled
def evaluate_chunk(
    objective: BundleObjective,
    sections: Sections,
    scene: SceneState,
    chunk: int,
    workspace: Array,
    sums: Array,
    gradient: Array,
    costs: Any,
    jacobian: Jacobian,
    slots: Any,
    information: Any,
) -> float:
    """Return a chunk's cost, and add each point's part of it to ``costs``.

    The gradient for the chunk's points is written to ``gradient``, and the gradient for the views
    and lenses is added to ``sums``. If there is a Jacobian, each observation's derivatives are
    stored at its entry of ``slots``, and the Gauss-Newton Hessian's diagonal entry for each point's
    ``w`` is added to ``information``.
    """
    observations, views = objective.observations, len(objective.camera)
    first = observations.chunks[chunk]
    count = observations.chunks[chunk + 1] - first
    batch, positions = workspace, workspace[BUFFER_SIZE:]
    point_gradients = positions[4 * count :]
    for point in range(count):
        position, positions[4 * point + 3] = homogeneous(sections, scene, first + point)
        put(positions, 4 * point, position)
    for i in range(4 * count):
        point_gradients[i] = 0.0

    cost, refines = 0.0, sections.points_at > sections.lenses_at
    for view in range(views):
        rotation, centre = pose_of(scene, view)
        packed, at = objective.lenses[objective.camera[view]], 3 * objective.camera[view]
        change = vec3(scene.coordinates, sections.lenses_at + at) if refines else ZERO
        end = observations.starts[chunk * views + view + 1]
        for start in range(observations.starts[chunk * views + view], end, BATCH):
            size, points = min(BATCH, end - start), observations.point[start:]
            order = observations.order[start:]
            gather(objective.measured, order, points, positions, centre, size, batch)
            pixel_residuals(changed_lens(packed, change), rotation, size, batch)
            if jacobian.residuals == 3:
                focal = focal_length(unpack(packed))
                disparity_residuals(focal, rotation[2], size, batch)
            cost += apply_loss(objective.loss, objective.loss_scale, size, batch)
            by_rotation, by_position = _sum_gradients(size, batch)
            add_to(sums, 6 * view, by_rotation)
            add_to(sums, 6 * view + 3, by_position)
            for i in range(size):
                by_position = get_vec3(batch, GRADIENT, i)
                add_to(point_gradients, 4 * points[i], by_position)
                point_gradients[4 * points[i] + 3] += batch[GRADIENT_W + i] - dot(
                    by_position, centre
                )
                costs[first + points[i]] += batch[COST + i]
            if len(jacobian.values):
                for i in range(size):
                    point, slot = first + points[i], slots[start + i]
                    own = _store_jacobian(sections, scene, point, centre, batch, i, jacobian, slot)
                    information[point] += own
            if refines:
                lens_gradient = sums[sections.lenses_at + at :]
                _add_lens_derivatives(
                    packed, change, rotation, size, batch, jacobian, slots[start:], lens_gradient
                )

    for point in range(first, min(first + count, len(sections.anchors))):
        p, at = anchored(sections, scene, point), 4 * (point - first)
        by_point = by_anchored_coordinates(p, vec3(point_gradients, at), point_gradients[at + 3])
        put(gradient, sections.points_at + 3 * point, by_point)
        by_rotation, by_position = anchor_motion_transposed(p, scale(-1.0, by_point))
        add_to(sums, 6 * p.anchor, by_rotation)
        add_to(sums, 6 * p.anchor + 3, by_position)
    return cost
