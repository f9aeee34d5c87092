"""The folder of a run's results.

While the run lasts, each frame adds a row to the pose files and the table. At its end they are
replaced by the final ones, ``run.json`` is marked complete, and the journal is removed.
"""

import json
import logging
import shutil
import time
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import astuple, fields
from itertools import chain, pairwise
from pathlib import Path
from typing import Any

from posevi.datasets import Sequence
from posevi.errors import InputError, NoPoseError
from posevi.formats.documents import to_csv, to_json
from posevi.formats.run_records import POSE_FILES, RECORD, read_record
from posevi.formats.trajectories import format_kitti, format_tum
from posevi.geometry import Array
from posevi.odometry.api import Odometry
from posevi.odometry.journal import VERSION, Journal, discard
from posevi.odometry.prefetching import track
from posevi.odometry.run import FrameStatistics, Run
from posevi.odometry.run_identity import check_same_run, identity_of
from posevi.odometry.steps import Settings
from posevi.runtime.storage import check_writable, write_atomically, writing

TABLE, PLOT, VIDEO, JOURNAL = "frames.csv", "trajectory.png", "overlay.mp4", "journal.sqlite"
POINTS, MODEL = "map.ply", "map_colmap"

_ROW_FILES = (*POSE_FILES, TABLE)
_RESULTS = (RECORD, *_ROW_FILES, PLOT, VIDEO, POINTS, MODEL)
_HEADERS = ("", "", ",".join(field.name for field in fields(FrameStatistics)) + "\n")
# A snapshot is taken this often, unless that would take more than this share of the time.
_SNAPSHOT_EVERY_S, _SNAPSHOT_SHARE = 5.0, 0.02
_log = logging.getLogger("posevi")


class RunFolder:
    """The output folder of one run. Files in it that are not the run's are left alone."""

    def __init__(
        self, path: Path, sequence: Sequence, settings: Settings, frames: list[int]
    ) -> None:
        self.path, self.sequence, self.settings, self.frames = path, sequence, settings, frames
        self.times = dict(zip(frames, _times_of(sequence, frames), strict=True))
        self._record = {"complete": False, **identity_of(sequence, settings, frames)}
        check_writable(path / RECORD)

    def holds_results(self) -> bool:
        return any((self.path / name).exists() for name in (*_RESULTS, JOURNAL))

    def earlier_record(self) -> dict[str, Any] | None:
        """The record of the run to resume, if there is one. Raises if it is a different run."""
        if not any((self.path / name).exists() for name in _RESULTS):
            return None
        path = self.path / RECORD
        record = read_record(path) if path.exists() else {}
        if not isinstance(record.get("settings"), dict):
            raise InputError(
                f"{self.path} holds results without the {RECORD} of a run to resume. "
                "Choose another --out, or replace them with --overwrite."
            )
        check_same_run(record, json.loads(to_json(self._record)), self.path)
        return record

    @contextmanager
    def journal(self, *, resume: bool) -> Iterator[Journal]:
        """Open the folder's journal. Unless resuming, first remove an earlier run's files."""
        with writing(self.path):
            self.path.mkdir(parents=True, exist_ok=True)
            if not resume:
                discard(self.path / JOURNAL)
                for name in _RESULTS:
                    _remove(self.path / name)
        with closing(Journal(self.path / JOURNAL)) as journal:
            write_atomically(self.path / RECORD, to_json(self._record))
            yield journal
        with writing(self.path):
            (self.path / JOURNAL).unlink()

    def odometry(self, journal: Journal) -> Odometry:
        """Restore the odometry from the journal's snapshot, and delete the frames after that."""
        odometry = Odometry(self.sequence.rig, **self.settings.options)
        if 0 < journal.found_version < VERSION:
            _log.info("The run was begun by an older posevi, so its frames are tracked again.")
            journal.keep_snapshot(None)
        if stored := journal.snapshot():
            try:
                odometry.restore(stored, self.sequence)
            except (InputError, NoPoseError) as error:
                _log.warning("The run's frames are tracked again. %s", error)
                journal.keep_snapshot(None)
        journal.forget_after(odometry.last_frame)
        return odometry

    def track(self, odometry: Odometry, journal: Journal) -> Iterator[int]:
        """Track the remaining frames. Yield every frame's number once its rows are on disk."""
        resumed = [self._rows(tracked.pose, tracked.statistics) for tracked in journal]
        self._replace_rows(resumed)
        yield from self.frames[: len(resumed)]
        due = time.monotonic() + _SNAPSHOT_EVERY_S
        for tracked in track(odometry, self.sequence, self.settings.depth, self.frames):
            journal.append(tracked)
            rows = self._rows(tracked.pose, tracked.statistics)
            for name, row in zip(_ROW_FILES, rows, strict=True):
                _append(self.path / name, row)
            if (started := time.monotonic()) >= due:
                journal.keep_snapshot(odometry.snapshot())
                due = started + max(
                    _SNAPSHOT_EVERY_S, (time.monotonic() - started) / _SNAPSHOT_SHARE
                )
            yield tracked.statistics.frame

    def pause(self, odometry: Odometry, journal: Journal) -> None:
        """Try to save a snapshot now, so that a resumed run need not repeat any frames."""
        with suppress(InputError):
            if odometry.last_frame is not None and odometry.last_frame == journal.last_frame():
                journal.keep_snapshot(odometry.snapshot())

    def finish(self, run: Run, results: dict[str, Any]) -> dict[str, Any]:
        """Write the final files, and return the record."""
        self._replace_rows(list(map(self._rows, run.poses, run.statistics)))
        record = self._record | {"complete": True, **results}
        write_atomically(self.path / RECORD, to_json(record))
        return record

    def _rows(self, pose: Array, statistics: FrameStatistics) -> tuple[str, str, str]:
        times = [self.times[statistics.frame]]
        return format_kitti(pose[None]), format_tum(pose[None], times), _csv_row(statistics)

    def _replace_rows(self, rows: Iterable[tuple[str, str, str]]) -> None:
        for name, lines in zip(_ROW_FILES, zip(*chain([_HEADERS], rows), strict=True), strict=True):
            write_atomically(self.path / name, "".join(lines))


def _times_of(sequence: Sequence, frames: list[int]) -> list[float]:
    times = [seconds for frame in frames if (seconds := sequence.time(frame)) is not None]
    if len(times) == len(frames) and all(earlier < later for earlier, later in pairwise(times)):
        return times
    period = sequence.nominal_period_s
    if times:
        _log.warning(
            f"Not every frame has its own time, so {POSE_FILES[1]} gets {period} s a frame."
        )
    return [period * frame for frame in frames]


def _remove(path: Path) -> None:
    if path.name == MODEL and path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    path.unlink(missing_ok=True)


def _csv_row(statistics: FrameStatistics) -> str:
    *cells, note = astuple(statistics)
    return to_csv([[*cells, note and f"Note: {note}"]], "\n")


def _append(path: Path, line: str) -> None:
    """Append the whole line to the file, or nothing if writing fails."""
    with writing(path), path.open("ab", buffering=0) as file:
        length, rest = file.tell(), line.encode()
        try:
            while rest:
                rest = rest[file.write(rest) :]
        except OSError:
            file.truncate(length)
            raise
