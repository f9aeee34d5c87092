"""Finding KITTI's drives in a folder or an archive, at whichever level the user points."""

import logging
import os
import re
from collections.abc import Iterator
from pathlib import Path

from posevi.datasets.layouts.kitti.drive import Drive
from posevi.datasets.layouts.kitti.odometry import OdometryDrive
from posevi.datasets.layouts.kitti.raw import DATE, DRIVE, RawDrive
from posevi.datasets.layouts.kitti.unrectified import UnrectifiedDrive
from posevi.errors import InputError
from posevi.formats.file_tree import Layer, OnDisk, Tree, open_archive

_WRAPPER = re.compile(r"dataset|.*(kitti|odometry|raw).*", re.IGNORECASE)
_ARCHIVE = re.compile(r"data_odometry_|\d{4}_\d\d_\d\d_(calib|drive)")
_SEQUENCE_CONTENTS = {"image_0", "image_1", "image_2", "image_3", "velodyne"}
_DEEPEST_ROOT = 4


def drives_at(place: Layer, calibrations: tuple[Path, ...] = ()) -> list[Drive]:
    """The drives in a folder or an archive, which may be above or below KITTI's root folder.

    Raw drives also look for their calibration files at, or beside, the paths in ``calibrations``.
    """
    drives = _drives_at(place)
    for drive in drives:
        if isinstance(drive, RawDrive):
            drive.search_also(calibrations)
    return drives


def _drives_at(place: Layer) -> list[Drive]:
    if not isinstance(place, OnDisk):
        layers = tuple(roots(place))
        return drives_in(Tree(layers)) if layers else []
    return _below_root(place.path) or _loose_sequences(place.path) or drives_in(_merged(place.path))


def is_kittis(name: str) -> bool:
    """Whether a folder or an archive has one of KITTI's own names."""
    return bool(name == "sequences" or _ARCHIVE.match(name))


def drives_in(root: Tree) -> list[Drive]:
    """The drives under a root that holds ``sequences`` and ``poses``, or raw data's dates."""
    sequences, poses = root / "sequences", root / "poses"
    names = {name for name in sequences.names() if (sequences / name).names()}
    names |= {name[:2] for name in poses.names() if re.fullmatch(r"\d\d\.txt", name)}
    drives: list[Drive] = [
        OdometryDrive(name, sequences / name, poses) for name in sorted(names) if name
    ]
    for date in filter(DATE.fullmatch, sorted(root.names())):
        drives += _drives_of_day(root / date)
    return drives


def _drives_of_day(day: Tree) -> list[Drive]:
    return [_raw_drive(name, day) for name in sorted(day.names()) if DRIVE.fullmatch(name)]


def _raw_drive(name: str, day: Tree) -> Drive:
    return (UnrectifiedDrive if name.endswith("_extract") else RawDrive)(name, day)


def roots(place: Layer, depth: int = 0) -> Iterator[Layer]:
    """The roots of KITTI's layouts at or below ``place``, in folders and in archives."""
    names = sorted(place.names())
    is_root = any(name in ("sequences", "poses") or DATE.fullmatch(name) for name in names)
    if is_root:
        yield place
    for name in names if depth < _DEEPEST_ROOT else ():
        if isinstance(place, OnDisk) and name.lower().endswith(".zip"):
            yield from _archive_roots(place.path / name)
        elif name == "dataset" or (not is_root and (depth == 0 or _WRAPPER.fullmatch(name))):
            yield from roots(place / name, depth + 1)


def _archive_roots(path: Path) -> Iterator[Layer]:
    """The roots in one archive. A broken one is only a warning, so that others can be used."""
    try:
        yield from roots(OnDisk(path) if path.is_dir() else open_archive(path))
    except InputError as error:
        logging.getLogger("posevi").warning("Skipping an archive: %s", error)


def _below_root(path: Path) -> list[Drive]:
    """The drives if ``path`` is below a root: one drive, ``sequences``, or a date."""
    full = Path(os.path.abspath(path))  # noqa: PTH100 - resolve would follow links out of the root
    here, above = Tree((OnDisk(path),)), Tree((OnDisk(full.parent),))
    in_sequences = full.parent.name == "sequences"
    if DRIVE.fullmatch(full.name) and not any(map(DATE.fullmatch, here.names())):
        return [_raw_drive(full.name, above)]
    if here.names() & _SEQUENCE_CONTENTS and ("calib.txt" in here.names() or in_sequences):
        return [OdometryDrive(full.name, here, Tree((OnDisk(full.parent.parent / "poses"),)))]
    if full.name == "sequences":
        return [drive for drive in drives_in(above) if isinstance(drive, OdometryDrive)]
    drives = _drives_of_day(here)  # the date's folder may have any name
    is_unpacked_archive = any(drive.name[:10] in drive.folder.names() for drive in drives)
    return [] if is_unpacked_archive else drives


def _loose_sequences(path: Path) -> list[Drive]:
    """Sequence folders that were copied out of ``sequences``."""
    here = Tree((OnDisk(path),))
    numbers = [] if "sequences" in here.names() else sorted(filter(str.isdecimal, here.names()))
    names = [name for name in numbers if (here / name).names() & _SEQUENCE_CONTENTS]
    return [OdometryDrive(name, here / name, here / "poses") for name in names]


def _merged(path: Path) -> Tree:
    """Overlay the archives under ``path``, unpacked or not, as one tree.

    Raises if two separate copies of the data set hold the same sequence, because they must not be
    mixed.
    """
    layers = tuple(roots(OnDisk(path)))
    owners: dict[str, Layer] = {}
    for layer in layers:
        if isinstance(layer, OnDisk) and not _ARCHIVE.search(str(layer)):
            for drive in drives_in(Tree((layer,))):
                if drive.has_images() and owners.setdefault(drive.name, layer) is not layer:
                    raise InputError(
                        f"Both {owners[drive.name]} and {layer} hold sequence {drive.name}. "
                        "Give one of them."
                    )
    return Tree(layers)
