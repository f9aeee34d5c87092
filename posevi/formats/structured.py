"""Parsing JSON, YAML and XML into dicts, lists, numbers and text, with limits on their size.

OpenCV's own FileStorage is not used: a damaged file can make it abort the process.
"""

import io
import json
import math
import re
from collections.abc import Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

from posevi.errors import InputError
from posevi.formats.text import MEGABYTE, decode, decoded_chunks, quoted, read_bytes

MAX_JSON_BYTES = 200 * MEGABYTE
MAX_JSON_ITEMS = 10_000_000  # each becomes a Python object; a point takes about seven
MAX_MARKUP_BYTES = 2 * MEGABYTE
MAX_DEPTH = 50

_JSON_START = re.compile(r"(\s|//.*|/\*(?s:.*?)\*/)*+(\{|\[\s*+(\{|\[([^\],;]++,){4}))")
# Matches a string, which is kept, or a comment or trailing comma, which is removed. OpenCV and
# people write those, although JSON forbids them.
_JSON_EXTRAS = re.compile(r'("(?:[^"\\]|\\.)*+"?)|//.*|/\*(?s:.*?)(?:\*/|\Z)|,(?=\s*+[\]}])')
# OpenCV's base64 data starts with the name of the data type, padded with spaces to 24 bytes.
_BASE64 = re.compile(r"(\$base64\$)?[\w+/]{4,8}(ICAg){6}")
_YAML_DIRECTIVE = re.compile(r"^[ \t]*+%YAML.*", re.MULTILINE | re.IGNORECASE)
_LOOSE_KEY = re.compile(r"^( *+[A-Za-z][\w.]*+) *+[:=]", re.MULTILINE)


def is_json(stream: BinaryIO, name: str) -> bool:
    """Whether the text starts with an object, a list of objects, or a list of rows of 5 or more.

    Shorter rows may be a matrix as NumPy or OpenCV print it, which need not be JSON.
    """
    return _JSON_START.match(next(decoded_chunks(stream, name), "")) is not None


def read_document(path: Path) -> Any:
    """Parse a small file that people write, in JSON or YAML."""
    content, name = read_bytes(path, MAX_MARKUP_BYTES), str(path)
    if is_json(io.BytesIO(content), name):
        return read_json(io.BytesIO(content), name)
    return next(iter(parse_yaml(decode(content, name), name)), None)


def read_json(stream: BinaryIO, name: str) -> Any:
    """Parse a JSON file. Every number in the result is a float."""
    items = (sum(map(chunk.count, ",[{")) for chunk in decoded_chunks(stream, name))
    if stream.seek(0, io.SEEK_END) > MAX_JSON_BYTES or sum(items) > MAX_JSON_ITEMS:
        raise InputError(
            f"{name} is over the limit for JSON: {MAX_JSON_BYTES // MEGABYTE} MB and "
            f"{MAX_JSON_ITEMS:,} items, about a million points. CSV and NPZ may hold 5 million."
        )
    text = "".join(decoded_chunks(stream, name))
    load = partial(json.loads, object_pairs_hook=partial(_mapping, place=name), parse_int=float)
    try:
        try:
            return load(text)
        except json.JSONDecodeError:
            if len(text) > MAX_MARKUP_BYTES:
                raise
            return load(_JSON_EXTRAS.sub(lambda m: m[1] or "\n" * m[0].count("\n"), text))
    except json.JSONDecodeError as error:
        raise _malformed(name, error.lineno, "JSON", error.msg) from error
    except RecursionError as error:
        raise _too_deep(name) from error


def parse_yaml(text: str, name: str) -> list[Any]:
    """Parse a YAML file's documents. Scalars stay text and tags are ignored, so nothing is run.

    OpenCV's ``%YAML:1.0`` and ``key:value`` are first converted to standard YAML. An alias shares
    its anchor's value, so a small file can describe a huge tree. Code that walks the tree must
    therefore limit its steps, as `walk` does.
    """
    import yaml

    text = _LOOSE_KEY.sub(r"\1: ", _YAML_DIRECTIVE.sub("", text.expandtabs(4)))
    events = yaml.parse(text, getattr(yaml, "CBaseLoader", yaml.BaseLoader))
    try:
        return _yaml_items(events, {}, name, 0)
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        problem = getattr(error, "problem", None) or "it holds control characters"
        raise _malformed(name, mark and mark.line + 1, "YAML", problem) from error


