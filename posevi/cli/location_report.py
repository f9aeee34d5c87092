"""What ``locate`` found, for the terminal and as JSON."""

import math
import re
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from posevi.cli import console
from posevi.cli.words import counted, decimals_for, vector_in_words
from posevi.geometry import Pose
from posevi.locating.location import Location, MarkerLocation

_MAX_ROWS = 60  # with more rows, only a summary is printed; the files have them all
_MAX_REMARKS = 8


def document(rows: list[Location], has_rig: bool = False) -> list[dict[str, Any]]:
    """The ``images`` list of the JSON output."""
    return [
        {
            "image": row.image,
            **({} if row.frame is None else {"frame": row.frame, "time": row.time}),
            **_pose_fields(row, "world", has_rig),
            "focal_px": row.camera and row.camera.focal_px,
            "focal_sd_px": row.focal_sd_px,
            "matches": len(row.inliers),
            "inliers": row.inliers.sum(),
            "notes": row.notes,
            **(
                {}
                if row.markers is None
                else {"markers": [_marker_fields(marker, has_rig) for marker in row.markers]}
            ),
        }
        for row in rows
    ]


def name_of(row: Location) -> str:
    return Path(row.image or "").name + ("" if row.frame is None else f", frame {row.frame}")


def files_in_words(files: list[Path]) -> str:
    """List the written files, with the markers' trajectories shortened to one wildcard pattern."""
    names = (re.sub(r"(?<=_marker_)\d+(?=\.txt$)", "*", str(file)) for file in files)
    return ", ".join(dict.fromkeys(names))


def print_one(row: Location) -> None:
    """Print the full result of one picture."""
    console.say(row.image or "", style="bold")
    if row.camera and row.focal_sd_px is not None:
        console.say(f"Focal length: {row.camera.K[0, 0]:.1f} ± {row.focal_sd_px:.1f} px")
    for part in row.parts:
        if isinstance(part, MarkerLocation):
            console.say(f"\nMarker {part.id}", style="bold")
        table = console.table("", "", text_columns=2)
        if part.cam_from_world or part is not row:
            table.add_row("Status", _status_in_words(part))
        if pose := part.cam_from_world:
            rvec, tvec = pose.to_opencv()
            table.add_row("Camera at", f"{_position(part, pose)}  ± {part.position_sd:.2g}")
            table.add_row("rvec", f"{vector_in_words(rvec, 5)}  ± {part.rotation_sd_deg:.2g}°")
            table.add_row("tvec", vector_in_words(tvec, decimals_for(part.position_sd)))
            if rig := part.rig_from_world:
                table.add_row("Rig at", _position(part, rig))
                table.add_row("Rig's rvec", vector_in_words(rig.to_opencv()[0], 5))
            for other in part.alternatives:
                turn = vector_in_words(other.to_opencv()[0], 5)
                table.add_row("Also fits", f"camera at {_position(part, other)}, rvec {turn}")
            points = f"{part.inliers.sum()} of {len(part.inliers)} points"
            table.add_row("Error", f"{part.rms_px:.2f} px RMS over {points}")
        if table.row_count:
            console.say(table)
    _print_remarks([f"Note: {note}" for note in row.notes])


def print_many(rows: list[Location]) -> None:
    """Print a line for each pose if there are few, and then a summary."""
    parts = [(row, part) for row in rows for part in row.parts]
    if len(parts) <= _MAX_ROWS:
        body = "rig" if any(part.rig_from_world for _, part in parts) else "camera"
        table = console.table("", "status", f"{body} at", "rvec", "tvec", "RMS px", text_columns=2)
        for row, part in parts:
            marker = f", marker {part.id}" if isinstance(part, MarkerLocation) else ""
            cells = [name_of(row) + marker, part.status]
            if pose := part.rig_from_world or part.cam_from_world:
                vectors = pose.inverse().translation, *pose.to_opencv()
                cells += [vector_in_words(vector, 3) for vector in vectors]
                cells.append(f"{part.rms_px:.2f}" if math.isfinite(part.rms_px) else "")
            table.add_row(*cells)
        console.say(table)
        console.say()
    statuses = Counter(row.status for row in rows).most_common()
    summary = ", ".join(f"{count} {status}" for status, count in statuses)
    errors = [row.rms_px for row in rows if math.isfinite(row.rms_px)]
    median = f"; median error {np.median(errors):.2f} px" if errors else ""
    console.say(f"{counted(len(rows), 'picture')}: {summary}{median}", style="bold")
    reasons: dict[str, tuple[str, dict[str, None]]] = {}
    for row, part in parts:
        if not part.ok:  # Messages that differ only in their errors are one reason.
            kind = re.sub(r"[\d.e+]+ px", "", part.message)
            reasons.setdefault(kind, (part.message, {}))[1][name_of(row)] = None
    _print_remarks([f"{_some_of(list(names))}: {reason}" for reason, names in reasons.values()])
    _print_remarks([f"Note: {note}" for note in dict.fromkeys(n for r in rows for n in r.notes)])


def _pose_fields(row: Location, frame: str, has_rig: bool) -> dict[str, Any]:
    pose, rig = row.cam_from_world, row.rig_from_world
    of_rig = {f"rig_from_{frame}": rig and rig.matrix, "rig_covariance": row.rig_covariance}
    rvec, tvec = (vector.ravel() for vector in pose.to_opencv()) if pose else (None, None)
    return {
        "status": row.status,
        "message": row.message,
        f"cam_from_{frame}": pose and pose.matrix,
        "position": pose and pose.inverse().translation,
        "rvec": rvec,
        "tvec": tvec,
        "alternatives": [other.matrix for other in row.alternatives],
        "position_sd": pose and row.position_sd,
        "rotation_sd_deg": pose and row.rotation_sd_deg,
        "covariance": row.covariance,
        "rms_px": row.rms_px,
        "noise_px": row.noise_px,
        **(of_rig if has_rig else {}),
    }


def _marker_fields(marker: MarkerLocation, has_rig: bool) -> dict[str, Any]:
    return {"id": marker.id, **_pose_fields(marker, "marker", has_rig), "corners": marker.points2d}


def _status_in_words(part: Location) -> str:
    status = part.status.replace("_", " ")
    if part.message.lower().startswith(status):
        return part.message
    return f"{status}. {'The pose can be trusted.' if part.ok else part.message}"


def _print_remarks(remarks: list[str]) -> None:
    for remark in remarks[:_MAX_REMARKS]:
        console.say(remark)
    if len(remarks) > _MAX_REMARKS:
        console.say(f"... and {len(remarks) - _MAX_REMARKS} more; --json lists them all.")


def _some_of(names: list[str]) -> str:
    return names[0] if len(names) == 1 else f"{names[0]} and {len(names) - 1} more"


def _position(part: Location, cam_from_world: Pose) -> str:
    return vector_in_words(cam_from_world.inverse().translation, decimals_for(part.position_sd))
