"""A run's steps on disk, so that memory stays flat and an interrupted run can go on.

SQLite commits each step whole or not at all, and locks out a second run in the same folder.
"""

import json
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from posevi.errors import InputError
from posevi.formats.documents import FORMAT_VERSION, refuse_newer
from posevi.geometry import Pose
from posevi.locating.reference.motion import Motion
from posevi.odometry.tracker import FrameStatus, State, Step
from posevi.vision.landmarks import Landmarks, Matches
from posevi.vision.misalignment import Misalignment

_STORED = {kind.__name__: kind for kind in (Step, State, Motion, Misalignment, Pose)}
_COLUMNS = 8
_SELECT = "SELECT step, matches FROM steps ORDER BY frame"


class Journal:
    """Steps in the order of their frames. Without a path they go to a temporary file."""

    def __init__(self, path: Path | None = None) -> None:
        self._name = path or "the temporary folder"
        with self._explained():
            self._database = sqlite3.connect(path or "", timeout=0, isolation_level=None)
            try:
                self._set_up()
            except BaseException:
                self.close()
                raise

    def close(self) -> None:
        self._database.close()

    def append(self, step: Step) -> None:
        row = step.frame, json.dumps(step, default=_encode), step.fit and _pack(step.fit)
        with self._explained():
            self._database.execute("INSERT INTO steps VALUES (?, ?, ?)", row)

    def __iter__(self) -> Iterator[Step]:
        with self._explained():
            for row in self._database.execute(_SELECT):
                yield _read(*row)

    def last(self) -> Step | None:
        with self._explained():
            row = self._database.execute(f"{_SELECT} DESC LIMIT 1").fetchone()
            return row and _read(*row)

    def _set_up(self) -> None:
        self._database.execute("PRAGMA locking_mode = EXCLUSIVE")
        (version,) = self._database.execute("PRAGMA user_version").fetchone()
        refuse_newer(version, self._name, "Upgrade to resume it.")
        self._database.executescript(
            f"""PRAGMA journal_mode = WAL;
            PRAGMA synchronous = NORMAL;
            PRAGMA user_version = {FORMAT_VERSION};
            CREATE TABLE IF NOT EXISTS steps
                (frame INTEGER PRIMARY KEY, step TEXT, matches BLOB);"""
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
        except (sqlite3.DatabaseError, json.JSONDecodeError) as error:
            raise InputError(f"{self._name} is damaged. Start again with --overwrite.") from error


def discard(path: Path) -> None:
    """Remove a journal in whatever state, unless a run is writing it."""
    try:
        Journal(path).close()
    except InputError as error:
        if _is_locked(error.__cause__):
            raise
    for suffix in ("", "-wal"):
        Path(f"{path}{suffix}").unlink(missing_ok=True)


def _is_locked(error: BaseException | None) -> bool:
    return getattr(error, "sqlite_errorcode", None) == sqlite3.SQLITE_BUSY


def _encode(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return {"kind": "array", "values": value.tolist()}
    if isinstance(value, Pose):
        return {"kind": "Pose", "rotation": value.rotation, "translation": value.translation}
    packed_apart = {"matches": None, "inliers": None} if isinstance(value, Motion) else {}
    return {"kind": type(value).__name__, **vars(value), **packed_apart}


def _decode(fields: dict[str, Any]) -> Any:
    kind = fields.pop("kind")
    return np.array(fields["values"]) if kind == "array" else _STORED[kind](**fields)


def _pack(fit: Motion) -> bytes:
    """What solving the step again needs. Single precision is a thousandth of the noise."""
    matches, landmarks = fit.matches, fit.matches.landmarks
    old = landmarks.pixels, landmarks.inverse_depth, landmarks.variance
    return (
        np.column_stack([*old, matches.pixels, matches.variance, fit.inliers])
        .astype("<f4")
        .tobytes()
    )


def _read(text: str, packed: bytes | None) -> Step:
    step = json.loads(text, object_hook=_decode)
    step = replace(step, status=FrameStatus(step.status))
    if packed is None:
        return step
    table = np.frombuffer(packed, "<f4").reshape(-1, _COLUMNS).astype(float)
    unused = np.zeros((len(table), 2))
    landmarks = Landmarks(
        np.arange(len(table)), table[:, :2], table[:, 2], unused, table[:, 3], unused[:, 0]
    )
    matches = Matches(landmarks, table[:, 4:6], table[:, 6])
    return replace(step, fit=replace(step.fit, matches=matches, inliers=table[:, 7] > 0))
