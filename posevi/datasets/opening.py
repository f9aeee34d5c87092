"""Finding and opening a recording: the given one, ``KITTI_ROOT``, ``data/``, or the demo drive."""

import os
import zipfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

from posevi.datasets.layouts import LAYOUTS, bags, folders
from posevi.datasets.layouts.kitti import roots
from posevi.datasets.recording import NO_HINTS, Hints, Recording
from posevi.datasets.sequence import Sequence
from posevi.datasets.series import is_video
from posevi.errors import InputError
from posevi.formats.file_tree import Layer, OnDisk, Tree, open_archive
from posevi.runtime.storage import expand_home

DEFAULT_FOLDER = Path("data")

_DEEPEST = 3  # levels of folders to search, as in euroc/machine_hall/MH_01_easy
_MAX_ENTRIES = 500  # a folder with more holds images, not recordings
_TAR = (".tar", ".tgz", ".gz", ".xz", ".bz2")
_WHAT_TO_GIVE = (
    "Give a folder with the images in it or below it, a zip archive of one, a video, or a ROS bag."
)

Kind = TypeVar("Kind", bound=Recording)


def open_sequence(
    data: Path | None, seq: str | None, *, colour: bool | None = None, hints: Hints = NO_HINTS
) -> Sequence:
    """Open the sequence ``seq``, by default the first that has suitable images.

    ``colour`` chooses between KITTI's grey and colour cameras.
    """
    recordings = find_recordings(data, hints)
    recording = choose(recordings, seq, lambda one: one.has_images(colour))
    if not recording.has_images() and (usable := [r for r in recordings if r.has_images()]):
        raise InputError(f"{recording} has no images. Choose among {listed(usable)}.")
    return Sequence(recording, colour, hints)


def configured_path(data: Path | None) -> Path | None:
    """``data``, else ``KITTI_ROOT``, else ``data/`` if it holds anything; None means the demo."""
    if data is not None:
        return Path(data)
    if root := os.environ.get("KITTI_ROOT"):
        return expand_home(root)
    return DEFAULT_FOLDER if _holds_data(DEFAULT_FOLDER) else None


def find_recordings(data: Path | None, hints: Hints = NO_HINTS) -> list[Recording]:
    """Find at least one recording, or raise. A wrong path never falls back to the demo drive."""
    path = configured_path(data)
    if data is None and hints.images:
        raise InputError("--images is relative to --data. For the current folder, add --data .")
    if path is None:
        from posevi.datasets.demo.drive import DemoDrive

        return [DemoDrive()]
    shown = f"{path}/ (used when there is no --data)" if path is DEFAULT_FOLDER else str(path)
    if data is None and path is not DEFAULT_FOLDER:
        shown += " (from KITTI_ROOT)"
    path = expand_home(path)
    if not path.exists():
        raise InputError(f"The data set {shown} does not exist. {_WHAT_TO_GIVE}")
    if hints.images and path.is_file() and (is_video(path.name) or path.suffix in bags.SUFFIXES):
        raise InputError(f"--images names files in a folder or an archive, and {shown} is neither.")
    if path.is_file() and is_video(path.name):
        return [folders.from_video(path, hints)]
    place, name = _place_of(path, hints)
    if hints.images:
        return [folders.from_flags(Tree((place,)), name, hints)]
    if hints.side_by_side and (one := folders.last_resort(Tree((place,)), name, hints)):
        return [one]
    if found := _at(place, name, hints):
        return found
    if one := folders.last_resort(Tree((place,)), name, hints):
        return [one]
    raise InputError(f"No recording in {shown}. {_WHAT_TO_GIVE}")


