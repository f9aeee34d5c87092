"""The reprojection objective of a bundle: one pass gives its cost, gradient and Jacobian.

The cost is ``sum(rho(weight × |residuals|²)) / 2``, as for one pose. The points are shared out into
parts, whose number depends on the problem alone. A part has its own sums for the views, and these
are added up in a fixed order, so the threads that work on the parts do not change the result.
"""

import math
from typing import Any, NamedTuple

from posevi.bundle.residuals import (
    BATCH,
    BUFFER_SIZE,
    COST,
    DERIVATIVE,
    DERIVATIVE_W,
    ERROR,
    GRADIENT,
    OFFSET,
    RESIDUAL_SIZE,
    RESIDUALS,
    ROBUST_WEIGHT,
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
from posevi.geometry.lenses import intrinsics_jacobian
from posevi.geometry.small import ZERO, Mat3, Vec3, apply, combine, cross, dot, scale, vec3
from posevi.runtime.compiling import compiled, inlined, jitable

BY_VIEW, BY_POINT, BY_LENS = 0, 6, 9  # the Jacobian's columns


class SortedObservations(NamedTuple):
    """The observations that count, sorted by part and then by view."""

    order: Any  # each row's number in the input
    point: Any  # counted from its part's first
    starts: Any  # the first row for each part and view
    chunks: Any  # each part's first point


class BundleObjective(NamedTuple):
    observations: SortedObservations
    measured: Measurements
    lenses: Array  # packed, one for each camera
    camera: Any  # of each view
    loss: int
    loss_scale: float


class Jacobian(NamedTuple):
    """The weighted residuals' derivatives, with each point moving in the world on its own.

    Single precision halves the memory. Its square is formed in double precision, and so it stays
    positive semidefinite.
    """

    values: Any  # flat; empty when only the gradient is wanted
    residuals: int  # for each row
    stride: int  # columns for each residual


@jitable
def _sum_gradients(size: int, batch: Array) -> tuple[Vec3, Vec3]:
    """Fill each row's force on its point, and sum the torque and the force on the view."""
    first_at, second_at, third_at = (
        RESIDUALS,
        RESIDUALS + RESIDUAL_SIZE,
        RESIDUALS + 2 * RESIDUAL_SIZE,
    )
    t0 = t1 = t2 = f0 = f1 = f2 = 0.0
    for i in range(size):
        weight = batch[ROBUST_WEIGHT + i]
        by_position = combine(
            weight * batch[first_at + ERROR + i],
            get_vec3(batch, first_at + DERIVATIVE, i),
            weight * batch[second_at + ERROR + i],
            get_vec3(batch, second_at + DERIVATIVE, i),
        )
        stereo = weight * batch[third_at + ERROR + i]  # zero throughout without disparities
        by_position = combine(1.0, by_position, stereo, get_vec3(batch, third_at + DERIVATIVE, i))
        set_vec3(batch, GRADIENT, i, by_position)
        batch[GRADIENT + 3 * BATCH + i] = stereo * batch[third_at + DERIVATIVE_W + i]
        by_rotation, w = cross(get_vec3(batch, OFFSET, i), by_position), batch[W + i]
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
    """Store a row's derivatives by its view and its point. Return what it knows of ``w``."""
    values, residuals, stride = jacobian
    sqrt_weight, free, information = (
        math.sqrt(batch[ROBUST_WEIGHT + i]),
        point < len(sections.anchors),
        0.0,
    )
    for k in range(residuals):
        field, at = RESIDUALS + k * RESIDUAL_SIZE, (slot * residuals + k) * stride
        derivative, own = scale(sqrt_weight, get_vec3(batch, field + DERIVATIVE, i)), ZERO
        if free:
            by_w = sqrt_weight * batch[field + DERIVATIVE_W + i] - dot(derivative, centre)
            own = by_anchored_coordinates(anchored(sections, scene, point), derivative, by_w)
        put(values, at + BY_VIEW, cross(get_vec3(batch, OFFSET, i), derivative))
        put(values, at + BY_VIEW + 3, scale(-batch[W + i], derivative))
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
        u = batch[U + i] + batch[RESIDUALS + ERROR + i]
        v = batch[V + i] + batch[RESIDUALS + RESIDUAL_SIZE + ERROR + i]
        by_intrinsics = intrinsics_jacobian(lens, lens.kind, X, Y, Z, u, v)
        for k in range(2):
            by_log_focal, by_k1, by_k2 = by_intrinsics[k]
            derivative = by_log_focal / (1.0 + change[0]), by_k1, by_k2
            error = batch[RESIDUALS + k * RESIDUAL_SIZE + ERROR + i]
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
    """A part's cost, whose shares are added to the points' ``costs``.

    The gradient goes to ``gradient`` for the part's points, and is added to ``sums`` for the views
    and lenses. If there is a Jacobian, each row goes to its place in ``slots``, and each point's
    ``information`` gains its diagonal entry for ``w``.
    """
    observations, views = objective.observations, len(objective.camera)
    first, count = (
        observations.chunks[chunk],
        observations.chunks[chunk + 1] - observations.chunks[chunk],
    )
    batch, positions, point_gradients = (
        workspace,
        workspace[2 * BUFFER_SIZE :],
        workspace[2 * BUFFER_SIZE + 4 * count :],
    )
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
            gather(
                objective.measured,
                observations.order[start:],
                points,
                positions,
                centre,
                size,
                batch,
            )
            pixel_residuals(changed_lens(packed, change), rotation, size, batch)
            if jacobian.residuals == 3:
                focal = changed_lens(packed, ZERO).to_pixels[0][0]
                disparity_residuals(focal, rotation[2], size, batch)
            cost += apply_loss(objective.loss, objective.loss_scale, size, batch)
            by_rotation, by_position = _sum_gradients(size, batch)
            add_to(sums, 6 * view, by_rotation)
            add_to(sums, 6 * view + 3, by_position)
            for i in range(size):
                by_position = get_vec3(batch, GRADIENT, i)
                add_to(point_gradients, 4 * points[i], by_position)
                point_gradients[4 * points[i] + 3] += batch[GRADIENT + 3 * BATCH + i] - dot(
                    by_position, centre
                )
                costs[first + points[i]] += batch[COST + i]
            if len(jacobian.values):
                for i in range(size):
                    point, slot = first + points[i], slots[start + i]
                    own_information = _store_jacobian(
                        sections, scene, point, centre, batch, i, jacobian, slot
                    )
                    information[point] += own_information
            if refines:
                own = sums[sections.lenses_at + at :]
                _add_lens_derivatives(
                    packed, change, rotation, size, workspace, jacobian, slots[start:], own
                )

    for point in range(first, min(first + count, len(sections.anchors))):
        p, at = anchored(sections, scene, point), 4 * (point - first)
        own_gradient = by_anchored_coordinates(
            p, vec3(point_gradients, at), point_gradients[at + 3]
        )
        put(gradient, sections.points_at + 3 * point, own_gradient)
        by_rotation, by_position = anchor_motion_transposed(p, scale(-1.0, own_gradient))
        add_to(sums, 6 * p.anchor, by_rotation)
        add_to(sums, 6 * p.anchor + 3, by_position)
    return cost
