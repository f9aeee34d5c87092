"""The reprojection objective of a bundle: one pass gives its cost, gradient and Jacobian.

The cost is ``sum(rho(weight × |residuals|²)) / 2``, as for one pose. The points are shared out into
parts, whose number depends on the problem alone. A part has its own sums for the views, and these
are added up in a fixed order, so the threads that work on the parts do not change the result.
"""

import math
from typing import Any, NamedTuple

from posevi.bundle.residuals import (
    COST,
    EACH_RESIDUAL,
    ERROR,
    FORCE,
    OFFSET,
    PULL,
    RESIDUALS,
    RUN,
    RUN_SIZE,
    SLOPE,
    SLOPE_W,
    Measurements,
    U,
    V,
    W,
    changed_lens,
    disparity_residuals,
    gather,
    line3,
    pixel_residuals,
    set_line3,
    weigh,
)
from posevi.bundle.scene import (
    SceneState,
    Sections,
    add_to,
    anchored,
    by_coordinates,
    drift_transposed,
    homogeneous,
    pose_of,
    put,
)
from posevi.geometry import Array
from posevi.geometry.lenses import intrinsics_jacobian
from posevi.geometry.small import ZERO, Mat3, Vec3, apply, combine, cross, dot, scale, vec3
from posevi.runtime.compiling import compiled, inlined, jitable

BY_VIEW, BY_POINT, BY_LENS = 0, 6, 9  # the Jacobian's columns


class SortedRows(NamedTuple):
    """The observations that count, sorted by part and then by view."""

    order: Any  # each row's number in the input
    point: Any  # counted from its part's first
    starts: Any  # the first row for each part and view
    parts: Any  # each part's first point


class BundleObjective(NamedTuple):
    rows: SortedRows
    seen: Measurements
    lenses: Array  # packed, one for each camera
    camera: Any  # of each view
    loss: int
    loss_scale: float


class Jacobian(NamedTuple):
    """The weighted residuals' derivatives, with each point moving in the world on its own.

    Single precision halves the memory. Its square is formed in double precision, and so it stays
    positive semidefinite.
    """

    slopes: Any  # flat; empty when only the gradient is wanted
    residuals: int  # for each row
    stride: int  # columns for each residual


@jitable
def _sum_forces(size: int, run: Array) -> tuple[Vec3, Vec3]:
    """Fill each row's force on its point, and sum the torque and the force on the view."""
    across, down, third = RESIDUALS, RESIDUALS + EACH_RESIDUAL, RESIDUALS + 2 * EACH_RESIDUAL
    t0 = t1 = t2 = f0 = f1 = f2 = 0.0
    for i in range(size):
        pull = run[PULL + i]
        force = combine(
            pull * run[across + ERROR + i],
            line3(run, across + SLOPE, i),
            pull * run[down + ERROR + i],
            line3(run, down + SLOPE, i),
        )
        stereo = pull * run[third + ERROR + i]  # zero throughout without disparities
        force = combine(1.0, force, stereo, line3(run, third + SLOPE, i))
        set_line3(run, FORCE, i, force)
        run[FORCE + 3 * RUN + i] = stereo * run[third + SLOPE_W + i]
        torque, w = cross(line3(run, OFFSET, i), force), run[W + i]
        t0, t1, t2 = t0 + torque[0], t1 + torque[1], t2 + torque[2]
        f0, f1, f2 = f0 - w * force[0], f1 - w * force[1], f2 - w * force[2]
    return (t0, t1, t2), (f0, f1, f2)


@inlined
def _fill_slopes(
    sections: Sections,
    scene: SceneState,
    point: int,
    centre: Vec3,
    run: Array,
    i: int,
    jacobian: Jacobian,
    slot: int,
) -> float:
    """Store a row's derivatives by its view and its point. Return what it knows of ``w``."""
    slopes, residuals, stride = jacobian
    root, free, information = math.sqrt(run[PULL + i]), point < len(sections.anchors), 0.0
    for k in range(residuals):
        line, at = RESIDUALS + k * EACH_RESIDUAL, (slot * residuals + k) * stride
        slope, own = scale(root, line3(run, line + SLOPE, i)), ZERO
        if free:
            by_w = root * run[line + SLOPE_W + i] - dot(slope, centre)
            own = by_coordinates(anchored(sections, scene, point), slope, by_w)
        put(slopes, at + BY_VIEW, cross(line3(run, OFFSET, i), slope))
        put(slopes, at + BY_VIEW + 3, scale(-run[W + i], slope))
        put(slopes, at + BY_POINT, own)
        information += own[2] * own[2]
    return information


