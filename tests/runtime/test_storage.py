import pytest

from posevi.errors import InputError
from posevi.runtime.storage import atomic_path, cache_folder, write_atomically


def test_an_interrupted_write_keeps_the_old_file_and_leaves_no_scratch(tmp_path):
    path = tmp_path / "new" / "poses.txt"
    write_atomically(path, "old")
    with pytest.raises(KeyboardInterrupt), atomic_path(path) as scratch:
        scratch.write_text("half")
        raise KeyboardInterrupt
    assert [file.read_text() for file in path.parent.iterdir()] == ["old"]


def test_an_unwritable_place_is_explained(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="a file stands where a folder is needed"):
        write_atomically(tmp_path / "file" / "poses.txt", "text")


def test_the_cache_moves_on_from_a_place_that_cannot_be_written(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("POSEVI_CACHE", str(tmp_path / "file"))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    assert cache_folder("kernels") == tmp_path / "cache" / "posevi" / "kernels"
