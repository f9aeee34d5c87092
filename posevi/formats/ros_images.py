"""The pixels of ROS's ``Image`` and ``CompressedImage`` messages."""

import re
import struct
from typing import Any

import cv2
import numpy as np

from posevi.errors import InputError
from posevi.formats.images import Pixels, decode_image

_PLAIN = re.compile(r"(8U|16U|16S|32F|64F)C([134])?")
_NAMED = re.compile(r"(mono|rgba?|bgra?|bayer_(?:rggb|bggr|gbrg|grbg))(8|16)")
_TYPES = {"8U": "u1", "16U": "u2", "16S": "i2", "32F": "f4", "64F": "f8", "8": "u1", "16": "u2"}
_UYVY, _YUYV = (2, cv2.COLOR_YUV2BGR_UYVY), (2, cv2.COLOR_YUV2BGR_YUY2)
_CHANNELS = {  # the number of channels, and OpenCV's code for converting them to BGR
    **dict.fromkeys(("mono", "1"), (1, None)),
    **dict.fromkeys(("bgr", "3"), (3, None)),
    **dict.fromkeys(("bgra", "4"), (4, cv2.COLOR_BGRA2BGR)),
    "rgb": (3, cv2.COLOR_RGB2BGR),
    "rgba": (4, cv2.COLOR_RGBA2BGR),
    "bayer_rggb": (1, cv2.COLOR_BayerBG2BGR),  # OpenCV names a pattern after its second row
    "bayer_bggr": (1, cv2.COLOR_BayerRG2BGR),
    "bayer_gbrg": (1, cv2.COLOR_BayerGR2BGR),
    "bayer_grbg": (1, cv2.COLOR_BayerGB2BGR),
    **dict.fromkeys(("yuv422", "uyvy"), _UYVY),
    **dict.fromkeys(("yuv422_yuy2", "yuyv"), _YUYV),
}
_DEPTH_HEADER = struct.Struct("<iff")


def pixels_of(message: Any, name: str, colour: bool | None) -> Pixels:
    """Decode an image message at its own bit depth.

    ``colour`` chooses BGR (True), grey (False), or whichever was sent (None).
    """
    if hasattr(message, "format"):
        content = message.data.tobytes()
        if "compresseddepth" in message.format.lower():
            return _compressed_depth(content, message.format, name)
        return decode_image(content, name, colour)
    pixels = _raw(message, name)
    if colour is None or colour == (pixels.ndim == 3):
        return pixels
    if colour:
        return np.dstack([pixels] * 3)
    return cv2.cvtColor(pixels, cv2.COLOR_BGR2GRAY) if pixels.dtype.kind == "u" else pixels.mean(2)


def _raw(message: Any, name: str) -> Pixels:
    encoding = message.encoding
    if plain := _PLAIN.fullmatch(encoding.upper()):
        number, layout = _TYPES[plain[1]], plain[2] or "1"
    elif named := _NAMED.fullmatch(encoding.lower()):
        number, layout = _TYPES[named[2]], named[1]
    elif encoding.lower().startswith(("yu", "uy")) and encoding.lower() in _CHANNELS:
        number, layout = "u1", encoding.lower()
    else:
        raise InputError(
            f"The image {name} has the encoding {encoding!r}, which posevi does not read. "
            "Record it as mono8, bgr8 or 16UC1."
        )
    (channels, to_bgr), height, width = _CHANNELS[layout], message.height, message.width
    stored = np.dtype(f"{'>' if message.is_bigendian else '<'}{number}")
    row = width * channels * stored.itemsize
    step = message.step or row
    if not height * width or step < row or len(message.data) < height * step:
        raise InputError(f"The image {name} has too few bytes for {width}×{height} {encoding}.")
    rows = np.ascontiguousarray(message.data[: height * step].reshape(height, step)[:, :row])
    pixels = rows.view(stored).astype(number).reshape(height, width, channels)
    try:
        pixels = pixels if to_bgr is None else cv2.cvtColor(pixels, to_bgr)
    except cv2.error:
        raise InputError(f"The image {name} cannot be {width}×{height} {encoding}.") from None
    return pixels[..., 0] if pixels.shape[2] == 1 else pixels


def _compressed_depth(content: bytes, format: str, name: str) -> Pixels:
    """Decode a ``compressedDepth`` image, which is a header followed by a PNG.

    Floating-point depth is stored as quantised inverse depth, with its parameters in the header.
    """
    if "rvl" in format.lower():
        raise InputError(f"The depth image {name} is compressed with RVL. Record it raw or as PNG.")
    has_header = not content.startswith(b"\x89PNG")
    pixels = decode_image(content[_DEPTH_HEADER.size * has_header :], name, None)
    if not (has_header and format.upper().startswith("32F")):
        return pixels
    _, numerator, offset = _DEPTH_HEADER.unpack_from(content)
    with np.errstate(all="ignore"):
        return np.where(pixels > 0, numerator / (pixels.astype("f4") - offset), np.nan).astype("f4")
