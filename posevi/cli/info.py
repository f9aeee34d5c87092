"""``posevi info``: what a data set holds and lacks."""

from collections import defaultdict
from dataclasses import asdict

from posevi.cli import camera_options, console, options, recording_options
from posevi.cli.words import length_in_words
from posevi.datasets.frame_numbers import describe, runs
from posevi.datasets.inventory import Inventory, take_inventory
from posevi.datasets.opening import choose, find_recordings

_PARTS = {
    "grey": "grey pairs",
    "colour": "colour pairs",
    "stereo": "stereo pairs",
    "rgbd": "colour and depth",
    "lidar": "lidar scans",
    "times": "times",
    "truth": "ground truth",
}


def info(
    data: recording_options.Data = None,
    seq: options.Seq = None,
    camera: recording_options.Cameras = None,
    camera_name: camera_options.CameraName = None,
    distortion: camera_options.Distortion = None,
    fisheye: camera_options.Fisheye = False,
    baseline: recording_options.Baseline = None,
    depth_scale: recording_options.DepthScale = None,
    topics: recording_options.Topics = None,
    images: recording_options.Images = None,
    right_images: recording_options.RightImages = None,
    depth_images: recording_options.DepthImages = None,
    side_by_side: recording_options.SideBySide = False,
    depth: recording_options.Depth = None,
    as_json: options.Json = False,
) -> None:
    """Show which frames a recording holds, what it lacks, and what is wrong with it.

    Examples:
      posevi info --data ~/kitti
      posevi info --data data_odometry_gray.zip --seq 00 --json
      posevi info --data my_recording --camera rig.yaml
    """
    camera = camera_options.camera_files(camera, distortion)
    hints = recording_options.given_hints(
        depth, camera, camera_name, fisheye, baseline, depth_scale, topics
    )
    hints = recording_options.with_images(hints, images, right_images, depth_images, side_by_side)
    recordings = find_recordings(data, hints)
    recordings = recordings if seq is None else [choose(recordings, seq)]
    inventories = []
    with console.progress("Reading", len(recordings)) as advance:
        for recording in recordings:
            inventories.append(take_inventory(recording, hints))
            advance()
    if as_json:
        sequences = [_as_document(inventory) for inventory in inventories]
        console.print_json({"source": recordings[0].source, "sequences": sequences})
        return
    if recordings[0].source == "demo":
        console.say("No data set is configured, so this is the built-in demo drive. Give a")
        console.say("recording with --data, or copy some of KITTI into data/ with posevi fetch.\n")
    _print_table(inventories)
    _print_remarks(inventories)


def _as_document(inventory: Inventory) -> dict[str, object]:
    frames = {part: runs(numbers) for part, numbers in inventory.frames.items()}
    return asdict(inventory) | {"frames": frames}


def _print_table(inventories: list[Inventory]) -> None:
    parts = [part for part in _PARTS if any(part in one.frames for one in inventories)]
    headings = "sequence", "layout", *map(_PARTS.__getitem__, parts), "calibration"
    table = console.table(*headings, text_columns=len(headings))
    for one in inventories:
        cells = (describe(one.frames[part]) if part in one.frames else "" for part in parts)
        table.add_row(one.name, one.source, *cells, _calibration_in_words(one))
    console.say(table)


def _calibration_in_words(inventory: Inventory) -> str:
    if inventory.baseline_m:
        return f"baseline {length_in_words(inventory.baseline_m)}"
    return f"depth in 1/{inventory.depth_scale:g} m" if inventory.depth_scale else "none"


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
