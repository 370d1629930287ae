"""Reads JSON Lines, or a JSON list of objects, as a table with a column for each key."""

import json
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any

from exec_monitor.tabular.errors import TableError
from exec_monitor.tabular.grid import FileOptions, Row, is_comment
from exec_monitor.tabular.text import read_lines

_MAX_COLUMNS = 2_000
_MAX_DEPTH = 6
_MAX_VECTOR = 16
_MAX_WHOLE_CHARACTERS = 2e8  # A list of objects is held in memory, unlike lines of them.
_OPENING = re.compile(r'\s*\[?\s*\{\s*"(?:[^"\\\n]|\\.)*"\s*:')
_BETWEEN_OBJECTS = re.compile(r"[\s,\[\]\x1a]*")
_DECODER = json.JSONDecoder(strict=False)  # A text may hold a bare tab.
_STAMP_KEYS = (("sec", "nanosec"), ("secs", "nsecs"))  # ROS 2's and ROS 1's.


def is_json(first_lines: list[str]) -> bool:
    """Tells whether a file opens with a JSON object, or with a list of them."""
    return bool(_OPENING.match("".join(line for line in first_lines if not _is_comment(line))))


class JsonLines:
    """A file of JSON objects. A key that an object lacks is an empty cell.

    A nested value is a cell of JSON. Its parts are columns too, such as `wrench.force.x`.
    """

    separator, sheet = ",", ""

    def __init__(self, path: Path, options: FileOptions) -> None:
        self._path, self._options = path, options
        self._examples: dict[str, str] = {}  # A value of each key.
        self._first_line = 0
        for line, cells in self._records():
            self._examples |= cells
            self._first_line = self._first_line or line
            if len(self._examples) > _MAX_COLUMNS:
                problem = f"The objects have over {_MAX_COLUMNS:,} different keys."
                raise TableError(problem, "Give each the same keys.", line=line)

    def possible_headers(self) -> Iterator[Row]:
        """Yields the keys, in the order in which they first appear."""
        yield Row(self._first_line, list(self._examples))

    def top_rows(self) -> list[Row]:
        """Returns nothing, since the keys name the cells."""
        return []

    def sample_row(self) -> list[str]:
        """Returns the last value of each key."""
        return list(self._examples.values())

    def text_above(self, header: Row) -> list[str]:
        """Returns nothing: JSON has no titles."""
        return []

    def rows_below(self, header: Row) -> Iterator[Row]:
        """Yields a row for each object."""
        for line, cells in self._records():
            yield Row(line, [cells.get(name, "") for name in header.cells])

    def _records(self) -> Iterator[tuple[int, dict[str, str]]]:
        lines = enumerate(read_lines(self._path, self._options), start=1)
        filled = (
            (number, text) for number, text in lines if text.strip() and not _is_comment(text)
        )
        texts: Iterable[tuple[int, str]] = ()
        if first := next(filled, None):
            is_one_a_line = first[1].strip().startswith("{") and first[1].strip().endswith("}")
            texts = chain([first], filled) if is_one_a_line else [(1, self._whole_text())]
        for line, text in texts:
            yield from _objects(text, line)

    def _whole_text(self) -> str:
        limit = min(self._options.max_characters, _MAX_WHOLE_CHARACTERS)
        lines = read_lines(self._path, replace(self._options, max_characters=limit))
        return "".join("\n" if _is_comment(line) else line.rstrip("\r\n") + "\n" for line in lines)


def _is_comment(line: str) -> bool:
    return is_comment(line) or line.lstrip().startswith("//")


def _objects(text: str, first_line: int) -> Iterator[tuple[int, dict[str, str]]]:
    """Yields the cells of each object in a text, with the line on which it opens."""
    line, start, end = first_line, 0, 0
    while (gap := _BETWEEN_OBJECTS.match(text, end)) and gap.end() < len(text):
        line += text.count("\n", start, gap.end())
        start = gap.end()
        try:
            value, end = _DECODER.raw_decode(text, start)
            if not isinstance(value, dict):
                raise TableError("This is not a JSON object.", "Remove it.", line=line)
            yield line, dict(_cells(value))
        except json.JSONDecodeError as error:
            line += text.rstrip().count("\n", start, error.pos)
            problem = f"This is not JSON: {error.msg.removesuffix(' at')} at column {error.colno}."
            raise TableError(problem, "Mend the line, or remove it.", line=line) from None
        except (RecursionError, ValueError):
            problem = "A value is nested too deeply, or a number is too long."
            raise TableError(problem, "Remove it.", line=line) from None


def _cells(record: dict[Any, Any], prefix: str = "", depth: int = 0) -> Iterator[tuple[str, str]]:
    for key, value in record.items():
        name = f"{prefix}{key}"
        if not isinstance(value, dict | list):
            yield name, value if isinstance(value, str) else _as_text(value)
        elif stamp := _ros_time(value):
            yield name, stamp
        else:
            yield name, json.dumps(value, ensure_ascii=False) if value else ""
            if depth < _MAX_DEPTH:
                yield from _cells(_parts(value), f"{name}.", depth + 1)


def _as_text(value: float | bool | None) -> str:
    return "" if value is None else str(value).lower()


def _parts(value: dict[str, Any] | list[Any]) -> dict[Any, Any]:
    """Returns the entries of an object, or of a short list of numbers such as a force."""
    if isinstance(value, dict):
        return value
    is_vector = len(value) <= _MAX_VECTOR and all(isinstance(x, int | float) for x in value)
    return dict(enumerate(value)) if is_vector else {}


def _ros_time(value: dict[str, Any] | list[Any]) -> str:
    """Returns the seconds of a ROS time or duration, and nothing for any other value."""
    if isinstance(value, dict) and len(value) == 2:
        for keys in _STAMP_KEYS:
            seconds, nanoseconds = map(value.get, keys)
            if type(seconds) is type(nanoseconds) is int and 0 <= nanoseconds < 10**9:
                return f"{seconds}.{nanoseconds:09}"
    return ""
