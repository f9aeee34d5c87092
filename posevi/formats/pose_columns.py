"""Which columns of a table hold a pose's time, position and quaternion, and in which units."""

import re
from collections import defaultdict
from dataclasses import dataclass

from posevi.errors import InputError
from posevi.formats.table import Table
from posevi.geometry import Array

_PER_SECOND = {"s": 1.0, "sec": 1.0, "ms": 1e3, "us": 1e6, "µs": 1e6, "ns": 1e9}
_PER_METRE = {"m": 1.0, "cm": 1e2, "mm": 1e3}
_UNIT = re.compile(r"[\[(] *(.*?) *[\])].*|_(s|sec|[mun]s|[cm]?m)$")
# A sensor's stamp is preferred to the time of logging.
_TIMES = (".*stamp", "t|ts|time|secs?|seconds")
_POSITION = re.compile(r"t?|p|p(rsr?|wb|wc)|.*(pos(ition)?|trans(lation)?)")
_ORIENTATION = re.compile(r"q.{0,4}|quat.*|.*orientation.*")
_OUR_ERA = (5e8, 4e9)  # in seconds since 1970: from 1985 to 2096
_NO_SECONDS = 1e11


@dataclass(frozen=True)
class PoseColumns:
    order: tuple[int, ...]  # the column indices of time, x, y, z, qx, qy, qz, qw
    per_second: float | None = None
    per_metre: float = 1.0
    of_a_body: bool = False  # EuRoC's and TUM-VI's poses are their IMU's
    note: str | None = None

    def in_seconds(self, times: Array) -> Array:
        """Convert times to seconds.

        Without a stated unit, choose the one that gives a recent date.
        """
        first, (earliest, latest) = times[0], _OUR_ERA
        dated = next((n for n in _PER_SECOND.values() if earliest < first / n < latest), None)
        # Already in seconds, although the header says otherwise.
        if dated == 1 and (times % 1).any():
            return times
        return times / (self.per_second or dated or (1e9 if first > _NO_SECONDS else 1))


def pose_columns(table: Table) -> PoseColumns | None:
    """Identify the columns by the header, or else by their number. None for a table of matrices."""
    for line, cells in table.headings():
        fields = _with_their_units(re.split(r"[,;\s]+", cells[0]) if len(cells) == 1 else cells)
        # The second attempt skips a comment that stands before the names.
        found = _named(fields[: table.width]) or _named(fields[-table.width :])
        if found and (len(fields) >= table.width or table.width > 8):
            return found
        orientation = [name for name in map(_bare, fields) if _ORIENTATION.fullmatch(name)]
        is_usual = orientation == ["qx", "qy", "qz", "qw"] and len(fields) != table.width
        if len(orientation) >= 3 and not is_usual:
            raise InputError(
                f"{table.place(line)}: cannot tell which columns are the time, the position and "
                "the quaternion. Name them time x y z qx qy qz qw, in any order."
            )
    first = table.sample[0][0]
    in_nanoseconds = re.fullmatch(r"[1-3][0-9]{18}", first) is not None
    if table.width == 8:
        is_like_euroc = in_nanoseconds and table.is_delimited
        note = "no header names the quaternion's order, so it was read as qx qy qz qw."
        return PoseColumns(tuple(range(8)), note=note if is_like_euroc else None)
    if table.width in (11, 17) and in_nanoseconds:  # VINS's result, and EuRoC's ground truth
        note = "no header names the columns, so they were read as EuRoC's, with qw first."
        return PoseColumns((0, 1, 2, 3, 5, 6, 7, 4), note=note)
    return None


def _named(fields: list[str]) -> PoseColumns | None:
    names = [_bare(field) for field in fields]
    vectors = _vectors(names)
    quaternion = next((axes for axes in vectors.values() if len(axes) == 4), None)
    triples = {stem: axes for stem, axes in vectors.items() if axes.keys() == set("xyz")}
    stems = [stem for stem in triples if _POSITION.fullmatch(stem) or len(triples) == 1]
    if not (quaternion and stems):
        return None
    pose = [triples[stems[0]][axis] for axis in "xyz"] + [quaternion[axis] for axis in "xyzw"]
    others = [index for index in range(len(names)) if index not in pose]
    times = [i for pattern in _TIMES for i in others if re.fullmatch(pattern, names[i])]
    times = others if len(others) == 1 else times
    if not times or any(re.fullmatch(".*n(ano)?secs?", names[i]) for i in others):
        return None
    return PoseColumns(
        (times[0], *pose),
        _PER_SECOND.get(_unit(fields[times[0]])),
        _PER_METRE.get(_unit(fields[pose[0]]), 1.0),
        of_a_body=stems[0] == "prsr",
    )


def _vectors(names: list[str]) -> dict[str, dict[str, int]]:
    """Group columns into vectors by the prefix before the axis, such as ``q`` in ``qx``."""
    if "q0" in names:  # the scalar is q0; with q1 to q4 it may be first or last
        names = [re.sub("^q([0-3])$", lambda m: "q" + "wxyz"[int(m[1])], name) for name in names]
    vectors: dict[str, dict[str, int]] = defaultdict(dict)
    for index, name in enumerate(names):
        stem, axis = name[:-1], name[-1:]
        if axis in tuple("xyzw"):
            # A header such as "x y z w x y z" has two vectors with the same prefix.
            is_second = len(vectors[stem]) == 3 and names.count(f"{stem}x") > 1
            vectors[f"{stem} again" if is_second else stem][axis] = index
    return vectors


def _with_their_units(fields: list[str]) -> list[str]:
    """Rejoin a name and its unit, such as ``x [m]``, which splitting at spaces has separated."""
    joined: list[str] = []
    for field in fields:
        if joined and field.startswith(("[", "(")):
            joined[-1] += field
        else:
            joined.append(field)
    return joined


def _bare(field: str) -> str:
    return re.sub(r"[^a-z0-9]", "", _UNIT.sub("", field.lower()))


def _unit(field: str) -> str:
    match = _UNIT.search(field.lower())
    return (match[1] or match[2] or "") if match else ""
