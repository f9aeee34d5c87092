import struct
from types import SimpleNamespace

import cv2
import numpy as np
import pytest

from posevi import InputError
from posevi.formats.ros_images import pixels_of

BGR = np.full((4, 6, 3), (200, 100, 20), np.uint8)


def raw(pixels, encoding, padding=0):
    rows = np.frombuffer(pixels.tobytes(), np.uint8).reshape(len(pixels), -1)
    rows = np.pad(rows, ((0, 0), (0, padding)))
    big = pixels.dtype.byteorder == ">"
    fields = {"height": 4, "width": 6, "step": rows.shape[1], "data": rows.ravel()}
    return SimpleNamespace(encoding=encoding, is_bigendian=big, **fields)


def compressed(content, format):
    return SimpleNamespace(format=format, data=np.frombuffer(content, np.uint8))


def mosaic(pattern):
    levels = [dict(zip("bgr", BGR[0, 0], strict=True))[letter] for letter in pattern]
    return np.tile(np.reshape(levels, (2, 2)), (2, 3))


@pytest.mark.parametrize(
    ("pixels", "encoding"),
    [
        (BGR, "bgr8"),
        (BGR, "8UC3"),
        (BGR[..., ::-1], "rgb8"),
        (cv2.cvtColor(BGR, cv2.COLOR_BGR2RGBA), "rgba8"),
        (cv2.cvtColor(BGR, cv2.COLOR_BGR2BGRA), "bgra8"),
        (cv2.cvtColor(BGR, cv2.COLOR_BGR2YUV_UYVY), "yuv422"),
        (cv2.cvtColor(BGR, cv2.COLOR_BGR2YUV_YUY2), "yuv422_yuy2"),
        *((mosaic(one), f"bayer_{one}8") for one in ("rggb", "bggr", "gbrg", "grbg")),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_colours_come_as_bgr_or_grey(pixels, encoding):
    message = raw(pixels, encoding, padding=2)
    assert pixels_of(message, "", True)[2, 3] == pytest.approx(BGR[0, 0], abs=2)
    assert pixels_of(message, "", False)[2, 3] == pytest.approx(87, abs=2)


@pytest.mark.parametrize(
    ("dtype", "encoding"), [(">u2", "16UC1"), ("<u2", "mono16"), (">f4", "32FC1")]
)
def test_deep_values_are_kept_in_either_byte_order(dtype, encoding):
    values = (np.arange(24).reshape(4, 6) * 1000).astype(dtype)
    assert np.array_equal(pixels_of(raw(values, encoding), "", None), values)


def test_compressed_depth_comes_in_its_own_unit():
    png = cv2.imencode(".png", np.array([[0, 4000]], np.uint16))[1].tobytes()
    content = struct.pack("<iff", 0, 10100, -1050) + png
    whole = pixels_of(compressed(content, "16UC1; compressedDepth png"), "", None)
    floating = pixels_of(compressed(content, "32FC1; compressedDepth"), "", None)
    assert whole.tolist() == [[0, 4000]] and np.isnan(floating[0, 0]) and floating[0, 1] == 2


def test_what_cannot_be_read_is_named():
    for message, words in (
        (raw(BGR, "nv21"), "encoding 'nv21'"),
        (raw(BGR[..., 0], "bgr8"), "too few bytes"),
        (compressed(bytes(20), "16UC1; compressedDepth rvl"), "RVL"),
    ):
        with pytest.raises(InputError, match=words):
            pixels_of(message, "", None)
