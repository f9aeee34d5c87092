"""``posevi info``: what a data set holds and lacks."""

from collections import defaultdict
from dataclasses import asdict

from posevi.cli import console, options
from posevi.datasets.frame_numbers import describe, runs
from posevi.datasets.inventory import Inventory, take_inventory
from posevi.datasets.opening import choose, find_recordings
from posevi.datasets.recording import NO_HINTS

_PARTS = {
    "grey": "grey pairs",
    "colour": "colour pairs",
    "lidar": "lidar scans",
    "times": "times",
    "truth": "ground truth",
}


def info(data: options.Data = None, seq: options.Seq = None, as_json: options.Json = False) -> None:
    """Show which frames a data set holds, what it lacks, and which download has that.

    Examples:
      posevi info --data ~/kitti
      posevi info --data data_odometry_gray.zip --seq 00 --json
    """
    drives = find_recordings(data)
    drives = drives if seq is None else [choose(drives, seq)]
    inventories = []
    with console.progress("Reading", len(drives)) as advance:
        for drive in drives:
            inventories.append(take_inventory(drive, NO_HINTS))
            advance()
    if as_json:
        sequences = [_as_document(inventory) for inventory in inventories]
        console.print_json({"source": drives[0].source, "sequences": sequences})
        return
    if drives[0].source == "demo":
        console.say("No data set is configured, so this is the built-in demo drive. Give KITTI")
        console.say(
            "with --data or KITTI_ROOT, or copy some frames into data/ with posevi fetch.\n"
        )
    _print_table(inventories)
    _print_remarks(inventories)


def _as_document(inventory: Inventory) -> dict[str, object]:
    frames = {part: runs(numbers) for part, numbers in inventory.frames.items()}
    return asdict(inventory) | {"frames": frames}


def _print_table(inventories: list[Inventory]) -> None:
    table = console.table("sequence", *_PARTS.values(), text_columns=1 + len(_PARTS))
    for inventory in inventories:
        table.add_row(inventory.name, *(describe(inventory.frames[part]) for part in _PARTS))
    console.say(table)


def _print_remarks(inventories: list[Inventory]) -> None:
    lacking = defaultdict(list)
    for inventory in inventories:
        for part, download in inventory.lacks.items():
            lacking[part, download].append(inventory.name)
    remarks = [
        f"No {_PARTS[part]} in {', '.join(names)}: get {download}."
        for (part, download), names in lacking.items()
    ]
    remarks += [
        f"Ground truth of {inventory.name} is interpolated on frames {describe(frames)}."
        for inventory in inventories
        if (frames := inventory.frames["interpolated"])
    ]
    if remarks:
        console.say("\n" + "\n".join(remarks))
    for inventory in inventories:
        for problem in inventory.problems:
            console.say(f"Problem: {problem}", style="yellow")
