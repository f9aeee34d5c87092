"""Detecting the field delimiter and the decimal mark of a text file of numbers."""

from __future__ import annotations

import csv
import re
from dataclasses import dataclass

from posevi.errors import InputError
from posevi.formats.text import is_number, quoted, to_number

_TOKEN = re.compile(r"""[^\s,;|"']+""")
# Matches a token that starts like a number, except dates, times of day and the "3D" of a title.
_NUMBER_LIKE = re.compile(r"(?!\d+[-/:]\d|\d+\.\d+\.20\d\d$|\dD\b)[+-]?(\.?\d|nan$|inf$)", re.I)
_ROW_END = " \t,;"
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_TRAILING_COMMENT = re.compile(r"(?<=\s)(#(\s|$)|//).*")


@dataclass(frozen=True)
class Dialect:
    delimiter: str | None  # None: any run of white space
    decimal_comma: bool = False

    @classmethod
    def of(cls, lines: list[str], place: str, *, one_column: bool = False) -> Dialect:
        """Detect the dialect from some rows of numbers.

        ``place`` locates the first, for messages.
        """
        first = [_TRAILING_COMMENT.sub("", line) for line in lines[:10]]
        plain = cls(None if one_column and is_number(first[0].strip()) else _delimiter(first))
        sample = "\n".join(lines)
        if "," not in sample or (plain.delimiter == "," and '"' not in sample):
            return plain
        numbers = [field for line in lines for field in plain.split(line) if is_number(field)]
        commas = [field for field in numbers if "," in field]
        if commas and plain.delimiter != ";" and all(map(_GROUPED.fullmatch, commas)):
            raise InputError(
                f"{place} onwards: the comma in {quoted(commas[0])} may mark decimals or "
                "thousands. Save the file with decimal points and no thousands separators."
            )
        return cls(plain.delimiter, decimal_comma=bool(commas))

    def split(self, line: str) -> list[str]:
        """The fields of a line, without quotes, a trailing comment or empty fields at the end."""
        line = _TRAILING_COMMENT.sub("", line)
        if self.delimiter is None:
            line = line.rstrip(_ROW_END)
        if '"' not in line:
            fields = line.split(self.delimiter)
        else:
            spaced = line if self.delimiter else " ".join(line.split())
            reader = csv.reader([spaced], delimiter=self.delimiter or " ", skipinitialspace=True)
            try:
                fields = next(reader)
            except csv.Error:  # the field is too long for the csv module, so it is not a number
                fields = [line]
        fields = [field.strip().strip("'") for field in fields]
        while fields and not fields[-1]:
            fields.pop()
        return fields

    def number(self, field: str, place: str) -> float:
        value = to_number(field, place)
        if ("." if self.decimal_comma else ",") in field:
            raise InputError(
                f"{place}: {quoted(field)} is ambiguous, as the file has both decimal points and "
                "decimal commas. Use one of the two, and no thousands separators."
            )
        return value


def _delimiter(lines: list[str]) -> str | None:
    first = re.sub(r'"[^"]*"', "0", lines[0]).rstrip(_ROW_END)
    if mark := next((mark for mark in ";|" if _separates(mark, first)), None):
        return mark
    words = first.split()
    with_comma = [word for word in words if "," in word]
    inside_numbers = all(is_number(word) and word.strip(",") == word for word in with_comma)
    if with_comma and not (inside_numbers and len(words) > 1):
        return "\t" if first.count("\t") > 1 and ",\t" not in first else ","
    # Tabs are either real delimiters, around empty cells and text with spaces, or only alignment.
    if "\t" not in first or len({line.count("\t") for line in lines}) > 1:
        return None
    same_words = len({len(line.split()) for line in lines}) == 1
    return None if same_words and re.search(r"^\t|\t\t|\d +[-\d]", first) else "\t"


def _separates(mark: str, row: str) -> bool:
    """Whether ``mark`` is the row's delimiter, and not just a character in a name.

    For example, the semicolon in ``door; top left,0.5,2,3,320,240`` is not a delimiter.
    """
    fields = [field.strip().strip("'") for field in row.split(mark)]
    hides_a_row = any(len(_TOKEN.findall(field)) >= 5 for field in fields)
    return len(fields) > 1 and not (hides_a_row and sum(map(is_number, fields)) < 2)


def is_row_of_numbers(line: str) -> bool:
    """Whether a line is a row of numbers, even a damaged one, and not a title or a header."""
    line = _TRAILING_COMMENT.sub("", line)
    tokens, cells = _TOKEN.findall(line), re.split("[,;|\t]", line)
    numbers = sum(bool(_NUMBER_LIKE.match(token)) for token in tokens)
    fills_cells = len(cells) > 5 and sum(is_number(cell.strip()) for cell in cells) >= 4
    return numbers >= 5 or numbers > len(tokens) / 2 or fills_cells


def numbers_in(text: str, place: str) -> list[float]:
    """The numbers on one line, however they are separated."""
    dialect = Dialect.of([text], place)
    return [dialect.number(field, place) for field in dialect.split(text)]
