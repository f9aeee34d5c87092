"""Which data set is meant: the given one, ``KITTI_ROOT``, ``data/``, or else the demo drive."""

import os
from pathlib import Path

from posevi.datasets.demo.drive import DemoDrive
from posevi.datasets.layouts.kitti.drive import Drive
from posevi.datasets.layouts.kitti.roots import choose, drives_at, listed
from posevi.datasets.sequence import Sequence
from posevi.errors import InputError
from posevi.formats.file_tree import OnDisk
from posevi.runtime.storage import expand_home

DEFAULT_FOLDER = Path("data")


def open_sequence(data: Path | None, seq: str | None, *, colour: bool | None = None) -> Sequence:
    """Without ``seq``, the first with such images. Without ``colour``, grey if that is there."""
    drives = find_drives(data)
    drive = choose(drives, seq, lambda drive: drive.has_camera(colour))
    if not drive.has_images and (usable := [other for other in drives if other.has_images]):
        raise InputError(f"{drive} has no images. Choose among {listed(usable)}.")
    return Sequence(drive, colour)


def configured_path(data: Path | None) -> Path | None:
    """``data``, else ``KITTI_ROOT``, else ``data/`` if it holds anything; None means the demo."""
    if data is not None:
        return Path(data)
    if root := os.environ.get("KITTI_ROOT"):
        return expand_home(root)
    return DEFAULT_FOLDER if _holds_data(DEFAULT_FOLDER) else None


def find_drives(data: Path | None) -> list[Drive]:
    """Every drive, with images or not. A configured path that is wrong never means the demo."""
    path = configured_path(data)
    if path is None:
        return [DemoDrive()]
    if data is not None:
        return drives_at(path, str(data))
    if path is DEFAULT_FOLDER:
        return drives_at(path, f"{path}/ (used when there is no --data)")
    return drives_at(path, f"{path} (from KITTI_ROOT)")


def _holds_data(folder: Path) -> bool:
    """Any archive or folder counts, except posevi's example. So does a link that leads nowhere."""
    return (folder.is_symlink() and not folder.exists()) or any(
        name.lower().endswith(".zip") or OnDisk(folder / name).size() is None
        for name in OnDisk(folder).names()
        if name != "example" and not name.startswith(".")
    )