@jitable
def _lens_slopes(
    packed: Array,
    change: Vec3,
    rotation: Mat3,
    size: int,
    run: Array,
    jacobian: Jacobian,
    slots: Any,
    gradient: Array,
) -> None:
    """Add to the lens's gradient, and store its columns of the Jacobian."""
    (slopes, residuals, stride), lens = jacobian, changed_lens(packed, change)
    for i in range(size):
        X, Y, Z = apply(rotation, line3(run, OFFSET, i))
        u = run[U + i] + run[RESIDUALS + ERROR + i]
        v = run[V + i] + run[RESIDUALS + EACH_RESIDUAL + ERROR + i]
        by_intrinsics = intrinsics_jacobian(lens, lens.kind, X, Y, Z, u, v)
        for k in range(2):
            by_log_focal, by_k1, by_k2 = by_intrinsics[k]
            slope = by_log_focal / (1.0 + change[0]), by_k1, by_k2
            error = run[RESIDUALS + k * EACH_RESIDUAL + ERROR + i]
            add_to(gradient, 0, scale(run[PULL + i] * error, slope))
            if len(slopes):
                at = (slots[i] * residuals + k) * stride + BY_LENS
                put(slopes, at, scale(math.sqrt(run[PULL + i]), slope))


@compiled
def evaluate_part(
    objective: BundleObjective,
    sections: Sections,
    scene: SceneState,
    part: int,
    room: Array,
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
    rows, views = objective.rows, len(objective.camera)
    first, count = rows.parts[part], rows.parts[part + 1] - rows.parts[part]
    run, places, forces = room, room[2 * RUN_SIZE :], room[2 * RUN_SIZE + 4 * count :]
    for point in range(count):
        position, places[4 * point + 3] = homogeneous(sections, scene, first + point)
        put(places, 4 * point, position)
    for i in range(4 * count):
        forces[i] = 0.0

    cost, refines = 0.0, sections.points_at > sections.lenses_at
    for view in range(views):
        rotation, centre = pose_of(scene, view)
        packed, at = objective.lenses[objective.camera[view]], 3 * objective.camera[view]
        change = vec3(scene.coordinates, sections.lenses_at + at) if refines else ZERO
        end = rows.starts[part * views + view + 1]
        for start in range(rows.starts[part * views + view], end, RUN):
            size, points = min(RUN, end - start), rows.point[start:]
            gather(objective.seen, rows.order[start:], points, places, centre, size, run)
            pixel_residuals(changed_lens(packed, change), rotation, size, run)
            if jacobian.residuals == 3:
                focal = changed_lens(packed, ZERO).to_pixels[0][0]
                disparity_residuals(focal, rotation[2], size, run)
            cost += weigh(objective.loss, objective.loss_scale, size, run)
            torque, force = _sum_forces(size, run)
            add_to(sums, 6 * view, torque)
            add_to(sums, 6 * view + 3, force)
            for i in range(size):
                force = line3(run, FORCE, i)
                add_to(forces, 4 * points[i], force)
                forces[4 * points[i] + 3] += run[FORCE + 3 * RUN + i] - dot(force, centre)
                costs[first + points[i]] += run[COST + i]
            if len(jacobian.slopes):
                for i in range(size):
                    point, slot = first + points[i], slots[start + i]
                    known = _fill_slopes(sections, scene, point, centre, run, i, jacobian, slot)
                    information[point] += known
            if refines:
                own = sums[sections.lenses_at + at :]
                _lens_slopes(packed, change, rotation, size, room, jacobian, slots[start:], own)

    for point in range(first, min(first + count, len(sections.anchors))):
        p, at = anchored(sections, scene, point), 4 * (point - first)
        own_gradient = by_coordinates(p, vec3(forces, at), forces[at + 3])
        put(gradient, sections.points_at + 3 * point, own_gradient)
        torque, force = drift_transposed(p, scale(-1.0, own_gradient))
        add_to(sums, 6 * p.anchor, torque)
        add_to(sums, 6 * p.anchor + 3, force)
    return cost
