import struct
import tracemalloc
import zlib

import cv2
import numpy as np
import pytest

from posevi import InputError
from posevi.formats.file_tree import OnDisk
from posevi.formats.images import read_image, to_grey
from tests.datasets import made_up


@pytest.fixture
def read(tmp_path):
    def from_bytes(content, **options):
        (tmp_path / "image").write_bytes(content)
        return read_image(OnDisk(tmp_path / "image"), **options)

    return from_bytes


def encoded(suffix, image):
    return cv2.imencode(suffix, image)[1].tobytes()


def chunk(kind, body=b""):
    return struct.pack(">I", len(body)) + kind + body + struct.pack(">I", zlib.crc32(kind + body))


def png_of(width, height, data, extra=b""):
    header = chunk(b"IHDR", struct.pack(">IIBBBBB", width, height, 8, 0, 0, 0, 0))
    return b"\x89PNG\r\n\x1a\n" + header + extra + chunk(b"IDAT", data) + chunk(b"IEND")


@pytest.mark.parametrize("suffix", [".png", ".jpg", ".bmp", ".tiff"])
def test_formats_come_as_grey_or_bgr(read, suffix):
    content = encoded(suffix, np.full((8, 9, 3), (200, 100, 20), np.uint8))
    assert read(content, colour=True)[4, 4] == pytest.approx((200, 100, 20), abs=2)
    assert read(content).shape == (8, 9) and read(content)[4, 4] == pytest.approx(87, abs=3)


@pytest.mark.parametrize("suffix", [".png", ".tiff"])
def test_sixteen_bits_are_scaled_down(read, suffix):
    assert read(encoded(suffix, np.full((4, 4), 0x8000, np.uint16)))[0, 0] == 128


@pytest.mark.parametrize("suffix", [".png", ".jpg"])
def test_truncation_anywhere_is_refused_quietly(read, suffix, capfd):
    content = encoded(suffix, made_up.picture(0, 0))
    for length in range(0, len(content) - 8, 7):
        with pytest.raises(InputError, match="download it again"):
            read(content[:length])
    assert capfd.readouterr() == ("", "")


def test_a_flipped_bit_is_refused_quietly(read, capfd):
    for position in range(0, len(made_up.png(0, 0)), 5):
        content = bytearray(made_up.png(0, 0))
        content[position] ^= 4
        with pytest.raises(InputError):
            read(content)
    assert capfd.readouterr() == ("", "")


def test_a_bad_colour_profile_is_passed_over_quietly(read, capfd):
    content = png_of(3, 2, zlib.compress(bytes(8)), chunk(b"iCCP", b"sRGB\0\0nonsense"))
    assert read(content).shape == (2, 3)
    assert capfd.readouterr() == ("", "")


def test_huge_images_are_refused_from_their_headers(read):
    jpeg = bytearray(encoded(".jpg", made_up.picture(0, 0)))
    bombs = [png_of(30_000, 30_000, zlib.compress(bytes(10**6)))]
    for side in (11_000, 60_000):
        struct.pack_into(">HH", jpeg, jpeg.index(b"\xff\xc0") + 5, side, side)
        bombs.append(bytes(jpeg))
    for bomb in bombs:
        with pytest.raises(InputError, match="120 megapixels"):
            read(bomb)


def test_huge_files_are_refused_unread(tmp_path):
    with (tmp_path / "huge.png").open("wb") as file:
        file.truncate(300_000_000)
    tracemalloc.start()
    with pytest.raises(InputError, match="limit of 200 MB"):
        read_image(OnDisk(tmp_path / "huge.png"))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1e6


def test_twelve_bits_in_sixteen_are_not_left_dark(read):
    assert read(encoded(".png", np.full((4, 4), 0x800, np.uint16)))[0, 0] == 128


@pytest.mark.parametrize(
    ("scale", "dtype"),
    [(1, "u1"), (1, "i8"), (4, "u2"), (16, ">u2"), (256, "u2"), (1 / 256, "f4"), (1 / 64, "f8")],
)
def test_arrays_and_files_of_any_depth_follow_one_rule(read, scale, dtype):
    grey = np.arange(240).reshape(12, 20)
    deep = (grey * scale).astype(dtype)
    assert np.array_equal(to_grey(deep, "It"), grey)
    assert np.array_equal(to_grey(np.dstack([deep] * 3), "It"), grey)
    if dtype in ("u1", "u2", "f4"):
        assert np.array_equal(read(encoded(".tiff", deep)), grey)


def test_a_hot_pixel_does_not_darken_the_image():
    deep = np.full((100, 100), 0x800, np.uint16)
    deep[0, 0] = 0xFFFF
    assert to_grey(deep, "It")[0, :2].tolist() == [255, 128]


@pytest.mark.parametrize("given", [None, np.zeros((0, 4)), np.zeros((4, 4, 2)), np.eye(4) > 0])
def test_an_array_that_is_no_image_is_refused(given):
    with pytest.raises(InputError, match="It must be a grey or BGR array"):
        to_grey(given, "It")


def test_heic_is_named(read):
    with pytest.raises(InputError, match=r"HEIC\. Export it as JPEG"):
        read(b"\0\0\0\x18ftypheic" + bytes(40))
