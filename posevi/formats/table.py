"""Rows of numbers in a text file, each with its line number.

Blocks of lines are parsed by NumPy, which is fast. Only a block that NumPy rejects is read line by
line, either to parse it or to report the faulty line.
"""

import io
import re
from collections.abc import Iterator, Sequence
from typing import BinaryIO, NamedTuple

import numpy as np
from numpy.typing import NDArray

from posevi.errors import InputError
from posevi.formats.dialect import Dialect, is_row_of_numbers
from posevi.formats.text import decoded_chunks
from posevi.geometry import Array

MAX_LINE_LENGTH = 100_000
MAX_TITLE_LINES = 1000

# Matches a line to skip, with the line break before it: an empty row, a comment, a spreadsheet's
# row of totals, or a Markdown code fence. A cell such as #DIV/0! is not a comment.
_SKIPPED = re.compile(
    r'\n(?:[ \t\f,;"]*+(?=\n)|[ \t"]*+(?:#(?![A-Z/0]+[!?]|N/A)|%|//|```|[Tt](?:otal|OTAL)\b))'
)
_HEADING_PREFIX = re.compile(r"^ *+(#+|%+|//)?([\w ]*+: )?")  # as in "# columns: "
_MAX_HEADINGS, _LONGEST_HEADING = 100, 5000


class Line(NamedTuple):
    number: int
    text: str


class Rows(NamedTuple):
    values: Array  # (N, columns)
    lines: NDArray[np.int64]  # (N,), counted from 1


class Table:
    """A text table, whose layout is detected from its first lines. `read` then parses it.

    ``name`` is for messages. With ``one_column``, ``0,5`` is one number rather than two.
    """

    def __init__(self, stream: BinaryIO, name: str, *, one_column: bool = False) -> None:
        self.name, self._stream = name, stream
        self._preamble, sample = self._head()
        self.first_line = sample[0].number
        texts = [line.text for line in sample]
        self._dialect = Dialect.of(texts, self.place(self.first_line), one_column=one_column)
        self.sample = [self._dialect.split(text) for text in texts[:20]]  # the first rows' fields
        self._width_with_blanks = len(texts[0].split(self._dialect.delimiter))

    def place(self, line: int) -> str:
        return f"{self.name}, line {line}"

    def headings(self) -> Iterator[tuple[int, list[str]]]:
        """The number and fields of each line above the rows, nearest first, comments included."""
        for number, text in reversed(self._preamble):
            if fields := self._dialect.split(_HEADING_PREFIX.sub("", text[:_LONGEST_HEADING])):
                yield number, fields

    @property
    def width(self) -> int:
        return len(self.sample[0])

    @property
    def is_delimited(self) -> bool:
        """Whether a field may be empty or hold spaces."""
        return self._dialect.delimiter is not None

    def count_exceeds(self, limit: int) -> bool:
        """Whether there are more than ``limit`` rows, found without parsing them."""
        if self._stream.seek(0, io.SEEK_END) <= limit * self.width:
            return False
        lines = skipped = 0
        for _, block in self._body():
            lines += block.count("\n")
            skipped += len(_SKIPPED.findall("\n" + block))
            if lines - skipped > limit:
                return True
            if skipped > 2 * limit:
                raise InputError(
                    f"{self.name} has millions of blank lines or comments. Remove them."
                )
        return False

    def read(self, columns: Sequence[int] | None = None, *, width: int | None = None) -> Rows:
        """The finite numbers in ``columns`` (default: all).

        Every row must be as wide as the first. Given the ``width`` of a header, a row may leave
        out the last columns if they are not read.
        """
        columns = range(self.width) if columns is None else columns
        widths = range(max(columns) + 1, width + 1) if width else range(self.width, self.width + 1)
        values, numbers = [], []
        for first, block in self._body():
            texts, lines = _content(first, block)
            if texts:
                parsed = self._parse_block(texts, columns) if self.width in widths else None
                if parsed is None:
                    rows = map(Line, lines.tolist(), texts)
                    parsed = np.array([self._parse_line(row, columns, widths) for row in rows])
                values.append(parsed)
                numbers.append(lines)
        return Rows(np.concatenate(values), np.concatenate(numbers))

    def _parse_block(self, texts: list[str], columns: Sequence[int]) -> Array | None:
        if self._dialect.decimal_comma:
            if self._dialect.delimiter == ",":
                return None
            texts = "\n".join(texts).replace(".", "?").replace(",", ".").split("\n")
        kinds = ["f8" if i in columns else "U1" for i in range(self._width_with_blanks)]
        layout = np.dtype([(str(i), kind) for i, kind in enumerate(kinds)])
        try:
            rows = np.loadtxt(texts, layout, None, self._dialect.delimiter, quotechar='"', ndmin=1)
            values = np.column_stack([rows[str(i)] for i in columns])
        except ValueError:
            return None
        return values if len(values) == len(texts) and np.isfinite(values).all() else None

    def _parse_line(self, line: Line, columns: Sequence[int], widths: range) -> list[float]:
        fields, place = self._dialect.split(line.text), self.place(line.number)
        if len(fields) not in widths:
            source = "the header" if widths[-1] != self.width else f"line {self.first_line}"
            raise InputError(
                f"{place} has {len(fields)} values, but {source} has {widths[-1]}. "
                "Complete or remove the odd line, or start it with # if it is a comment."
            )
        return [self._dialect.number(fields[i], place) for i in columns]

    def _head(self) -> tuple[list[Line], list[Line]]:
        """The lines above the first row of numbers, and a sample of the rows."""
        above: list[Line] = []
        for first, block in self._blocks():
            texts, numbers = _content(first, block)
            index = next((i for i, text in enumerate(texts) if is_row_of_numbers(text)), None)
            end = None if index is None else numbers[index] - first
            above += map(Line._make, enumerate(block.split("\n", end or -1)[:end], first))
            if index is not None:
                sample = map(Line, numbers[index : index + 200].tolist(), texts[index:])
                return above[-_MAX_HEADINGS:], list(sample)
            if len(above) > MAX_TITLE_LINES:
                break
        raise InputError(f"{self.name} holds no rows of numbers. Check that it is the right file.")

    def _body(self) -> Iterator[tuple[int, str]]:
        for first, block in self._blocks():
            above = max(self.first_line - first, 0)
            yield first + above, block.split("\n", above)[-1]

    def _blocks(self) -> Iterator[tuple[int, str]]:
        """Yield blocks of whole lines, each with the number of its first line."""
        first, rest = 1, ""
        for chunk in decoded_chunks(self._stream, self.name):
            block, end, rest = (rest + chunk).rpartition("\n")
            yield first, block + end
            first += block.count("\n") + len(end)
            self._check_length(rest, first)
        yield first, rest + "\n"

    def _check_length(self, text: str, line: int) -> None:
        if len(text) > MAX_LINE_LENGTH:
            raise InputError(
                f"{self.place(line)} is longer than {MAX_LINE_LENGTH:,} characters. "
                "Put each row on a line of its own."
            )


def _content(first: int, block: str) -> tuple[list[str], NDArray[np.int64]]:
    """The lines of a block that are neither blank nor comments, and their numbers."""
    texts = block.split("\n")[:-1]
    if not (_SKIPPED.search("\n" + block) or any(map(str.isspace, texts))):
        return texts, first + np.arange(len(texts))
    kept = [i for i, text in enumerate(texts) if text.strip() and not _SKIPPED.match(f"\n{text}\n")]
    return [texts[i] for i in kept], first + np.array(kept, np.int64)
