import struct
import tracemalloc
import zipfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import numpy as np
import pytest

from posevi import InputError
from posevi.datasets import open_sequence
from posevi.formats import file_tree as tree
from tests.datasets import made_up


def archive_of(folder, members, method=zipfile.ZIP_DEFLATED):
    return made_up.pack({"a.zip": members}, folder, method) / "a.zip"


def test_only_the_members_needed_are_read(tmp_path, monkeypatch):
    made_up.pack(made_up.odometry_archives(), tmp_path)
    opened, original = [], zipfile.ZipFile.open

    def noting(archive, member):
        opened.append(member.filename.removeprefix("dataset/sequences/"))
        return original(archive, member)

    monkeypatch.setattr(zipfile.ZipFile, "open", noting)
    open_sequence(tmp_path / "data_odometry_gray.zip", "04").stereo(2)
    assert opened == ["04/calib.txt", "04/image_0/000002.png", "04/image_1/000002.png"]


def test_threads_share_an_archive(tmp_path):
    sequence = open_sequence(made_up.pack(made_up.odometry_archives(), tmp_path), "00")
    frames = sequence.frames * 40
    with ThreadPoolExecutor(4) as pool:
        assert tuple(image[0, 0] for image in pool.map(sequence.left, frames)) == frames


def test_members_larger_than_one_read_come_whole(tmp_path):
    for size in (0, 1_000_000, 2_500_001):
        top = tree.open_archive(archive_of(tmp_path, {"x": b"7" * size}))
        assert tree.read_file(top / "x", 10**7) == b"7" * size


def test_a_decompression_bomb_is_refused_whatever_size_it_states(tmp_path):
    path = archive_of(tmp_path, {"bomb": bytes(40_000_000)})
    tracemalloc.start()
    with pytest.raises(InputError, match="limit of 20 MB"):
        tree.read_file(tree.open_archive(path) / "bomb", 20_000_000)
    content = bytearray(path.read_bytes())
    struct.pack_into("<I", content, content.index(b"PK\x01\x02") + 24, 1000)
    path.write_bytes(content)
    with pytest.raises(InputError, match="CRC"):
        tree.read_file(tree.open_archive(path) / "bomb", 20_000_000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5e6


def test_methods_that_inflate_without_bound_are_refused(tmp_path):
    path = archive_of(tmp_path, {"x": b"text"}, zipfile.ZIP_BZIP2)
    with pytest.raises(InputError, match="other than deflate"):
        tree.read_file(tree.open_archive(path) / "x", 100)


def test_a_huge_table_of_contents_is_refused(tmp_path):
    with (tmp_path / "a.zip").open("wb") as file:
        file.seek(10**8)
        file.write(struct.pack("<4s4H2IH", b"PK\x05\x06", 0, 0, 9, 9, 10**8, 0, 0))
    with pytest.raises(InputError, match=r"table of contents.*40 MB"):
        tree.open_archive(tmp_path / "a.zip")


def test_a_damaged_archive_never_gives_a_wrong_image(tmp_path):
    members = made_up.odometry_archives(["00"], [1])["data_odometry_gray.zip"]
    path, rng, intact = archive_of(tmp_path, members), np.random.default_rng(0), 0
    sound = np.frombuffer(path.read_bytes(), np.uint8)
    for _ in range(300):
        damaged = sound.copy()
        damaged[rng.integers(-500, 300, 2)] = rng.integers(0, 256, 2)
        path.write_bytes(damaged)
        with suppress(InputError):
            assert np.array_equal(open_sequence(path, "00").left(1), made_up.picture(1, 0))
            intact += 1
    assert 0 < intact < 300


@pytest.mark.parametrize(
    "names",
    [
        ["2.png", "a2.png", "a10.png", "b1.png"],
        ["t9.75.png", "t10.25.png", "t10.5.png"],
        ["999999999999999998.png", "999999999999999999.png", "1000000000000000000.png"],
    ],
)
def test_numbers_in_names_are_sorted_by_value(names):
    assert sorted([*names[1:], names[0]], key=tree.natural_key) == names
