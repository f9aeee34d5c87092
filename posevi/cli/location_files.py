"""The files that ``locate`` writes: a table, trajectories and overlays."""

import re
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from decimal import Decimal
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from posevi.cli import console
from posevi.cli.location_report import name_of
from posevi.errors import InputError
from posevi.formats.documents import to_csv
from posevi.formats.trajectories import format_tum
from posevi.formats.video import Video
from posevi.geometry import Array, Pose
from posevi.locating.batch import Batch
from posevi.locating.location import Location, MarkerLocation
from posevi.locating.sources import Source, images_of
from posevi.locating.targets import Target
from posevi.render.drawing import Image, stacked
from posevi.render.location_overlay import draw_inliers, draw_target
from posevi.render.pictures import check_picture_path, write_picture, write_video
from posevi.runtime.storage import check_writable, write_atomically, writing

_COLUMNS = (
    "image frame time marker status x y z rvec_x rvec_y rvec_z tvec_x tvec_y tvec_z "
    "position_sd rotation_sd_deg rms_px inliers focal_px message"
)
_RIG_COLUMNS = "rig_x rig_y rig_z rig_rvec_x rig_rvec_y rig_rvec_z rig_tvec_x rig_tvec_y rig_tvec_z"
_STILLS_PER_SECOND = 2.0
_NANOSECONDS = 1e14  # a larger time cannot be in seconds


def check_overlay(path: Path, sources: list[Source], is_single: bool) -> None:
    """Raise, before any work is done, if the overlay's path is an input or cannot be written."""
    inputs = {source.resolve() for source in sources if isinstance(source, Path)}
    if path.resolve() in inputs | {source.parent for source in inputs}:
        raise InputError(f"{path} is or holds an input. Name another place with --overlay.")
    if path.suffix.lower() == ".mp4":
        check_writable(path)
    elif not path.suffix or path.is_dir():
        check_writable(path / "picture.jpg")
    elif is_single:
        check_picture_path(path)
    else:
        raise InputError(f"For many pictures --overlay takes a folder or an .mp4, not {path}.")


def write_overlays(path: Path, batch: Batch, rows: list[Location]) -> bool:
    """Write a picture, a video or a folder, as the path says. False if no picture is readable."""
    with console.progress("Drawing", len(rows)) as advance:
        drawn = _overlays(batch, rows, advance)
        if (first := next(drawn, None)) is None:
            return False
        drawn = chain([first], drawn)
        if path.suffix.lower() == ".mp4":
            video = next((Path(row.image or "") for row in rows if row.frame is not None), None)
            rate = Video(video).frames_per_second if video else _STILLS_PER_SECOND
            write_video(path, (picture for _, picture in drawn), rate)
        elif not path.suffix or path.is_dir():
            for index, picture in drawn:
                write_picture(
                    path / f"{index:06d}_{Path(rows[index].image or '').stem}.jpg", picture
                )
        else:
            write_picture(path, _above_model(first[1], batch, rows))
    return True


def write_tables(folder: Path, batch: Batch, rows: list[Location]) -> list[Path]:
    """Write the CSV, the trajectories and a model's picture, and return their paths."""
    has_rig = batch.feeds[0].cam_from_rig is not None
    times = _rig_times(batch, rows) if has_rig else _times(rows)
    parts = [(row, part, time) for row, time in zip(rows, times, strict=True) for part in row.parts]
    table = [_COLUMNS.split(), *(_csv_row(*entry) for entry in parts)]
    if has_rig:
        more = [_RIG_COLUMNS.split(), *(_pose_cells(part.rig_from_world) for _, part, _ in parts)]
        table = [cells + own for cells, own in zip(table, more, strict=True)]
    files = {"poses.csv": to_csv(table)}
    tracks: dict[int | None, dict[float, Array]] = defaultdict(dict)
    for _, part, time in parts:
        if part.ok and (pose := part.rig_from_world or part.cam_from_world):
            tracks[_id_of(part)][time] = pose.inverse().matrix
    files["poses_tum.txt"] = _tum(tracks.pop(None, {}) or max(tracks.values(), key=len, default={}))
    files |= {f"poses_tum_marker_{key}.txt": _tum(track) for key, track in tracks.items()}
    for name, text in files.items():
        write_atomically(folder / name, text)
    with writing(folder):
        for earlier in folder.glob("poses_tum_marker_*.txt"):
            if earlier.name not in files:
                earlier.unlink()
    if (view := _model_view(batch, rows)) is not None:
        write_picture(folder / "model.png", view)
        files["model.png"] = ""
    return [folder / name for name in files]


