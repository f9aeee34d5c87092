"""The journal: a run's frames on disk, which bounds memory and lets an interrupted run resume.

SQLite commits each row atomically, and locks out a second run in the same folder. The journal also
holds a snapshot of the odometry and its map, from which tracking resumes. Frames after the snapshot
are tracked again. Version 1 has no snapshot and version 2 that of another tracker, so all their
frames are tracked again.
"""

import json
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path

import numpy as np

from posevi.errors import InputError
from posevi.odometry.run import FrameStatistics, Reprojection, TrackedFrame
from posevi.odometry.steps import FrameStatus

VERSION = 3

_COLUMNS = 5  # x and y as detected, x and y as reprojected, and an inlier flag


class Journal:
    """Tracked frames in the order of their numbers, and the latest snapshot."""

    def __init__(self, path: Path) -> None:
        self._name = path
        with self._explained():
            self._database = sqlite3.connect(path, timeout=0, isolation_level=None)
            try:
                self._set_up()
            except BaseException:
                self.close()
                raise

    def close(self) -> None:
        self._database.close()

    def append(self, tracked: TrackedFrame) -> None:
        statistics, seen, pose = tracked
        fields = json.dumps(asdict(statistics) | {"pose": pose.tolist()})
        pixels = np.column_stack([seen.detected, seen.reprojected, seen.inliers]).astype("<f4")
        with self._explained():
            row = statistics.frame, fields, pixels.tobytes()
            self._database.execute("INSERT INTO frames VALUES (?, ?, ?)", row)

    def __iter__(self) -> Iterator[TrackedFrame]:
        with self._explained():
            for row in self._database.execute("SELECT fields, pixels FROM frames ORDER BY frame"):
                yield _read(*row)

    def last_frame(self) -> int | None:
        with self._explained():
            return self._database.execute("SELECT max(frame) FROM frames").fetchone()[0]

    def forget_after(self, frame: int | None) -> None:
        """Delete the frames after ``frame``, or all frames if it is None."""
        with self._explained():
            kept = -1 if frame is None else frame
            self._database.execute("DELETE FROM frames WHERE frame > ?", (kept,))

    def snapshot(self) -> bytes | None:
        with self._explained():
            row = self._database.execute("SELECT content FROM snapshot").fetchone()
            return row and row[0]

    def keep_snapshot(self, content: bytes | None) -> None:
        with self._explained():
            self._database.execute("REPLACE INTO snapshot VALUES (0, ?)", (content,))

    def _set_up(self) -> None:
        self._database.execute("PRAGMA locking_mode = EXCLUSIVE")
        (self.found_version,) = self._database.execute("PRAGMA user_version").fetchone()
        if self.found_version > VERSION:
            raise InputError(
                f"{self._name} has format version {self.found_version}, from a newer posevi. "
                "Upgrade to resume it."
            )
        self._database.executescript(
            f"""PRAGMA journal_mode = WAL;
            PRAGMA synchronous = NORMAL;
            PRAGMA user_version = {VERSION};
            CREATE TABLE IF NOT EXISTS frames (frame INTEGER PRIMARY KEY, fields TEXT, pixels BLOB);
            CREATE TABLE IF NOT EXISTS snapshot (one INTEGER PRIMARY KEY, content BLOB);"""
        )

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.OperationalError as error:
            if _is_locked(error):
                raise InputError(
                    f"Another run is writing {self._name}. Wait for it, or choose another --out."
                ) from error
            raise InputError(
                f"Cannot write {self._name}: {error}. Check that the disk has free space."
            ) from error
        except InputError:
            raise
        except (sqlite3.DatabaseError, ValueError, KeyError, TypeError) as error:
            raise InputError(f"{self._name} is damaged. Start again with --overwrite.") from error


def discard(path: Path) -> None:
    """Delete a journal, even a damaged one, unless a run is writing it."""
    try:
        Journal(path).close()
    except InputError as error:
        if _is_locked(error.__cause__):
            raise
    for suffix in ("", "-wal"):
        Path(f"{path}{suffix}").unlink(missing_ok=True)


def _is_locked(error: BaseException | None) -> bool:
    return getattr(error, "sqlite_errorcode", None) == sqlite3.SQLITE_BUSY


def _read(text: str, packed: bytes) -> TrackedFrame:
    fields = json.loads(text)
    pose = np.array(fields.pop("pose"))
    statistics = FrameStatistics(**fields | {"status": FrameStatus(fields["status"])})
    table = np.frombuffer(packed, "<f4").reshape(-1, _COLUMNS).astype(float)
    seen = Reprojection(statistics.frame, table[:, :2], table[:, 2:4], table[:, 4] > 0)
    return TrackedFrame(statistics, seen, pose)
