"""Two rules of Windows' file system, imposed on Linux for the length of a test."""

import os
from contextlib import suppress
from pathlib import Path

import pytest

_DESCRIPTORS = Path("/proc/self/fd")


def lock_open_files(monkeypatch):
    """A file that this process has open can be neither renamed, replaced nor deleted."""
    if not _DESCRIPTORS.is_dir():
        pytest.skip("needs Linux's list of open files")

    def guarded(function):
        def call(*paths, **options):
            for descriptor in list(_DESCRIPTORS.iterdir()):
                with suppress(FileNotFoundError):
                    if str(descriptor.readlink()) in map(os.path.abspath, paths):
                        raise PermissionError(13, "The file is being used by another process")
            return function(*paths, **options)

        return call

    for name in ("replace", "rename", "unlink"):
        monkeypatch.setattr(os, name, guarded(getattr(os, name)))
    monkeypatch.setattr("posevi.runtime.storage._RETRY_AFTER_S", (0.01, 0.05))


def deny_writing(monkeypatch, folder):
    """Nothing can be created in ``folder``, though `os.access` says otherwise.

    The test fails if a hundred attempts are made.
    """
    attempts = []

    def guarded(function):
        def call(path, *arguments, **options):
            if not isinstance(path, int) and Path(path).is_relative_to(folder):
                attempts.append(path)
                assert len(attempts) < 100, "it keeps trying"
                raise PermissionError(13, "Access is denied")
            return function(path, *arguments, **options)

        return call

    class WindowsOs:
        name = "nt"

        def __getattr__(self, name):
            return getattr(os, name)

    monkeypatch.setattr("tempfile._os", WindowsOs())
    for owner, name in ((os, "open"), (os, "mkdir"), (Path, "open")):
        monkeypatch.setattr(owner, name, guarded(getattr(owner, name)))
