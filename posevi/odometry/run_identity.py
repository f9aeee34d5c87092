"""The inputs and settings that identify a run, used to check that a resumed run is the same."""

import platform
from dataclasses import asdict
from pathlib import Path
from typing import Any

import cv2
import numba
import numpy as np

import posevi
from posevi.datasets import Sequence
from posevi.errors import InputError
from posevi.geometry import Camera, RectifiedRig
from posevi.odometry.steps import Settings

_DIFFERENCES = {
    "rig": "had another calibration",
    "colour": "used the other pair of cameras",
    "calibrate": "differed in --no-calibrate",
}


def identity_of(sequence: Sequence, settings: Settings, frames: list[int]) -> dict[str, Any]:
    """The part of ``run.json`` that is known before the first frame."""
    return {
        "sequence": sequence.name,
        "source": sequence.source,
        "location": sequence.location,
        "fingerprint": sequence.fingerprint(frames, lidar=settings.depth == "lidar"),
        "settings": asdict(settings) | {"colour": sequence.colour},
        "rig": rig_fields(sequence),
        "versions": {
            "posevi": posevi.__version__,
            "python": platform.python_version(),
            "numpy": np.__version__,
            "numba": numba.__version__,
            "opencv": cv2.__version__,
        },
        "frames": frames,
    }


def rig_fields(sequence: Sequence) -> dict[str, Any]:
    rig = sequence.rig
    if isinstance(rig, RectifiedRig):
        return {"K": rig.camera.K, "baseline_m": rig.baseline_m}
    if isinstance(rig, Camera):
        return _lens(rig) | {"depth_scale": sequence.depth_scale}
    return _lens(rig.left) | {
        "baseline_m": rig.baseline_m,
        "right": _lens(rig.right),
        "right_from_left": rig.right_from_left.matrix,
    }


def check_same_run(earlier: dict[str, Any], wanted: dict[str, Any], folder: Path) -> None:
    """Raise unless two records, both as read from JSON, describe the same run.

    The recording may have been moved or renamed.
    """
    then, now = ({**one, **one["settings"]} for one in (earlier, wanted))
    named = ("sequence",) * (earlier.get("fingerprint") != wanted["fingerprint"])
    for key in (*named, "source", *wanted["settings"], "frames", "rig"):
        if then.get(key) != now[key]:
            other = _difference(key, then.get(key), now[key])
            raise InputError(
                f"Cannot resume: the run in {folder} {other}. "
                "Repeat its flags, or start again with --overwrite."
            )
    if named:
        raise InputError(
            f"Cannot resume: the run in {folder} read other images or scans, then in "
            f"{earlier.get('location')}. Give that data set as --data, wherever it is now, "
            "or start again with --overwrite."
        )


def _difference(key: str, then: Any, now: Any) -> str:
    if key == "frames" and then:
        return f"covered other frames, those of --frames {then[0]:.0f}:{then[-1] + 1:.0f}"
    return _DIFFERENCES.get(key) or f"had {key} {then}, not {now}"


def _lens(camera: Camera) -> dict[str, Any]:
    return {"K": camera.K, "dist": camera.dist, "model": camera.model}
