"""Formatting the phrases and numbers that several commands print."""

import math

from posevi.geometry import Array


def counted(count: int, noun: str) -> str:
    return f"{count} {plural(noun, count)}"


def plural(noun: str, count: int) -> str:
    return noun if count == 1 else f"{noun}s"


def length_in_words(metres: float) -> str:
    """A length to about three digits, in millimetres or metres."""
    if metres < 0.9995:
        return f"{1000 * metres:.{0 if metres >= 0.09995 else 1}f} mm"
    return f"{metres:,.{2 if metres < 9.995 else 1}f} m"


def vector_in_words(values: Array, decimals: int) -> str:
    return "(" + ", ".join(f"{value:z.{decimals}f}" for value in values.ravel()) + ")"


def decimals_for(sd: float) -> int:
    """The decimals, from 3 to 9, that show a value down to its standard deviation."""
    return min(max(math.ceil(-math.log10(sd)), 3), 9) if 0 < sd < math.inf else 3


def rig_in_words(found: dict[str, float] | None) -> str:
    """Describe the rig's correction, given `Misalignment.summary` or None if there is none."""
    if found is None:
        return "taken as calibrated"
    if not found["steps"]:
        return "taken as calibrated, since this motion cannot check it"
    if all(abs(found[f"{part}_px"]) <= 2 * found[f"{part}_sd_px"] for part in ("offset", "edge")):
        return "the images agree with its calibration"
    return (
        "the right image lies {centre:.2f} px off its calibration in the middle and {side:.2f} px "
        "at the sides, which was corrected"
    ).format(centre=abs(found["offset_px"]), side=abs(found["offset_px"] + found["edge_px"]))
