"""The folder of a run's results.

While the run lasts, each frame adds a row to the pose files and the table. At its end they are
replaced by the final ones, ``run.json`` is marked complete, and the journal is removed.
"""

import json
import logging
import platform
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from dataclasses import asdict, astuple, fields
from itertools import chain, pairwise
from pathlib import Path
from typing import Any

import cv2
import numba
import numpy as np

import posevi
from posevi.datasets import Sequence
from posevi.errors import InputError
from posevi.formats.documents import to_csv, to_json
from posevi.formats.run_records import POSE_FILES, RECORD, read_record
from posevi.formats.trajectories import format_kitti, format_tum
from posevi.geometry import Array
from posevi.odometry.journal import Journal, discard
from posevi.odometry.prefetching import track
from posevi.odometry.run import FrameStatistics, Reprojection, Run, of_cam0
from posevi.odometry.tracker import Settings, Step
from posevi.runtime.storage import check_writable, write_atomically, writing

TABLE, PLOT, VIDEO, JOURNAL = "frames.csv", "trajectory.png", "overlay.mp4", "journal.sqlite"

_ROW_FILES = (*POSE_FILES, TABLE)
_RESULTS = (RECORD, *_ROW_FILES, PLOT, VIDEO)
_HEADERS = ("", "", ",".join(field.name for field in fields(FrameStatistics)) + "\n")
_DIFFERENCES = {
    "frames": "covered other frames",
    "rig": "had another calibration",
    "colour": "used the other pair of cameras",
    "calibrate": "differed in --no-calibrate",
}
_FRAME_SECONDS = 0.1  # KITTI's, for a sequence without times


class RunFolder:
    """Where the run of ``settings`` over ``frames`` goes. Other files there are left alone."""

    def __init__(
        self, path: Path, sequence: Sequence, settings: Settings, frames: list[int]
    ) -> None:
        self.path, self.sequence, self.settings, self.frames = path, sequence, settings, frames
        self._times = dict(zip(frames, _times_of(sequence, frames), strict=True))
        self._fingerprint = sequence.fingerprint(frames, lidar=settings.depth == "lidar")
        check_writable(path / RECORD)

    def holds_results(self) -> bool:
        return any((self.path / name).exists() for name in (*_RESULTS, JOURNAL))

    def earlier_record(self) -> dict[str, Any] | None:
        """The record of the run to resume, if there is one. It must be this very run."""
        if not any((self.path / name).exists() for name in _RESULTS):
            return None
        path, wanted = self.path / RECORD, json.loads(to_json(self._record()))
        record = read_record(path) if path.exists() else {}
        if not isinstance(record.get("settings"), dict):
            raise InputError(
                f"{self.path} holds results without the {RECORD} of a run to resume. "
                "Choose another --out, or replace them with --overwrite."
            )
        then, now = ({**one, **one["settings"]} for one in (record, wanted))
        for key in ("sequence", "source", *wanted["settings"], "frames", "rig"):
            if then.get(key) != now[key]:
                other = _DIFFERENCES.get(key) or f"had {key} {then.get(key)}, not {now[key]}"
                raise InputError(
                    f"Cannot resume: the run in {self.path} {other}. "
                    "Repeat its flags, or start again with --overwrite."
                )
        if record.get("fingerprint") != self._fingerprint:
            raise InputError(
                f"Cannot resume: the run in {self.path} read other images or scans, then in "
                f"{record.get('location')}. Give that data set as --data, wherever it is now, "
                "or start again with --overwrite."
            )
        return record

    @contextmanager
    def journal(self, *, resume: bool) -> Iterator[Journal]:
        """Take the folder. Unless resuming, an earlier run's files are removed."""
        with writing(self.path):
            self.path.mkdir(parents=True, exist_ok=True)
            if not resume:
                discard(self.path / JOURNAL)
                for name in _RESULTS:
                    (self.path / name).unlink(missing_ok=True)
        with closing(Journal(self.path / JOURNAL)) as journal:
            write_atomically(self.path / RECORD, to_json(self._record()))
            yield journal
        with writing(self.path):
            (self.path / JOURNAL).unlink()

    def track(self, journal: Journal) -> Iterator[int]:
        """Every frame, resumed or new, once its rows are on disk."""
        resumed = [self._provisional_rows(step) for step in journal]
        self._replace_rows(resumed)
        yield from self.frames[: len(resumed)]
        for step in track(self.sequence, self.settings, self.frames, journal):
            for name, row in zip(_ROW_FILES, self._provisional_rows(step), strict=True):
                _append(self.path / name, row)
            yield step.frame

    def finish(self, run: Run, results: dict[str, Any]) -> dict[str, Any]:
        """Write the final files, and return the record."""
        self._replace_rows(list(map(self._rows, run.poses, run.statistics)))
        record = self._record() | {"complete": True, **results}
        write_atomically(self.path / RECORD, to_json(record))
        return record

    def _record(self) -> dict[str, Any]:
        sequence, rig = self.sequence, self.sequence.rig
        return {
            "complete": False,
            "sequence": sequence.name,
            "source": sequence.source,
            "location": sequence.location,
            "fingerprint": self._fingerprint,
            "settings": asdict(self.settings) | {"colour": sequence.colour},
            "rig": {"K": rig.camera.K, "baseline_m": rig.baseline_m},
            "versions": {
                "posevi": posevi.__version__,
                "python": platform.python_version(),
                "numpy": np.__version__,
                "numba": numba.__version__,
                "opencv": cv2.__version__,
            },
            "frames": self.frames,
        }

    def _provisional_rows(self, step: Step) -> tuple[str, str, str]:
        rig = self.sequence.rig
        statistics = FrameStatistics.of(step, Reprojection.of(step, rig.camera))
        return self._rows(of_cam0(step.state.world_from_cam(step.frame), rig), statistics)

    def _rows(self, pose: Array, statistics: FrameStatistics) -> tuple[str, str, str]:
        time = self._times[statistics.frame]
        return format_kitti(pose[None]), format_tum(pose[None], [time]), _csv_row(statistics)

    def _replace_rows(self, rows: Iterable[tuple[str, str, str]]) -> None:
        for name, lines in zip(_ROW_FILES, zip(*chain([_HEADERS], rows), strict=True), strict=True):
            write_atomically(self.path / name, "".join(lines))


def _times_of(sequence: Sequence, frames: list[int]) -> list[float]:
    times = [time for frame in frames if (time := sequence.time(frame)) is not None]
    if len(times) == len(frames) and all(earlier < later for earlier, later in pairwise(times)):
        return times
    if times:
        logging.getLogger("posevi").warning(
            f"Not every frame has its own time, so {POSE_FILES[1]} gets {_FRAME_SECONDS} s a frame."
        )
    return [_FRAME_SECONDS * frame for frame in frames]


def _csv_row(statistics: FrameStatistics) -> str:
    *cells, note = astuple(statistics)
    return to_csv([[*cells, note and f"Note: {note}"]], "\n")


def _append(path: Path, line: str) -> None:
    """Add the whole line, or nothing."""
    with writing(path), path.open("ab", buffering=0) as file:
        length, rest = file.tell(), line.encode()
        try:
            while rest:
                rest = rest[file.write(rest) :]
        except OSError:
            file.truncate(length)
            raise
