"""Reading image files safely, and converting images of any bit depth to 8 bits."""

import io
import math
import struct
import warnings
import zlib
from tokenize import TokenError
from typing import Any

import cv2
import numpy as np
from numpy.typing import ArrayLike, NDArray

from posevi.errors import InputError
from posevi.formats.file_tree import Layer, read_file
from posevi.formats.text import MEGABYTE

Image = NDArray[np.uint8]
Pixels = NDArray[Any]  # (H, W) or (H, W, 3) BGR, in the data type that was stored

IMAGE_SUFFIXES = ("png", "jpg", "jpeg", "tif", "tiff", "bmp", "pgm", "ppm", "webp")
ARRAY_SUFFIX = "npy"  # only depth images may be arrays
MAX_IMAGE_BYTES = 200 * MEGABYTE
MAX_IMAGE_PIXELS = 120_000_000  # phones store up to 108 million
_OTHER_FORMATS = ("JPEG", "BMP", "PPM", "TIFF", "WEBP")
_PNG_START = b"\x89PNG\r\n\x1a\n\x00\x00\x00\x0dIHDR"
_HEIC_BRANDS = (b"ftypheic", b"ftypheix", b"ftypmif1")
_TIFF_STARTS, _TIFF_BITS = (b"II*\0", b"MM\0*"), 258
_CHANNELS = {True: cv2.IMREAD_COLOR, False: cv2.IMREAD_GRAYSCALE, None: cv2.IMREAD_ANYCOLOR}


def read_image(file: Layer, *, colour: bool = False) -> Image:
    """An 8-bit image: (H, W) grey, or (H, W, 3) BGR with ``colour``."""
    return to_8_bit(decode_image(read_file(file, MAX_IMAGE_BYTES), str(file), colour))


def to_grey(given: ArrayLike, name: str) -> Image:
    """An 8-bit grey copy of a caller's grey, BGR or BGRA array. ``name`` is for messages."""
    pixels = np.asarray(given)
    channels = pixels.shape[2] if pixels.ndim == 3 else 1
    is_image = pixels.ndim in (2, 3) and channels in (1, 3, 4) and pixels.dtype.kind in "fiu"
    if not (is_image and pixels.size):
        found = "None" if given is None else f"{pixels.dtype} of shape {pixels.shape}"
        raise InputError(
            f"{name} must be a grey or BGR array, (H, W) or (H, W, 3) as from cv2.imread, "
            f"not {found}."
        )
    if channels == 1:  # copied, because a live camera may reuse its buffer
        return to_8_bit(pixels.reshape(pixels.shape[:2]).copy())
    bgr = to_8_bit(np.ascontiguousarray(pixels[:, :, :3]))
    return np.asarray(cv2.cvtColor(bgr, cv2.COLOR_BGR2GRAY), np.uint8)


def decode_image(content: bytes, name: str, colour: bool | None) -> Pixels:
    """Decode an image at its stored bit depth.

    ``colour`` chooses BGR (True), grey (False), or whichever was stored (None).
    """
    if content.startswith(_PNG_START):
        return _by_opencv(checked_png(content, name), name, colour)
    if content[4:12] in _HEIC_BRANDS:
        raise InputError(f"The image {name} is HEIC. Export it as JPEG.")
    return _by_pillow(content, name, colour)


def decode_array(content: bytes, name: str) -> Pixels:
    """Decode an image that NumPy saved as ``.npy``. Pickled objects are never loaded."""
    stream, npy = io.BytesIO(content), np.lib.format
    try:
        with warnings.catch_warnings(action="ignore"):
            old = npy.read_magic(stream) == (1, 0)
            read_header = npy.read_array_header_1_0 if old else npy.read_array_header_2_0
            stored, by_columns, kind = read_header(stream)
    except (ValueError, TypeError, LookupError, SyntaxError, TokenError) as error:
        raise _damaged(name, "not a NumPy array" if content else "empty") from error
    shape = tuple(side for side in stored if side != 1)  # networks write (1, H, W) or (H, W, 1)
    if kind.kind not in "fiu" or len(shape) != 2 or min(shape) < 0:
        raise InputError(
            f"{name} holds {kind.name} values of shape {stored}. "
            "Save one real number for each pixel, as an (H, W) array."
        )
    _check_size(name, shape[1], shape[0])
    if len(content) - stream.tell() < math.prod(shape) * kind.itemsize:
        raise _damaged(name, "truncated")
    values = np.frombuffer(content, kind, math.prod(shape), stream.tell())
    return values.reshape(shape, order="F" if by_columns else "C").astype(
        kind.newbyteorder("="), "C"
    )


