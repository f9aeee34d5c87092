import bz2
import gzip

import numpy as np
import pytest

from posevi import InputError
from posevi.formats import text
from posevi.formats.bal import read_bal, write_bal

# One view, turned a quarter about z, and two points.
TEXT = (
    b"1 2 2\n0 1 -3.5 4\n0 0 1e1 2\n0 0 1.5707963267948966 0.5 0 -1 500 0.1 0.01\n1 2 -9 0 0 -4\n"
)


def test_its_axes_and_lens_become_ours(tmp_path):
    (tmp_path / "a.txt").write_bytes(TEXT)
    problem = read_bal(tmp_path / "a.txt")
    p = -np.array([-2 + 0.5, 1]) / -10
    theirs = 500 * (1 + 0.1 * p @ p + 0.01 * (p @ p) ** 2) * p
    ours = problem.cameras[0].project(problem.cam_from_world[0].apply(problem.points3d[:1]))
    assert ours[0] == pytest.approx(theirs * (1, -1))
    assert problem.point.tolist() == [1, 0] and problem.points2d[0].tolist() == [-3.5, -4]


@pytest.mark.parametrize("packer", [None, bz2, gzip])
def test_it_is_written_as_it_was_read(tmp_path, packer):
    (tmp_path / "a").write_bytes(packer.compress(TEXT) if packer else TEXT)
    write_bal(tmp_path / "b", read_bal(tmp_path / "a"))
    written = (packer.decompress if packer else bytes)((tmp_path / "b").read_bytes())
    assert list(map(float, written.split())) == pytest.approx(list(map(float, TEXT.split())))


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"", "three counts"),
        (b"0.5 1 2 3", "three counts"),
        (TEXT[:-4], "call for 26"),
        (TEXT + b"7", "goes on beyond the 26"),
        (b"1 1 9e9 0", "by its counts, is larger than the limit of 8,000 MB"),
        (TEXT.replace(b"1e1", b"nan"), "line 3"),
        (b"x,y,z\n1,2,3", "line 1"),
        (TEXT.replace(b"0 0 1e1", b"0 2 1e1"), "line 3: there is no view 0 with point 2"),
        (TEXT.replace(b"500", b"-500"), "view 0: Focal"),
        (bz2.compress(TEXT)[:-9], "cut short"),
    ],
)
def test_a_bad_file_is_refused_with_the_place(tmp_path, content, words):
    (tmp_path / "a.txt").write_bytes(content)
    with pytest.raises(InputError, match=words):
        read_bal(tmp_path / "a.txt")


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_any_encoding_line_ending_and_chunking_is_read(tmp_path, monkeypatch, encoding, pack):
    monkeypatch.setattr(text, "_FIRST_CHUNK", 45)
    monkeypatch.setattr(text, "MEGABYTE", 7)
    (tmp_path / "a").write_bytes(pack(TEXT.decode().strip().replace("\n", "\r\n").encode(encoding)))
    problem = read_bal(tmp_path / "a")
    assert problem.points2d.tolist() == [[-3.5, -4], [10, -2]]
    assert problem.points3d.tolist() == [[1, 2, -9], [0, 0, -4]]


@pytest.mark.parametrize(
    ("filler", "words"), [(b"0 ", "goes on"), (b"\n ", "goes on"), (b"00", "line 6")]
)
def test_unpacking_stops_soon_after_the_counted_numbers(tmp_path, filler, words):
    """The file's end is damaged, which only a reader that went that far would report."""
    (tmp_path / "a.gz").write_bytes(gzip.compress(TEXT + filler * 2_000_000, 1)[:-9])
    with pytest.raises(InputError, match=words):
        read_bal(tmp_path / "a.gz")