def _yaml_items(events: Iterator[Any], anchors: dict[str, Any], name: str, depth: int) -> list[Any]:
    """The values up to the end of the current sequence, mapping or stream."""
    if depth > MAX_DEPTH:
        raise _too_deep(name)
    items: list[Any] = []
    for event in events:
        match type(event).__name__.removesuffix("Event"):
            case "SequenceEnd" | "MappingEnd":
                break
            case "Scalar":
                value = event.value
            case "Alias" if event.anchor in anchors:
                value = anchors[event.anchor]
            case "Alias":
                raise _malformed(name, event.start_mark.line + 1, "YAML", "undefined alias")
            case "SequenceStart":
                value = _yaml_items(events, anchors, name, depth + 1)
            case "MappingStart":
                flat = _yaml_items(events, anchors, name, depth + 1)
                pairs = zip(flat[::2], flat[1::2], strict=True)
                value = _mapping((pair for pair in pairs if isinstance(pair[0], str)), name)
            case _:
                continue
        anchors[event.anchor] = value
        items.append(value)
    return items


def parse_xml(text: str, name: str) -> Any:
    from xml.etree import ElementTree
    from xml.parsers.expat import ErrorString

    if "<!ENTITY" in text:
        raise InputError(f"{name} declares XML entities, which are not read. Remove them.")
    content = text.lstrip()
    try:
        return _xml_value(ElementTree.fromstring(content), name, 0)
    except ElementTree.ParseError as error:
        line = error.position[0] + text.count("\n") - content.count("\n")
        raise _malformed(name, line, "XML", ErrorString(error.code)) from error


def _xml_value(element: Any, name: str, depth: int) -> Any:
    if depth > MAX_DEPTH:
        raise _too_deep(name)
    children = [(c.tag.rpartition("}")[2], _xml_value(c, name, depth + 1)) for c in element]
    if not children:
        return (element.text or "").strip().strip('"')
    if children[0][0] == "_" or len({tag for tag, _ in children}) == 1 < len(children):
        return [value for _, value in children]
    return _mapping(children, name)


def _mapping(pairs: Iterable[tuple[str, Any]], place: str) -> dict[str, Any]:
    mapping: dict[str, Any] = {}
    for key, value in pairs:
        if key in mapping and not (isinstance(value, str | float) and value == mapping[key]):
            raise InputError(f"{place} gives {quoted(key)} twice. Remove one.")
        mapping[key] = value
    return mapping


def walk(tree: Any, name: str, limit: int, longest_list: float = math.inf) -> Iterator[Any]:
    """Yield a tree's values in the file's order, and raise if there are more than ``limit``.

    The items of a list that is longer than ``longest_list`` are skipped.
    """
    pending, count = [tree], 1
    while pending:
        value = pending.pop()
        yield value
        if isinstance(value, dict) or (isinstance(value, list) and len(value) <= longest_list):
            count += len(value)
            if count > limit:
                raise InputError(
                    f"{name} holds far too many values. Check that it is the right file."
                )
            pending += reversed(value.values() if isinstance(value, dict) else value)


def refuse_base64(data: Any, place: str) -> None:
    if isinstance(data, str) and _BASE64.match(data):
        raise InputError(
            f"{place} is in OpenCV's base64 form, which is not read. "
            "Write the file again without the flag FILE_STORAGE_BASE64."
        )


def plain_key(key: str) -> str:
    """Normalise a key's case and punctuation, so that ``camera_matrix`` equals ``cameraMatrix``."""
    return re.sub(r"[^a-z0-9]", "", key.lower())


def _malformed(name: str, line: int | None, kind: str, problem: str) -> InputError:
    place = f"{name}, line {line}" if line else name
    return InputError(f"{place} is not valid {kind}: {problem}. Correct it or save it again.")


def _too_deep(name: str) -> InputError:
    return InputError(f"{name} is nested too deeply. Check that it is the right file.")