def _overlays(batch: Batch, rows: list[Location], advance: Any) -> Iterator[tuple[int, Image]]:
    """Read the pictures again, and yield each readable one's index and overlay."""
    draw = draw_target if isinstance(batch.scene, Target) else draw_inliers
    inputs = (
        (feed, item)
        for feed in batch.feeds
        for source in feed.sources
        for item in images_of(source, colour=True)
    )
    for index, ((feed, item), row) in enumerate(zip(inputs, rows, strict=False)):
        with suppress(InputError):
            yield index, draw(feed.as_calibrated(item.load()), row, name_of(row))
        advance()


def _model_view(batch: Batch, rows: list[Location]) -> Image | None:
    located = [row for row in rows if row.ok]
    if isinstance(batch.scene, Target) or not located:
        return None
    from posevi.render.model_view import draw_model_view

    placed: Any = zip(*((row.cam_from_world, row.camera) for row in located), strict=True)
    return draw_model_view(batch.scene, *placed)  # type: ignore[arg-type]


def _above_model(picture: Image, batch: Batch, rows: list[Location]) -> Image:
    view = _model_view(batch, rows)
    return picture if view is None else stacked(picture, view)


def _times(rows: list[Location]) -> Array:
    """Each row's time: from the video, or else from the file's name, or else the row's number."""
    stems = [Path(row.image or "").stem for row in rows]
    named = [float(stem) if re.fullmatch(r"[0-9]+(\.[0-9]+)?", stem) else np.nan for stem in stems]
    for times in np.array([row.time for row in rows], float), np.array(named):
        if np.isfinite(times).all() and (np.diff(times) > 0).all():
            return times / 1e9 if times[-1] > _NANOSECONDS else times
    return np.arange(len(rows), dtype=float)


def _rig_times(batch: Batch, rows: list[Location]) -> Array:
    """The n-th pictures of all cameras get the time of the n-th in the longest input."""
    feeds, start = [], 0
    for feed in batch.feeds:
        end = start + len(feed.sources)
        while end < len(rows) and rows[end].frame:  # the rest of a video
            end += 1
        feeds.append(rows[start:end])
        start = end
    times = _times(max(feeds, key=len))
    return np.concatenate([times[: len(own)] for own in feeds])


def _pose_cells(pose: Pose | None) -> list[Any]:
    """The position, rvec and tvec."""
    if pose is None:
        return [""] * 9
    return [
        *map(_in_full, np.concatenate([pose.inverse().translation, *pose.to_opencv()], axis=None))
    ]


def _csv_row(row: Location, part: Location, time: float) -> list[Any]:
    figures: list[Any] = [""] * 12
    if pose := part.cam_from_world:
        rms_px = part.rms_px if np.isfinite(part.rms_px) else ""  # a rig's camera may see nothing
        figures = [*_pose_cells(pose), part.position_sd, part.rotation_sd_deg, rms_px]
    focal_px = part.camera.focal_px if part.camera else ""
    about = row.image, row.frame, _in_full(time), _id_of(part), str(part.status)
    return [*about, *figures, int(part.inliers.sum()), focal_px, part.message]


def _in_full(number: float) -> Decimal:
    """Keep nine decimals.

    `to_csv` rounds floats to six digits, too few for coordinates or times.
    """
    return Decimal(str(round(float(number), 9)))


def _tum(track: dict[float, Array]) -> str:
    times = sorted(track)
    return format_tum(np.array([track[time] for time in times]), times) if track else ""


def _id_of(part: Location) -> int | None:
    return part.id if isinstance(part, MarkerLocation) else None
