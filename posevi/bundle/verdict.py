"""Whether an adjusted bundle may be trusted, and what to tell the user."""

from typing import NamedTuple

import numpy as np

from posevi.bundle.result import root_mean_square
from posevi.bundle.selection import Selection
from posevi.geometry import Array
from posevi.pnp.status import Status


class Findings(NamedTuple):
    errors: Array
    selection: Selection
    unseen: int  # the number of observations with a weight whose view cannot see the point
    pieces: int  # the number of components that can move against each other
    converged: bool
    iterations: int
    robust: bool


def judge(found: Findings, max_error_px: float) -> tuple[Status, str]:
    """The first fault's status, and a sentence for each fault."""
    used, weak = found.selection.used, np.flatnonzero(found.selection.weak_views)
    count, rms = np.count_nonzero(used), root_mean_square(found.errors, used)
    faults: list[tuple[Status, str]] = []
    if found.unseen:
        # A user who asks for a robust loss expects some wrong observations.
        tolerated = found.robust and found.unseen < count
        faults.append(
            (
                Status.OK if tolerated else Status.BEHIND_CAMERA,
                f"In {found.unseen} of {len(used)} observations the point lies behind the camera "
                "or outside the lens model's range, and they were left out: check those matches"
                + (", and that the poses are cam_from_world." if found.unseen > count else "."),
            )
        )
    if not count:
        advice = "Nothing to adjust: a free view needs 3 points that another view sees too."
        faults.append((Status.TOO_FEW_POINTS, advice))
        return faults[0][0], " ".join(text for _, text in faults)
    if len(weak):
        names = ", ".join(map(str, weak[:5])) + (", ..." if len(weak) > 5 else "")
        advice = (
            f"{'View' if len(weak) == 1 else 'Views'} {names} saw fewer than 3 distinct points "
            "that others see too, and did not move: add observations, or fix or remove such views."
        )
        faults.append((Status.POORLY_CONSTRAINED, advice))
    if found.pieces > 1:
        advice = (
            f"The scene is in {found.pieces} pieces that share no point. Each was adjusted on "
            "its own: add matches between them."
        )
        faults.insert(0, (Status.DEGENERATE, advice))
    if not found.converged:
        advice = f"No convergence after {found.iterations} steps: allow more, or start closer."
        faults.insert(0, (Status.NO_CONVERGENCE, advice))
    poor = 2 * np.count_nonzero(used & (found.errors > max_error_px)) > count
    if found.converged and (poor if found.robust else rms > max_error_px):
        advice = "That is a poor fit: check the cameras, the order of x and y, and the start" + (
            "." if found.robust else ", or use a robust loss against wrong matches."
        )
        faults.insert(0, (Status.POOR_FIT, advice))
    fit = f"{count} observations fit to {rms:.3g} px."
    status = next((status for status, _ in faults if status is not Status.OK), Status.OK)
    return status, " ".join([fit, *(text for _, text in faults)])
