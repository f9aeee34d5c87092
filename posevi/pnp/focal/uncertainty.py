"""How well the points determine the focal length, and what that costs the pose."""

import math
from typing import NamedTuple

import numpy as np

from posevi.geometry import Array, so3
from posevi.pnp.focal.matches import JointFit, Matches
from posevi.pnp.focal.reprojection import ERROR, FITTED, FLAT_ZOOM, ZOOM
from posevi.pnp.status import Status

_DECISIVE_ODDS = 100.0
_WIDEST_MARGIN = 0.3  # of the zoom; with many points that is a standard deviation of a tenth
_FEW_SPARE = 4  # numbers beyond the fitted ones
# Noise, as a share of the pixels' spread. Exact data must not hide a singular problem.
_EXACT, _LEAST_NOISE, _CLICK = 1e-6, 1e-4, 3e-3

_UNDETERMINED = (
    "The points cannot tell the focal length from the distance: {reason}. Calibrate the camera, "
    "view a flat target at a slant, or add points both near and far."
)
_UNCHECKED = " Four points leave almost nothing to check: add a fifth, or state the noise level."


class Uncertainty(NamedTuple):
    zoom_sd: float
    covariance: Array  # (6, 6): of a turn about the camera's centre and a shift, at any zoom
    margin: float  # the odds are decisive against a zoom that differs by more
    cost_margin: float  # and against a cost that is higher by more
    unchecked: bool = False  # the noise level rests on a single number


UNKNOWN = Uncertainty(math.inf, np.diag(np.full(6, np.inf)), math.inf, math.inf)


def measure_uncertainty(
    matches: Matches, fit: JointFit, variance: float, noise_is_known: bool
) -> Uncertainty:
    """``variance`` turns the inverse curvature into the covariance for a known focal length."""
    jacobian, count = fit.linearised[:ERROR], fit.linearised.shape[2]
    spread, spare = _inverse_curvature(jacobian), 2 * count - FITTED
    if spread is None or not math.isfinite(variance):
        return UNKNOWN
    variance *= 1.0 if noise_is_known else (spare + 1) / spare
    decisive = _decisive_excess(variance, math.inf if noise_is_known else spare, matches.spread_px)

    zoom_spread = spread[ZOOM, ZOOM]
    if count < matches.size and count > 4:
        # An outlier off the others' plane may fit at some focal length, and then decide it alone.
        say = np.square(np.tensordot(spread[ZOOM], jacobian, 1)).sum(axis=0)
        rest = _inverse_curvature(np.delete(jacobian, say.argmax(), axis=2))
        zoom_spread = math.inf if rest is None else rest[ZOOM, ZOOM]

    rotation, change = fit.shot[:9].reshape(3, 3), np.zeros((6, 6))
    change[:3, :3], change[3:, :3] = rotation, matches.unit * so3.hat(fit.pivot) @ rotation
    change[3:, 3:] = matches.unit * np.eye(3)
    return Uncertainty(
        math.sqrt(variance * spread[ZOOM, ZOOM]),
        variance * change @ spread[:ZOOM, :ZOOM] @ change.T,
        math.sqrt(decisive * zoom_spread),
        0.5 * decisive,
        spare == 1 and not noise_is_known,
    )


def find_doubt(
    matches: Matches, fit: JointFit, rivals: list[JointFit], measured: Uncertainty, status: Status
) -> tuple[Status, str] | None:
    """What is wrong with the focal length, if anything, when the pose has the given status."""
    if status not in (Status.OK, Status.AMBIGUOUS, Status.POORLY_CONSTRAINED):
        return None
    focal, reason = matches.focal_px(fit.shot), ""
    for rival in sorted(rivals, key=lambda other: -other.cost):
        distinct = abs(rival.shot[FLAT_ZOOM] - fit.shot[FLAT_ZOOM]) > max(measured.margin, 1e-3)
        if distinct and rival.converged and rival.cost < fit.cost + measured.cost_margin:
            reason = f"{matches.focal_px(rival.shot):.4g} px fits about as well as {focal:.4g} px"
    if not (measured.margin < _WIDEST_MARGIN and fit.converged):
        factor = math.exp(min(measured.margin, 10.0))
        size = f"by a factor of {factor:.1f}" if factor < 10 else "by any amount"
        reason = f"{focal:.4g} px may be off {size}"
    if not reason:
        return None
    status = status if status is Status.AMBIGUOUS else Status.POORLY_CONSTRAINED
    return status, _UNDETERMINED.format(reason=reason) + _UNCHECKED * measured.unchecked


def _decisive_excess(variance: float, spare: float, spread_px: float) -> float:
    """By how much a sum of squared errors must be larger to rule its shot out.

    A noise level that rests on few ``spare`` numbers may be far too low by luck. Hence Student's
    odds and, unless the data is evidently exact, the noise of a careful click at least.
    """
    clicked = spare < _FEW_SPARE and variance > (_EXACT * spread_px) ** 2
    variance = max(variance, ((_CLICK if clicked else _LEAST_NOISE) * spread_px) ** 2)
    log_odds = 2.0 * math.log(_DECISIVE_ODDS)
    return variance * (log_odds if spare == math.inf else spare * math.expm1(log_odds / spare))


def _inverse_curvature(jacobian: Array) -> Array | None:
    """Of (7, 2, n) derivatives; None if they leave some direction free."""
    rows = jacobian.reshape(FITTED, -1)
    curvature = rows @ rows.T
    if not (np.isfinite(curvature).all() and curvature.diagonal().all()):
        return None
    scale = curvature.diagonal() ** -0.5
    values, vectors = np.linalg.eigh(curvature * scale * scale[:, None])
    vectors *= scale[:, None]
    return (vectors / values) @ vectors.T if values[0] > 1e-14 else None
