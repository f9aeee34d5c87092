"""Copying some frames of one drive out of remote archives into a folder."""

import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import requests

from posevi.datasets.downloads.remote_zip import RemoteArchive
from posevi.datasets.frame_numbers import describe, within
from posevi.datasets.layouts.kitti.drive import Drive
from posevi.datasets.layouts.kitti.raw import DATE, DRIVE, RawDrive
from posevi.datasets.layouts.kitti.roots import drives_in, roots
from posevi.datasets.opening import choose, listed
from posevi.errors import InputError
from posevi.formats.cameras.kitti import parse_calibration
from posevi.formats.file_tree import (
    MAX_TEXT_BYTES,
    InArchive,
    Layer,
    OnDisk,
    Tree,
    checked_size,
    read_file,
)
from posevi.formats.images import MAX_IMAGE_BYTES
from posevi.runtime.storage import write_atomically

_SEQUENCE = re.compile(r"\d\d")


@dataclass(frozen=True)
class Transfer:
    archive: RemoteArchive
    member: str
    destination: Path
    size: int

    def run(self) -> bool:
        """Copy the member. Return False if an equivalent file is already there."""
        present = OnDisk(self.destination)
        checksum = self.archive.files[self.member].CRC
        if present.size() == self.size and zlib.crc32(read_file(present, self.size)) == checksum:
            return False
        content = self.archive.download(self.member)
        if self.destination.name == "calib.txt" and _loses_lidar(present, content):
            return False
        write_atomically(self.destination, content)
        return True


@dataclass(frozen=True)
class Plan:
    name: str
    frames: list[int]
    transfers: list[Transfer]


@contextmanager
def planned(urls: list[str], seq: str | None, span: slice, target: Path) -> Iterator[Plan]:
    """Read the archives' indexes, and yield a plan that is valid while they stay connected."""
    with requests.Session() as session:
        archives = [RemoteArchive(url, session) for url in urls]
        tops = [top for archive in archives for top in _tops(archive)]
        drive, frames = _selection(Tree(tuple(tops)), seq, span)
        texts = [copy for file in drive.text_files() for copy in file.copies()]
        data = [files.file(frame) for frame in frames for files in drive.frame_files()]
        limits = dict.fromkeys(texts, MAX_TEXT_BYTES) | dict.fromkeys(data, MAX_IMAGE_BYTES)
        transfers = [_transfer(file, limit, tops, target) for file, limit in limits.items() if file]
        yield Plan(drive.name, frames, transfers)


def _tops(archive: RemoteArchive) -> list[Layer]:
    if tops := list(roots(InArchive(archive))):
        return tops
    raise InputError(
        f"{archive.label} holds neither KITTI odometry sequences nor raw drives. Check the link."
    )


def _selection(root: Tree, seq: str | None, span: slice) -> tuple[Drive, list[int]]:
    """Choose the drive and its frames.

    Only names of KITTI's own form are accepted, so that an archive cannot choose the paths that are
    written.
    """
    drives = [d for d in drives_in(root) if _SEQUENCE.fullmatch(d.name) or DRIVE.fullmatch(d.name)]
    if drives:
        drive = choose(drives, seq, lambda drive: bool(within(_offered(drive), span)))
        return drive, _frames(drive, span, drives)
    for date in filter(DATE.fullmatch, sorted(root.names())):
        # An archive that holds only one date's calibration.
        return RawDrive(f"{date}_drive_0000_sync", root / date), []
    raise InputError("The archives hold no KITTI sequence. Check the links.")


def _frames(drive: Drive, span: slice, among: list[Drive]) -> list[int]:
    """The drive's frames in ``span``. It is empty only if the archives hold no frames at all."""
    frames, others = within(_offered(drive), span), list(filter(_offered, among))
    if frames or not others:
        return frames
    if drive not in others:
        raise InputError(
            f"The archives hold no frames of sequence {drive.name}. Choose among {listed(others)}."
        )
    raise InputError(
        f"Sequence {drive.name} has no frames in that range. "
        f"Choose among {describe(_offered(drive))}."
    )


def _offered(drive: Drive) -> list[int]:
    return sorted({frame for files in drive.frame_files() for frame in files.names})


def _transfer(file: Layer, limit: int, tops: list[Layer], target: Path) -> Transfer:
    assert isinstance(file, InArchive) and isinstance(file.archive, RemoteArchive)
    top = max((f"{top}/" for top in tops if str(file).startswith(f"{top}/")), key=len)
    destination = target / str(file).removeprefix(top)
    if not destination.parent.resolve().is_relative_to(target.resolve()):
        raise InputError(
            f"{destination} would lie outside {target}, through a link. "
            "Give the folder that the link leads to as --out."
        )
    return Transfer(file.archive, file.path, destination, checked_size(file, limit))


def _loses_lidar(present: OnDisk, incoming: bytes) -> bool:
    """Whether an image archive's calib.txt would replace one that has Tr."""
    try:
        old, new = (
            parse_calibration(content, str(present)).cam0_from_lidar
            for content in (read_file(present, MAX_TEXT_BYTES), incoming)
        )
    except InputError:
        return False
    return old is not None and new is None
