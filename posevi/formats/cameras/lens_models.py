"""The names that tools give to lens models, both those that posevi supports and others."""

import re

from posevi.errors import InputError
from posevi.formats.cameras.entries import FISHEYE_FLAG, MODEL, Entries, Entry, matching
from posevi.formats.structured import plain_key
from posevi.formats.text import quoted

# Kalibr names a projection and a distortion, such as ``pinhole`` with ``equidistant``, or ``ds``
# with ``none``. Of several models that a file names, the one that comes last here is used.
_MODELS = {
    "pinhole": "(simple)?pinhole|perspective|rectified|none|(pinhole)?(plumbbob|rational"
    "(polynomial)?|radtan[458]?|radialtangential8?|(full)?opencv|(simple)?radial|"
    "(modified|inverse)?brown(conrady)?)",
    "fisheye": "(pinhole)?((opencv)?fisheye|equi(distant)?|kannalabrandt[48]?|kb[48])",
    "double_sphere": "ds|doublesphere",
    "eucm": "eucm|(extended|enhanced)unified",
    "omni": "omni",  # without distortion, a special case of the double sphere
    "ucm": "ucm",  # a special case of the EUCM
}
_OTHER_LENSES = (
    ".*(fisheye|omni|fov|spher|equirect|division|ftheta|unified|scaramuzza|prism|kannala).*"
    "|mei|atan"
)
# The name of a camera product: it has a brand, or a number too long to be a count of coefficients.
_PRODUCT = (
    "(?!.*(radial|radtan|poly|rational|brown|equi|pinhole|opencv|pano|180|360))"
    "(.*[0-9]{3}|zed|oak|(intel)?realsense|(azure)?kinect|orbbec|logitech|basler|flir|raspberry"
    "|(apple)?ip(hone|ad)|gopro|dji|canon|nikon|sony).*"
)
_REALSENSE = dict(  # rs2_distortion, where a file has its number
    enumerate(["none", "brown", "inverse_brown_conrady", "ftheta", "brown", "kannala_brandt4"])
)
_NO = ("0", "0.0", "false", "no", "off")


def stated_model(entries: Entries) -> tuple[str | None, list[str]]:
    """The key of `_MODELS` that the file names, if any, and notes on what was assumed."""
    found = [entry for layer in entries.layers for entry in matching(MODEL, layer)]
    found += [entry for entry in entries.find("projection") if str(entry.value).isalpha()]
    found = [entry for entry in found if not _is_other_data(entry)]
    names = [_name(entry, entries) for entry in found]
    stated = {_model_named(name) for name in names} - {None}
    notes = []
    for entry, name in zip(found, names, strict=True):
        if _model_named(name):
            continue
        is_text = entry.short == "model" and isinstance(entry.value, str)
        is_product = is_text and not name.isdigit() and re.fullmatch(_PRODUCT, name)
        may_be_a_product = is_product or _may_be_a_product(entry, entries, bool(stated))
        if re.fullmatch(_OTHER_LENSES, name) or not may_be_a_product:
            shown = entry.value if isinstance(entry.value, str) else name
            raise InputError(
                f"{entries.place}: the lens model {quoted(shown)} is not supported. Calibrate as "
                "plumb_bob, rational_polynomial, equidistant, ds or eucm; "
                f"if {quoted(entry.key)} is not about the lens, remove it."
            )
        if is_product and not stated:
            notes.append(f"The model {quoted(entry.value)} was taken for a make, not a lens model.")
    if "inversebrownconrady" in names and any(entries.numbers("coeffs|d")):
        notes.append("inverse_brown_conrady was read as plumb_bob, as librealsense projects it.")
    is_vins = any(entry.key == "model_type" for entry in found)  # there, the flag enables a mask
    for flag in entries.find(FISHEYE_FLAG):
        if not (is_vins or isinstance(flag.value, dict | list)):
            stated.add("pinhole" if str(flag.value).lower() in _NO else "fisheye")
    return next((model for model in reversed(_MODELS) if model in stated), None), notes


def _is_other_data(entry: Entry) -> bool:
    """Whether the key ``model`` holds something else, as in ``model: [[X, Y, Z], ...]``."""
    return entry.key.lower() == "model" and isinstance(entry.value, dict | list)


def _name(entry: Entry, entries: Entries) -> str:
    """The normalised model name, without a prefix such as that of ``RS2_DISTORTION_NONE``."""
    text = "?" if isinstance(entry.value, dict | list) else str(entry.value).removesuffix(".0")
    if re.fullmatch("[0-5]", text) and entries.find("ppx"):
        text = _REALSENSE[int(text)]
    return re.sub("^(rs2)?distortion|^(camera|lens)model(id)?", "", plain_key(text)) or "?"


def _model_named(name: str) -> str | None:
    return next((model for model, names in _MODELS.items() if re.fullmatch(names, name)), None)


def _may_be_a_product(entry: Entry, entries: Entries, lens_is_named: bool) -> bool:
    """Whether an unknown value may be no lens model, as in ``type: camera``, ``model: D435``."""
    is_own = any(entry is own for own in entries.layers[0])
    if entry.key.lower() == "type" or entry.short == "modelname":
        return True
    if entry.key.lower() in ("model", "model_type") and not is_own:
        return True
    return lens_is_named and entry.short in ("model", "type")
