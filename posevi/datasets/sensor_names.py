"""Which folders or topics are a stereo pair, or colour and depth, going by their names."""

import re
from collections.abc import Collection

from posevi.datasets.recording import RGBD, STEREO

_NUMBERED_CAMERA = re.compile(
    r"(?:^|cam|camera|image|img|infra(?:red)?|ir|fisheye|view)[_ -]?(\d{1,2})(?!\d)"
)
_DEPTH = re.compile(r"depth")
_REGISTERED = re.compile(r"align|regist")
_FOR_THE_EYE = re.compile(r"vis|colou?rmap|colou?ri[sz]ed|colou?red|conf|mask|preview")
_COLOUR = (r"rgb|colou?r", r"image|img|frame|gr[ae]y|mono|left|infra|cam")  # the likelier first


def choose_sensors(names: Collection[str], depth: str | None) -> tuple[str, str, str] | None:
    """The kind of pair and its two names. Stereo comes first, unless ``depth`` asks for images."""
    stereo, rgbd = _stereo(names), _colour_and_depth(names)
    if rgbd and (depth == "image" or not stereo):
        return RGBD, *rgbd
    return stereo and (STEREO, *stereo)


def likeness(one: str, other: str) -> int:
    """How many letters two names start with alike."""
    pairs = enumerate(zip(one, other, strict=False))
    return next((count for count, (a, b) in pairs if a != b), min(len(one), len(other)))


def _colour_and_depth(names: Collection[str]) -> tuple[str, str] | None:
    """The depth that is registered, if there are several, and the colour named most like it."""
    usable = [name for name in sorted(names) if not _FOR_THE_EYE.search(_last_part(name))]
    depths = [name for name in usable if _DEPTH.search(name.lower())]
    if not depths:
        return None
    depth = max(depths, key=lambda name: bool(_REGISTERED.search(name.lower())))
    for pattern in _COLOUR:
        if colours := [n for n in usable if n not in depths and re.search(pattern, n.lower())]:
            return max(colours, key=lambda name: likeness(name, depth)), depth
    return None


def _stereo(names: Collection[str]) -> tuple[str, str] | None:
    """Two names that differ only in their side, or else in their camera's number."""
    known = {name.lower(): name for name in sorted(names) if not _DEPTH.search(name.lower())}
    for right_of in (_right_by_side, _right_by_number):
        for left, name in known.items():
            if (right := right_of(left)) != left and right in known:
                return name, known[right]
    return None


def _right_by_side(name: str) -> str:
    return re.sub(r"(?<![a-z])(cam|img|image)?l(?![a-z])", r"\1r", name.replace("left", "right"))


def _right_by_number(name: str) -> str:
    found = list(_NUMBERED_CAMERA.finditer(name))
    if not found:
        return name
    start, end = found[-1].span(1)
    return f"{name[:start]}{int(name[start:end]) + 1:0{end - start}d}{name[end:]}"


def _last_part(name: str) -> str:
    return name.lower().rpartition("/")[2]
