"""What to do about a target's pose that cannot be trusted.

The solver's reason is kept. Its remedy speaks of points and thresholds, so one for targets takes
its place. That is chosen by the size of the errors, which tells a small target from a wrong lens.
"""

import re
from dataclasses import replace

from posevi.locating.location import Location
from posevi.locating.targets.fitting import EXPECTED_NOISE_PX, max_error_px
from posevi.locating.targets.unknown_lens import is_focal_uncertain
from posevi.pnp import Status

# A message's first clause, with a label such as "Poor fit: " if it has one.
_REASON = re.compile(r"([A-Z][a-z ]{,12}: )?.*?(?=: |\. |\.$)")
_MISFIT_PX = 5 * EXPECTED_NOISE_PX
_LARGE_ERROR = 0.005  # as a share of the target's extent in the picture

_CHECK_CAMERA = "Check that the calibration is this camera's, and that the print is flat."
_CHECK_RIG = (
    "Check the calibrations, that the rig's file is in the target's unit, and that the inputs are "
    "in its order and simultaneous."
)
_GIVE_CAMERA = "Give the camera's calibration, and check that the print is flat."
_COME_NEARER = (
    "The distance is about right, but not the tilt. "
    "Come nearer, see the target at a slant, or place several markers in a layout file."
)
_VAGUE_FOCAL = (
    "This view cannot tell the focal length from the distance. "
    "Give the camera's calibration, or see the target from nearer and at a slant."
)
_LOOSE_FIT = "The error is large for a printed target, so the pose may be further off than stated."


def advised(part: Location) -> Location:
    """A solved part, with a message that suits a target."""
    check = _CHECK_CAMERA if part.focal_sd_px is None else _GIVE_CAMERA
    if part._views and part._views.seen_by.min() < part._views.seen_by.max():
        check = _CHECK_RIG
    is_vague = is_focal_uncertain(part)
    if part.ok and part.rms_px > max_error_px(part, _LARGE_ERROR):
        part = replace(part, notes=(*part.notes, f"{_LOOSE_FIT} {check}"))
    if part.ok and is_vague:
        return replace(part, status=Status.POORLY_CONSTRAINED, message=_VAGUE_FOCAL)
    if part.ok:
        return part
    reason = (_REASON.match(part.message) or [part.message])[0]
    reason = reason.replace("max_error_px", f"the limit of {max_error_px(part):.3g} px")
    # The target is in view, so if its points seem out of view, it is the lens that does not fit.
    if part.status == Status.BEHIND_CAMERA:
        part, reason = replace(part, status=Status.POOR_FIT), f"Poor fit: {reason}"
    if_it_fits = _VAGUE_FOCAL if is_vague else _COME_NEARER
    return replace(part, message=f"{reason}. {if_it_fits if part.rms_px < _MISFIT_PX else check}")
