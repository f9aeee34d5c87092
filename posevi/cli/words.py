"""Phrases that several commands print."""


def counted(count: int, noun: str) -> str:
    return f"{count} {plural(noun, count)}"


def plural(noun: str, count: int) -> str:
    return noun if count == 1 else f"{noun}s"


def length_in_words(metres: float) -> str:
    """To about three digits, in the unit that suits."""
    if metres < 0.9995:
        return f"{1000 * metres:.{0 if metres >= 0.09995 else 1}f} mm"
    return f"{metres:,.{2 if metres < 9.995 else 1}f} m"


def rig_in_words(found: dict[str, float] | None) -> str:
    """What was done about the rig, from `Misalignment.summary` or None if none was estimated."""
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