def white_level(pixels: Pixels) -> float:
    """The value that stands for white: the next power of two above all but a few hot pixels.

    The data type does not tell it, because sensors store 10, 12 or 14 bits in 16. A power of two
    stays the same from frame to frame, which a stretch to the brightest pixel would not. For
    integer images it is at least 256.
    """
    brightest = float(np.percentile(np.nan_to_num(pixels[::2, ::2], posinf=0), 99.9))
    if pixels.dtype.kind == "f":
        return 2.0 ** math.ceil(math.log2(brightest)) if brightest > 0 else 1.0
    return 2.0 ** max(int(brightest).bit_length(), 8)


def to_8_bit(pixels: Pixels, white: float | None = None) -> Image:
    """Scale ``white``, by default the image's `white_level`, to 256. 8-bit images are unchanged."""
    if pixels.dtype == np.uint8:
        return pixels
    levels, white = pixels, white or white_level(pixels)
    if pixels.dtype != np.uint16:
        levels = np.nan_to_num(pixels.astype(np.float64)).clip(0, white)
    return np.asarray(cv2.convertScaleAbs(levels, alpha=256 / white), np.uint8)


def checked_png(content: bytes, name: str) -> bytearray:
    """Verify a PNG's checksums, and return it with only the chunks that the pixels need.

    Otherwise libpng would print its errors and warnings to the terminal.
    """
    view, start, kind = memoryview(content), 8, b""
    kept = bytearray(view[:start])
    while kind != b"IEND":
        end = start + 12 + int.from_bytes(view[start : start + 4])
        if end > len(content):
            raise _damaged(name, "truncated")
        if zlib.crc32(view[start + 4 : end - 4]) != int.from_bytes(view[end - 4 : end]):
            raise _damaged(name, "corrupt")
        kind = bytes(view[start + 4 : start + 8])
        if kind == b"IHDR":
            _check_size(name, *struct.unpack_from(">II", content, len(_PNG_START)))
        if kind in (b"IHDR", b"PLTE", b"IDAT", b"IEND"):
            kept += view[start:end]
        start = end
    return kept


def _by_opencv(content: bytes | bytearray, name: str, colour: bool | None) -> Pixels:
    try:
        image = cv2.imdecode(
            np.frombuffer(content, np.uint8), cv2.IMREAD_ANYDEPTH | _CHANNELS[colour]
        )
    except cv2.error:
        image = None
    if image is None:
        raise _damaged(name, "corrupt")
    return image


def _by_pillow(content: bytes, name: str, colour: bool | None) -> Pixels:
    """Decode with Pillow, which refuses a truncated JPEG that OpenCV would fill with grey.

    Colour TIFFs of more than 8 bits go to OpenCV, because Pillow does not support them.
    """
    import PIL.Image

    try:
        with warnings.catch_warnings(action="ignore"):
            opened = PIL.Image.open(io.BytesIO(content), formats=_OTHER_FORMATS)
            _check_size(name, *opened.size)
            opened.load()
        deep, grey = opened.mode[0] in "IF", opened.mode[0] in "IFL1"
        if not grey and max(getattr(opened, "tag_v2", {}).get(_TIFF_BITS, [8])) > 8:
            return _by_opencv(content, name, colour)
        colour = not grey if colour is None else colour
        pixels = np.array(opened if deep else opened.convert("RGB" if colour else "L"))
    except InputError:
        raise
    except PIL.Image.DecompressionBombError as error:
        raise _too_large(name, "far") from error
    except PIL.UnidentifiedImageError as error:
        if content.startswith(_TIFF_STARTS):
            return _by_opencv(content, name, colour)
        raise _damaged(name, "not a PNG, JPEG or TIFF image" if content else "empty") from error
    except (OSError, ValueError, SyntaxError) as error:
        raise _damaged(name, "truncated or corrupt") from error
    if deep:
        pixels = pixels.astype(pixels.dtype.newbyteorder("="))
        return np.dstack([pixels] * 3) if colour else pixels
    return pixels[..., ::-1].copy() if colour else pixels


def _check_size(name: str, width: int, height: int) -> None:
    if not width * height:
        raise _damaged(name, "corrupt")
    if width * height > MAX_IMAGE_PIXELS or max(width, height) > 32_000:
        raise _too_large(name, f"{width}×{height} pixels,")


def _too_large(name: str, size: str) -> InputError:
    return InputError(
        f"The image {name} is {size} over the limit of {MAX_IMAGE_PIXELS // 10**6} megapixels "
        "and 32,000 pixels a side. Scale it down, and its calibration with it."
    )


def _damaged(name: str, fault: str) -> InputError:
    return InputError(f"The image {name} is {fault}. Copy or download it again.")
