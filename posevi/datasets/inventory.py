"""What a recording holds, what it lacks, and what is wrong with it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import TypeVar

from posevi.datasets.frame_numbers import describe
from posevi.datasets.recording import RGBD, Hints, Recording
from posevi.datasets.sequence import Sequence
from posevi.errors import InputError
from posevi.formats.cameras.calibrated import size_warning
from posevi.geometry import RectifiedRig

Part = TypeVar("Part")


@dataclass
class Inventory:
    name: str
    location: str
    source: str
    # A pair counts only if both images exist.
    frames: dict[str, list[int]] = field(default_factory=dict)
    calibrated: bool = False
    lacks: dict[str, str] = field(default_factory=dict)  # each missing part, and its download
    problems: list[str] = field(default_factory=list)
    baseline_m: float | None = None
    depth_scale: float | None = None

    def attempt(self, read: Callable[[], Part]) -> Part | None:
        try:
            return read()
        except InputError as error:
            if str(error) not in self.problems:
                self.problems.append(str(error))
            return None


def take_inventory(recording: Recording, hints: Hints) -> Inventory:
    """List the images and scans, parse the text files, and check a few of the images."""
    found = Inventory(recording.name, str(recording.location), recording.source)
    for kind in found.attempt(lambda: recording.kinds) or ():
        found.frames[kind] = found.attempt(partial(_pairs, recording, kind, found)) or []
    for colour in (False, True) if len(found.frames) > 1 else (None,):
        if recording.has_images(colour):
            found.attempt(partial(_open, recording, colour, hints, found))
    if lidar := found.attempt(recording.lidar):
        found.frames["lidar"] = sorted(lidar.files.frames)
        if found.frames["lidar"]:
            found.attempt(lidar.cam0_from_lidar)
    times, truth = found.attempt(recording.times), found.attempt(partial(recording.truth, hints))
    found.frames["times"] = [] if times is None else list(range(len(times)))
    found.frames["truth"] = truth.frames if truth else []
    found.frames["interpolated"] = sorted(truth.interpolated) if truth else []
    downloads = recording.downloads.items()
    found.lacks = {part: archive for part, archive in downloads if not found.frames.get(part)}
    return found


def _pairs(recording: Recording, kind: str, found: Inventory) -> list[int]:
    pair = recording.pair(kind)
    for stream, other in ((pair.left, pair.partner), (pair.partner, pair.left)):
        if missing := set(other.frames) - set(stream.frames):
            partner = "the other sensor" if kind == RGBD else "the other camera"
            found.problems.append(
                f"{stream} lacks frames {describe(missing)}, which {partner} has."
            )
    return sorted(set(pair.left.frames) & set(pair.partner.frames))


def _open(recording: Recording, colour: bool | None, hints: Hints, found: Inventory) -> None:
    sequence = Sequence(recording, colour, hints)
    found.calibrated, found.depth_scale = True, sequence.depth_scale
    found.baseline_m = found.baseline_m or getattr(sequence.rig, "baseline_m", None)
    # The demo is not checked, because its images may not be rendered yet.
    if isinstance(sequence.rig, RectifiedRig) and recording.source != "demo":
        left, first = recording.pair(recording.kind_for(colour)).left, sequence.frames[0]
        shape = left.pixels(first, False).shape
        if doubt := size_warning(sequence.camera, shape, left.label(first)):
            found.problems.append(doubt)
