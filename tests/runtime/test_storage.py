import tempfile

import pytest

from posevi.errors import InputError
from posevi.runtime import storage
from posevi.runtime.storage import atomic_path, cache_folder, check_writable, write_atomically
from tests import windows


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


def test_a_folder_that_windows_protects_is_given_up_at_once(tmp_path, monkeypatch):
    (tmp_path / "posevi/kernels").mkdir(parents=True)
    for name in ("POSEVI_CACHE", "XDG_CACHE_HOME"):
        monkeypatch.setenv(name, str(tmp_path))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setattr(storage, "_last_resort", storage._last_resort.__wrapped__)
    windows.deny_writing(monkeypatch, tmp_path)
    with pytest.raises(InputError, match="Access is denied"):
        check_writable(tmp_path / "overlay.png")
    with pytest.raises(InputError, match="No writable cache"):
        cache_folder("kernels")


def test_a_file_that_is_open_on_windows_is_waited_for_and_then_named(tmp_path, monkeypatch):
    write_atomically(path := tmp_path / "poses.csv", "old")
    windows.lock_open_files(monkeypatch)
    with path.open() as held:
        with pytest.raises(InputError, match=r"poses\.csv is read-only, or open in another"):
            write_atomically(path, "new")
        monkeypatch.setattr(storage.time, "sleep", lambda seconds: held.close())
        write_atomically(path, "new")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["new"]
