"""Identifying the columns of a table of points, from their names or their number."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from posevi.errors import InputError
from posevi.formats.table import Table
from posevi.formats.text import is_number, quoted

ROLES = ("X", "Y", "Z", "u", "v")
WEIGHT = "weight"

_WORLD = "3d|world|object|obj|model|map|w"
_IMAGE = "2d|image|img|im|pixel|pix|px|screen|i"
_UNIT = re.compile(r"\([^()]*\)|\[[^\[\]]*\]|(?<=[\s_/])(mm|cm|km|m|ft|in)\s*$", re.IGNORECASE)
_NAMES = {
    "X": f"({_WORLD})x|x({_WORLD})|east(ing)?",
    "Y": f"({_WORLD})y|y({_WORLD})|north(ing)?",
    "Z": f"({_WORLD})?z|z({_WORLD})|elevation|altitude|height",
    "u": f"({_IMAGE})[xu]|[xu]({_IMAGE})|u|col(umn)?",
    "v": f"({_IMAGE})[yv]|[yv]({_IMAGE})|v|row",
    WEIGHT: "w|weights?",
}
_ID = re.compile(r"(\w+_)?(id|idx|index|name|label|no|nr|point|marker|n|i)", re.IGNORECASE)
_ADVICE = "Name the columns in a header, or with --columns as in --columns id,X,Y,Z,u,v,weight."


@dataclass(frozen=True)
class Columns:
    """Each column's role, or None for one that is not read."""

    roles: tuple[str | None, ...]
    note: str = ""  # a message about what was assumed or ignored
    has_id: bool = False  # the first column looks like an id; the reader must confirm that

    @property
    def indices(self) -> list[int]:
        """The column indices of X, Y, Z, u, v and, if there is one, the weight."""
        return [self.roles.index(role) for role in (*ROLES, WEIGHT) if role in self.roles]


def find_columns(table: Table, given: str | None = None) -> Columns:
    """Identify the columns by the names in ``given``, else by the header, else by position."""
    if given is not None:
        names = [name.strip() for name in given.split(",")]
        columns = named_columns(names, "--columns")
        if len(names) != table.width:
            raise InputError(
                f"--columns names {len(names)} columns, but {table.place(table.first_line)} has "
                f"{table.width}. Name every column; use _ for one to ignore."
            )
        return Columns(columns.roles)
    return _from_header(table) or _by_position(table)


def named_columns(names: Sequence[str], place: str) -> Columns:
    roles = roles_of(names)
    if fault := _fault(roles):
        raise InputError(f"{place}: {fault} among {quoted(', '.join(names))}. {_ADVICE}")
    unread = [name for name, role in zip(names, roles, strict=True) if name and not role]
    note = f"Columns not used: {', '.join(map(quoted, unread[:8]))}." if unread else ""
    return Columns(tuple(roles), note)


def roles_of(names: Sequence[str]) -> list[str | None]:
    """The role of each column name, or None.

    A plain "x" or "y" is a pixel coordinate only if other columns hold the world's x and y. Those
    are recognised by capital letters, or by standing next to z.
    """
    bare = [re.sub(r"[\W_]", "", _UNIT.sub("", re.sub(r"[(\[]p.*", "px", name))) for name in names]
    roles = [_role_of(name.lower()) for name in bare]
    for pixel, world in (("u", "X"), ("v", "Y")):
        candidates = [i for i, name in enumerate(bare) if name.upper() == world]
        if len(candidates) == 2 and (chosen := _world_among(candidates, bare)) is not None:
            roles[chosen] = world
            candidates.remove(chosen)
        for index in candidates:
            roles[index] = pixel if world in roles and pixel not in roles else world
            if len(candidates) > 1:
                roles[index] = "?"
    return roles


def _role_of(name: str) -> str | None:
    return next((role for role, names in _NAMES.items() if re.fullmatch(names, name)), None)


def _world_among(candidates: list[int], bare: list[str]) -> int | None:
    if bare[candidates[0]] != bare[candidates[1]]:
        return next((i for i in candidates if bare[i].isupper() == ("Z" in bare)), None)
    lower = [name.lower() for name in bare]
    starts = (i for i in range(len(lower)) if lower[i : i + 3] == ["x", "y", "z"])
    return next((i for start in starts for i in candidates if 0 <= i - start < 2), None)


def _fault(roles: Sequence[str | None]) -> str | None:
    if "?" in roles:
        return "it is unclear which x and y are the pixels"
    if twice := [role for role in (*ROLES, WEIGHT) if roles.count(role) > 1]:
        return f"more than one column could be {twice[0]}"
    if missing := [role for role in ROLES if role not in roles]:
        return f"there is no column for {', '.join(missing)}"
    return None


def _from_header(table: Table) -> Columns | None:
    """Identify the columns by the nearest line above the rows that names them.

    Other lines above the rows are taken for titles or comments.
    """
    doubtful = None
    for number, cells in table.headings():
        fields = [cell for cell in cells if table.is_delimited or not _UNIT.fullmatch(cell)]
        roles = roles_of(fields)
        empty_last_columns = table.is_delimited and len(fields) > table.width
        if len(fields) == table.width or (empty_last_columns and not any(roles[table.width :])):
            if not _fault(roles):
                return named_columns(fields, table.place(number))
            if sum(map(bool, roles)) >= 2:
                doubtful = doubtful or (table.place(number), fields)
        # A remark such as "u, v in pixels and X, Y, Z in metres" gives the order too.
        words = re.findall(r"\w+", " ".join(fields))
        known = [role for role in roles_of(words) if role]
        if not _fault(known):
            if len(known) == table.width and not any(map(_ID.fullmatch, words)):
                return Columns(tuple(known))
            doubtful = doubtful or (table.place(number), fields)
    if doubtful is None:
        return None
    place, fields = doubtful
    if len(fields) == table.width:
        return named_columns(fields, place)
    raise InputError(
        f"{place} names {len(fields)} columns, but line {table.first_line} has {table.width} "
        f"values. Fill in what is missing, or name the columns with --columns."
    )


def _by_position(table: Table) -> Columns:
    numeric = [
        index
        for index in range(table.width)
        if any(is_number(row[index]) for row in table.sample if index < len(row))
    ]
    if table.width == len(ROLES):
        numeric = list(range(table.width))  # so that a bad value is reported as such
    has_id = len(numeric) == len(ROLES) + 1 and numeric[0] == 0
    if len(numeric) - has_id != len(ROLES):
        raise unnamed_error(table, len(numeric))
    by_index = dict(zip(numeric[has_id:], ROLES, strict=True))
    roles = tuple(by_index.get(index) for index in range(table.width))
    order = " ".join(role or "id" for role in roles)
    return Columns(roles, f"No header names the columns, so they were read as {order}.", has_id)


def unnamed_error(table: Table, count: int) -> InputError:
    problem = "Each point needs 5: X Y Z u v."
    if count > len(ROLES):
        problem = f"Nothing says which are X, Y, Z, u and v. {_ADVICE}"
    return InputError(f"{table.place(table.first_line)} has {count} numbers. {problem}")
