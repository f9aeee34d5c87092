"""The text files that lie beside a recording's images."""

from collections.abc import Iterator

from posevi.formats.file_tree import Tree, read_file
from posevi.formats.text import MEGABYTE, decode

MAX_TEXT_BYTES = 20 * MEGABYTE  # KITTI's longest pose file has under 1 MB


def content_of(file: Tree) -> tuple[bytes, str]:
    """The bytes and the name, as the parsers of `posevi.formats` take them."""
    return read_file(file.file(), MAX_TEXT_BYTES), str(file)


def lines_of(file: Tree) -> Iterator[tuple[str, str]]:
    """The lines that are neither blank nor comments, each after its place for messages."""
    content, name = content_of(file)
    for number, line in enumerate(map(str.strip, decode(content, name).split("\n")), 1):
        if line and not line.startswith("#"):
            yield f"{name}, line {number}", line


def first_file(*candidates: Tree) -> Tree:
    """The first that exists, or else the first."""
    return next((file for file in candidates if file.is_file()), candidates[0])
