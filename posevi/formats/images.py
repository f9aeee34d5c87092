"""Image files, checked before they are decoded."""

import io
import struct
import warnings
import zlib

import cv2
import numpy as np
from numpy.typing import NDArray

from posevi.errors import InputError
from posevi.formats.file_tree import Layer, read_file
from posevi.formats.text import MEGABYTE

Image = NDArray[np.uint8]

MAX_IMAGE_BYTES = 200 * MEGABYTE
MAX_IMAGE_PIXELS = 50_000_000  # KITTI's images have half a million
_OTHER_FORMATS = ("JPEG", "BMP", "PPM", "TIFF", "WEBP")
_PNG_START = b"\x89PNG\r\n\x1a\n\x00\x00\x00\x0dIHDR"


def read_image(file: Layer, *, colour: bool = False) -> Image:
    """An 8-bit image: (H, W) grey, or (H, W, 3) BGR with ``colour``."""
    content = read_file(file, MAX_IMAGE_BYTES)
    if not content.startswith(_PNG_START):
        return _decode_other(content, str(file), colour)
    checked = np.frombuffer(checked_png(content, str(file)), np.uint8)
    image = cv2.imdecode(checked, cv2.IMREAD_COLOR if colour else cv2.IMREAD_GRAYSCALE)
    if image is None:
        raise _damaged(str(file), "corrupt")
    return np.asarray(image, np.uint8)


def checked_png(content: bytes, name: str) -> bytearray:
    """Only the chunks with pixels, all verified: libpng prints its complaints to the terminal."""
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


def _decode_other(content: bytes, name: str, colour: bool) -> Image:
    """By Pillow, which refuses a truncated JPEG where OpenCV fills it with grey."""
    import PIL.Image

    try:
        with warnings.catch_warnings(action="ignore"):
            opened = PIL.Image.open(io.BytesIO(content), formats=_OTHER_FORMATS)
        _check_size(name, *opened.size)
        deep = opened.mode.startswith("I")  # 16 bits, which convert would clip
        shallow = PIL.Image.fromarray((np.array(opened) >> 8).astype(np.uint8)) if deep else opened
        pixels = np.array(shallow.convert("RGB" if colour else "L"))
    except InputError:
        raise
    except PIL.Image.DecompressionBombError as error:
        raise _too_large(name, "far") from error
    except PIL.UnidentifiedImageError as error:
        raise _damaged(name, "not a PNG or JPEG image" if content else "empty") from error
    except (OSError, ValueError, SyntaxError) as error:
        raise _damaged(name, "truncated or corrupt") from error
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
