"""What a drive holds, what it lacks, and which download has that."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import TypeVar

from posevi.datasets.frame_numbers import describe
from posevi.datasets.layouts.kitti.drive import COLOUR, GREY, Drive, FrameFiles
from posevi.errors import InputError
from posevi.formats.cameras.image_size import doubt_about_size
from posevi.formats.images import read_image
from posevi.geometry import RectifiedRig

Part = TypeVar("Part")


@dataclass
class Inventory:
    name: str
    location: str
    frames: dict[str, list[int]]  # by part; for grey and colour, those with both images
    calibrated: bool
    lacks: dict[str, str] = field(default_factory=dict)  # a part, and the download that has it
    problems: list[str] = field(default_factory=list)


def take_inventory(drive: Drive) -> Inventory:
    """Lists the images and scans, parses the text files, and checks each pair's first image."""
    problems: list[str] = []

    def attempt(read: Callable[[], Part]) -> Part | None:
        try:
            return read()
        except InputError as error:
            problems.append(str(error))
            return None

    grey, colour = (_pairs(drive, cameras, problems) for cameras in (GREY, COLOUR))
    rig = attempt(lambda: drive.rig(bool(colour and not grey))) if drive.has_images else None
    if rig and drive.source != "demo":  # whose images would have to be rendered
        for left, _ in (GREY, COLOUR):
            if doubt := attempt(partial(_doubt_about_first, drive.images[left], rig)):
                problems.append(doubt)
    if drive.scans.names:
        attempt(drive.cam0_from_lidar)
    times, truth = attempt(drive.times), attempt(drive.truth)
    frames = {
        "grey": grey,
        "colour": colour,
        "lidar": sorted(drive.scans.names),
        "times": [] if times is None else list(range(len(times))),
        "truth": truth.frames if truth else [],
        "interpolated": sorted(truth.interpolated) if truth else [],
    }
    lacks = {part: archive for part, archive in drive.downloads.items() if not frames[part]}
    problems = list(dict.fromkeys(problems))
    return Inventory(drive.name, str(drive.folder), frames, rig is not None, lacks, problems)


def _pairs(drive: Drive, cameras: tuple[int, int], problems: list[str]) -> list[int]:
    left, right = (drive.images[camera] for camera in cameras)
    for files, partner in ((left, right), (right, left)):
        if missing := partner.names.keys() - files.names.keys():
            problems.append(
                f"{files.folder} lacks frames {describe(missing)}, which the other camera has."
            )
    return sorted(left.names.keys() & right.names.keys())


def _doubt_about_first(images: FrameFiles, rig: RectifiedRig) -> str | None:
    file = images.file(min(images.names, default=0))
    return doubt_about_size(rig.camera, read_image(file).shape, str(file)) if file else None
