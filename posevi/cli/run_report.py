"""The summary that ``posevi odometry`` prints."""

from pathlib import Path
from typing import Any

from posevi.cli import console
from posevi.cli.words import counted, length_in_words, plural, rig_in_words
from posevi.datasets import Sequence
from posevi.datasets.frame_numbers import describe
from posevi.formats.run_records import RECORD
from posevi.odometry.steps import FrameStatus

_LOOPS_LISTED = 3
_FEATURES = {"lk": "Lucas-Kanade tracking", "orb": "ORB matching", "sift": "SIFT matching"}
_DEPTHS = {"stereo": "stereo depth", "lidar": "lidar depth", "image": "depth images"}


def print_summary(record: dict[str, Any], sequence: Sequence, out: Path, extras: list[str]) -> None:
    frames, settings = record["frames"], record["settings"]
    console.say(f"{sequence.title}, frames {describe(frames)}", style="bold")
    rows = {
        "Method": "{}, {}, {solver} solver".format(
            _FEATURES[settings["features"]], _DEPTHS[settings["depth"]], **settings
        ),
        "Distance": length_in_words(record["distance_m"]),
        "Tracking": f"{record['seconds']:.1f} s, {len(frames) / record['seconds']:.0f} frames/s",
        "Median frame": "{median_inliers:.0f} inliers, RMS {median_rms_px:.2f} px".format(**record),
        "Map": counted(len(record["keyframes"]), "keyframe"),
        "Loops": _loops_in_words(record["loops"]),
        "Stereo rig": settings["depth"] == "stereo" and rig_in_words(record["misalignment"]),
        "Depth": settings["depth"] == "image" and _depth_in_words(sequence),
        "Shutter": record["readout_s"] and _shutter_in_words(record["readout_s"]),
        "Error": _error_in_words(record),
        "Drift": _drift_in_words(record["drift"]),
        "Results": f"{out}, with {', '.join(extras)}" if extras else str(out),
    }
    for name, text in rows.items():
        if text:
            console.say(f"{name:<14}{text}")
    _print_faults(record["faults"])
    if restarts := record["restarts"]:
        console.say(
            f"\nTracking restarted at {plural('frame', len(restarts))} {describe(restarts)}. "
            "The motion up to there is a guess, and later poses depend on it.",
            style="yellow",
        )


def _loops_in_words(loops: list[dict[str, Any]]) -> str:
    """The loops that removed the most drift, in order."""
    largest = sorted(loops, key=lambda loop: -loop["drift_m"])[:_LOOPS_LISTED]
    lines = [
        f"frame {loop['frame']} returns to frame {loop['returns_to']}, which removed "
        f"{length_in_words(loop['drift_m'])} and {loop['drift_deg']:.1f}° of drift"
        for loop in loops
        if loop in largest
    ]
    if len(loops) > len(largest):
        lines.append(f"and {len(loops) - len(largest)} smaller ones, which {RECORD} lists")
    return f"\n{'':<14}".join(lines)


def _depth_in_words(sequence: Sequence) -> str | None:
    """Report the typical depth, so that the user can notice a wrong unit."""
    if not (typical_m := sequence.typical_depth_m()):
        return None
    return f"typically {length_in_words(typical_m)}, with --depth-scale {sequence.depth_scale:g}"


def _shutter_in_words(readout_s: float) -> str:
    duration = f"{1000 * abs(readout_s):.0f} ms"
    return f"rolling: an image's rows are taken over {duration}, which was corrected"


def _error_in_words(record: dict[str, Any]) -> str:
    if record["ate_m"] is None:
        return "unknown: there is no ground truth"
    return (
        f"{length_in_words(record['ate_m'])} RMS from the ground truth after the best rigid fit; "
        f"without it, {length_in_words(record['end_error_m'])} at the end"
    )


def _drift_in_words(drift: dict[str, Any] | None) -> str | None:
    words = "{translation_percent:.2f}%, {rotation_deg_per_100m:.2f}°/100 m over {over}"
    return words.format(**drift) if drift else None


def _print_faults(faults: list[dict[str, Any]]) -> None:
    for status in FrameStatus:
        if found := [fault for fault in faults if fault["status"] == status]:
            frames = describe([fault["frame"] for fault in found])
            what = f"Bridged as {status}" if status.is_bridged else "Located, but without depth"
            console.say(f"\n{what}: {plural('frame', len(found))} {frames}", style="yellow")
            console.say(f"  {found[0]['note']}")
