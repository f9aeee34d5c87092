"""Pose and focal length descend together, by ELGVI, LGVI or Levenberg-Marquardt.

As for the pose alone, a run is a series of legs. A leg of an integrator starts from rest, keeps its
metric, and ends when momentum would carry it past the minimum. A leg of LM is one step.
"""

import math
from typing import NamedTuple

from posevi.estimation.correspondences import write_motion
from posevi.estimation.descent import START_TIME
from posevi.estimation.method import LGVI, LM, MAX_STIFFENING, Method, is_near, softer, stiffer
from posevi.geometry import Array
from posevi.geometry.small import ZERO, apply_transposed, rotation_from_vector
from posevi.optim.bregman import Schedule, discrete_energies, force, land_weights, launch_weights
from posevi.optim.moves import turn_of_chord
from posevi.optim.stepsize import SEARCHING, begin_search, tell
from posevi.pnp.focal.motion import (
    Twist,
    ZoomMetric,
    advance,
    curvature_metric,
    evaluate,
    mix,
    pair,
    velocity,
)
from posevi.pnp.focal.reprojection import FLAT_ZOOM, Objective, Shot, linearise, read_shot
from posevi.runtime.compiling import compiled, jitable

_LONGEST_LEG = 12


class _Place(NamedTuple):
    shot: Shot
    cost: float
    gradient: Twist


@compiled
def descend_jointly(
    matches: Array,
    lens: Array,
    loss: int,
    loss_scale: float,
    settings: Array,
    flat: Array,
    linearised: Array,
    products: Array,
) -> tuple[float, bool]:
    """Move the ``flat`` shot to the nearest minimum; return its cost, and whether it got there.

    ``settings`` are the fields of a `Method`. The errors there are left in ``linearised``.
    """
    s, objective = settings, Objective(matches, lens, loss, loss_scale, linearised)
    method = Method(int(s[0]), False, s[2], s[3], s[4], int(s[5]), s[6])
    rounding = matches.shape[1] * (1e-10 * lens[2]) ** 2
    shot, steps, stiffening, near = read_shot(flat), 0, 0.0, False
    while True:
        cost, gradient = evaluate(objective, shot, near, products)
        here, metric = _Place(shot, cost, gradient), curvature_metric(products, stiffening)
        gain = abs(velocity(metric, gradient, True)[1])
        settled = gain * (1.0 + stiffening) <= method.tolerance * cost + rounding
        if settled or steps >= method.max_iterations or stiffening > MAX_STIFFENING:
            break
        if method.solver == LM:
            there, taken = _levenberg_step(objective, metric, here, products)
        else:
            there, taken = _leg(objective, metric, here, method, products)
        gained = cost - there.cost
        if gained > 0.75 * gain:
            stiffening = softer(stiffening)
        elif not gained > 0.25 * gain:
            stiffening = stiffer(stiffening)
        shot, steps, near = there.shot, steps + taken, is_near(gain, cost)
    write_motion(flat, (shot.rotation, shot.translation))
    flat[FLAT_ZOOM] = shot.zoom
    return linearise(objective, shot, True), settled


@jitable
def _leg(
    objective: Objective, metric: ZoomMetric, here: _Place, method: Method, products: Array
) -> tuple[_Place, int]:
    """Integrate from rest until it is time to restart; return the place and the steps taken."""
    schedule, momentum = Schedule(method.p, method.C, 1.0), Twist(ZERO, ZERO, 0.0)
    t, h, energy = START_TIME, method.h, math.nan  # with no energy to match, h stays as it is
    for steps in range(_LONGEST_LEG):
        continuous_energy = velocity(metric, momentum, True)[1] + force(schedule, t) * here.cost
        search, enough = begin_search(h, energy, continuous_energy), _half_gain(metric, here)
        while True:  # once for ELGVI; LGVI tries step sizes until the energy matches
            h = search.h
            impulse = mix(launch_weights(schedule, t, h), momentum, here.gradient)
            move, kinetic, exact = velocity(metric, impulse, False)
            if steps and not search.trials and -pair(here.gradient, move) - kinetic < enough:
                return here, steps
            turn = turn_of_chord(move.turn)
            shot = advance(here.shot, turn, move)
            cost, gradient = evaluate(objective, shot, False, products)
            leaving, arriving = discrete_energies(schedule, t, h, kinetic, here.cost, cost)
            search = tell(search, leaving if exact else math.inf)
            if method.solver != LGVI or search.outcome != SEARCHING:
                break
        if not (exact and cost < here.cost):
            return here, steps
        carried = Twist(apply_transposed(turn, impulse.turn), impulse.shift, impulse.zoom)
        momentum = mix(land_weights(schedule, t, h), carried, gradient)
        here, t, energy = _Place(shot, cost, gradient), t + h, arriving
    return here, _LONGEST_LEG


@jitable
def _half_gain(metric: ZoomMetric, place: _Place) -> float:
    """Half of what the cost would fall by if the metric were its Hessian."""
    return 0.5 * velocity(metric, place.gradient, True)[1]


@jitable
def _levenberg_step(
    objective: Objective, metric: ZoomMetric, here: _Place, products: Array
) -> tuple[_Place, int]:
    step = velocity(metric, mix((-1.0, 0.0), here.gradient, here.gradient), True)[0]
    shot = advance(here.shot, rotation_from_vector(step.turn), step)
    cost, gradient = evaluate(objective, shot, False, products)
    return (_Place(shot, cost, gradient), 1) if cost < here.cost else (here, 0)