def choose(recordings: list[Kind], seq: str | None, suits: Callable[[Kind], bool] = bool) -> Kind:
    """The one that ``--seq`` names, or else the first that ``suits``, with images if possible."""
    if seq is None:
        suitable = list(filter(suits, recordings)) or recordings
        return next((one for one in suitable if one.has_images()), suitable[0])
    seq = str(seq).strip()
    exact = [one for one in recordings if one.name == seq]
    named = exact or [one for one in recordings if one.answers_to(seq)]
    named = [one for one in named if one.has_images()] or named[:1]
    # The only recording is used whatever ``seq`` is, since its folder may have been renamed.
    if len(recordings) == 1 and not recordings[0].name[:1].isdecimal():
        return recordings[0]
    if len(named) > 1:
        raise InputError(f"Sequence {seq} could be any of {listed(named)}. Give the full name.")
    if not named and recordings[0].source == "demo":
        raise InputError(
            f"No data set is configured, and the demo drive has only sequence 00, not {seq}. "
            "Give KITTI's folder with --data or KITTI_ROOT."
        )
    if not named:
        usable = [one for one in recordings if one.has_images()] or recordings
        raise InputError(f"The data set has no sequence {seq}. Choose among {listed(usable)}.")
    return named[0]


def listed(recordings: list[Kind]) -> str:
    names = [one.name for one in recordings]
    return ", ".join(names if len(names) <= 24 else [*names[:3], "...", names[-1]])


def _place_of(path: Path, hints: Hints) -> tuple[Layer, str]:
    """Open a folder, bag or archive, and give the name for a recording at that very path."""
    full = Path(os.path.abspath(path))  # noqa: PTH100 - resolve would give a link another name
    if full.name == "mav0" and not hints.images:
        return OnDisk(path.parent if path.name == "mav0" else full.parent), full.parent.name
    if not path.is_file() or path.suffix in bags.SUFFIXES:
        return OnDisk(path), full.name
    if path.suffix.lower() == ".zip" or zipfile.is_zipfile(path):
        return open_archive(path), full.stem
    if path.suffix.lower() in _TAR:
        raise InputError(f"{path} is a tar archive. Unpack it, and give its folder.")
    raise InputError(f"{path} is a single file, not a recording. {_WHAT_TO_GIVE}")


def _at(place: Layer, name: str, hints: Hints) -> list[Recording]:
    """Find KITTI's drives and other recordings.

    Of two with one name, prefer the one with images.
    """
    drives = [] if place.size() is not None else roots.drives_at(place, hints.camera)
    is_drive = any(str(drive.location) == str(place) and drive.has_images() for drive in drives)
    is_kittis = is_drive or (drives and roots.is_kittis(name))
    others = [] if is_kittis else list(_others(place, name, hints, 0))
    if others and not any(drive.has_images() for drive in drives):
        drives = []  # such as a folder of poses that only looks like KITTI's
    by_name: dict[str, Recording] = {drive.name: drive for drive in drives}
    for other in others:
        same = by_name.get(other.name)
        if same is None or not same.has_images():
            by_name[other.name] = other
        elif same.source != "kitti":
            other.name = str(other.location)
            by_name[other.name] = other
    return list(by_name.values())


def _others(place: Layer, name: str, hints: Hints, depth: int) -> Iterator[Recording]:
    for find in LAYOUTS:
        if recording := find(Tree((place,)), name, hints):
            yield recording
            return
    found = list(_below(place, hints, depth))
    if len(found) == 1 and isinstance(found[0], folders.Folders):  # as in walk/images/left
        found[0].search_also(place)
    yield from found


def _below(place: Layer, hints: Hints, depth: int) -> Iterator[Recording]:
    names = sorted(place.names())
    for child in names if depth < _DEEPEST and len(names) <= _MAX_ENTRIES else ():
        if roots.is_kittis(child):
            continue
        inner = place / child
        if isinstance(inner, OnDisk) and child.lower().endswith(".zip") and inner.path.is_file():
            with suppress(InputError):  # the search for KITTI has reported a broken archive
                yield from _others(open_archive(inner.path), inner.path.stem, hints, depth)
        else:
            yield from _others(inner, child, hints, depth + 1)


def _holds_data(folder: Path) -> bool:
    """Whether a folder holds an archive or a subfolder other than posevi's example.

    A broken symbolic link also counts, so that it is reported instead of ignored.
    """
    return (folder.is_symlink() and not folder.exists()) or any(
        name.lower().endswith((".zip", *bags.SUFFIXES)) or OnDisk(folder / name).size() is None
        for name in OnDisk(folder).names()
        if name != "example"
    )
