"""Reads YAML files against a schema, with errors that give the file and the line."""

import codecs
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from itertools import islice
from pathlib import Path
from typing import Any, TypeVar

import yaml
from pydantic import BaseModel, ConfigDict, ValidationError, model_validator
from pydantic_core import PydanticCustomError

from exec_monitor.domain.calls import clean_text
from exec_monitor.domain.errors import DomainError, suggestion
from exec_monitor.domain.odd_spaces import first_odd_space, with_ordinary_spaces

MAX_BYTES = 4_000_000
MAX_VALUES = 200_000
MAX_NESTING = 60

Location = tuple[str | int, ...]
_NUMBER = re.compile(r"[-+]?(0|[1-9]\d{0,17})(?P<inexact>(\.\d*)?([eE][-+]?\d+)?)")
_WORDS = {"true": True, "false": False, "null": None, "~": None, "": None}
_HINTS = {
    "missing": "is missing. Add it.",
    "dict_type": "must be a mapping. Write 'key: value' lines under it.",
    "model_type": "must be a mapping. Write 'key: value' lines under it.",
    "list_type": "must be a list. Write [a, b], or '- a' lines under it.",
    "string_type": "must be text. Put it in quotes.",
    "too_short": "is empty. Add an entry, or remove it.",
}
_DRAFTS: ContextVar[Mapping[Path, str]] = ContextVar("drafts")


class Section(BaseModel):
    """The base class of a schema's sections.

    A key with no value counts as absent, and an unknown key is an error.
    """

    model_config = ConfigDict(frozen=True, coerce_numbers_to_str=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _check_keys(cls, value: Any) -> Any:
        if not isinstance(value, dict):
            return {} if value is None else value
        known = [field.alias or name for name, field in cls.model_fields.items()]
        for key in value:
            if key not in known:
                hint = suggestion(key, known) or f" The keys here are: {', '.join(known)}."
                raise PydanticCustomError("unknown_key", "{hint}", {"key": key, "hint": hint})
        return {key: item for key, item in value.items() if item is not None}


SectionT = TypeVar("SectionT", bound=Section)


class YamlFile:
    """A parsed YAML file that remembers the line of every value."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._lines: dict[Location, int] = {}
        text = read_text(path)
        if (odd := first_odd_space(text)) and _shape(text) != _shape(with_ordinary_spaces(text)):
            raise DomainError(f"{path}:{odd.line}: {odd}")
        try:
            root = yaml.compose(text, Loader=yaml.BaseLoader)
        except yaml.MarkedYAMLError as error:
            line = error.problem_mark.line + 1 if error.problem_mark else 1
            raise DomainError(
                f"{path}:{line}: This is not YAML: {error.problem}. Check quotes and brackets, "
                "and indent with spaces."
            ) from None
        except yaml.YAMLError as error:
            raise DomainError(f"{path}: This is not YAML: {clean_text(str(error))}") from None
        except RecursionError:
            raise DomainError(f"{path}: The file is nested too deeply. Flatten it.") from None
        if root is None:
            raise DomainError(f"{path}:1: The file is empty. Fill it in, or leave it out.")
        self._data = self._to_python(root, ())

    def top_level(self, key: str) -> object:
        """Returns one unchecked value, such as the version that says which schema applies."""
        return self._data.get(key) if isinstance(self._data, dict) else None

    def validate(self, schema: type[SectionT]) -> SectionT:
        """Returns the file's content, or raises `DomainError` for the first error in it."""
        try:
            return schema.model_validate(self._data)
        except ValidationError as error:
            first = error.errors()[0]
        location, context = first["loc"], first.get("ctx", {})
        if first["type"] == "unknown_key":
            key = context["key"]
            raise self.error((*location, key), f"Unknown key {key!r}.{context['hint']}")
        keys = [part for part in location if isinstance(part, str)]
        subject = repr(keys[-1]) if keys else "The file"
        if location and isinstance(location[-1], int):
            subject = f"Entry {location[-1] + 1} of {subject}"
        reason = first["msg"].removeprefix("Value error, ").rstrip(".")
        raise self.error(location, f"{subject} {_HINTS.get(first['type'], f'is wrong: {reason}.')}")

    def error(self, location: Location, message: str) -> DomainError:
        """Builds an error for the line of `location`, or of its nearest parent in the file."""
        while location and location not in self._lines:
            location = location[:-1]
        return DomainError(f"{self.path}:{self._lines.get(location, 1)}: {message}")

    def _to_python(self, node: yaml.Node, location: Location) -> Any:
        self._lines.setdefault(location, node.start_mark.line + 1)
        if len(self._lines) > MAX_VALUES or len(location) > MAX_NESTING:
            raise self.error(
                location[:2],
                f"The file expands to over {MAX_VALUES:,} values or {MAX_NESTING} levels. "
                "Look for aliases that multiply or that contain themselves.",
            )
        if isinstance(node, yaml.SequenceNode):
            return [self._to_python(item, (*location, i)) for i, item in enumerate(node.value)]
        if isinstance(node, yaml.MappingNode):
            return self._mapping(node, location)
        return node.value if getattr(node, "style", None) else _scalar(node.value)

    def _mapping(self, node: yaml.MappingNode, location: Location) -> dict[str, Any]:
        mapping: dict[str, Any] = {}
        for key_node, value_node in node.value:
            if not isinstance(key_node, yaml.ScalarNode):
                raise self.error(location, "A key must be a plain name.")
            key = clean_text(key_node.value)
            self._lines[(*location, key)] = key_node.start_mark.line + 1
            if key in mapping:
                raise self.error((*location, key), f"{key!r} is given twice. Remove one.")
            mapping[key] = self._to_python(value_node, (*location, key))
        inherited = mapping.pop("<<", {})
        if not isinstance(inherited, dict):
            raise self.error((*location, "<<"), "'<<' must name one mapping.")
        return inherited | mapping


@contextmanager
def drafted(texts: Mapping[Path, str]) -> Iterator[None]:
    """Has these texts read in place of their files, so that an edit is tried without saving it."""
    token = _DRAFTS.set(texts)
    try:
        yield
    finally:
        _DRAFTS.reset(token)


def read_text(path: Path, errors: str = "strict") -> str:
    """Reads a text file of limited size, in UTF-8 or UTF-16."""
    if path in (drafts := _DRAFTS.get({})):
        return drafts[path]
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise DomainError(f"{path}: Cannot read the file: {error.strerror}.") from None
    if len(data) > MAX_BYTES:
        raise DomainError(f"{path}: The file is over {MAX_BYTES:,} bytes. Shorten it.")
    is_utf16 = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        return data.decode("utf-16" if is_utf16 else "utf-8-sig", errors)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise DomainError(f"{path}:{line}: Not UTF-8. Save the file as UTF-8.") from None


def _shape(text: str) -> list[type]:
    """Returns the kinds of a text's parts, as far as it is YAML."""
    kinds: list[type] = []
    with suppress(yaml.YAMLError):
        kinds.extend(map(type, islice(yaml.parse(text, Loader=yaml.BaseLoader), 4 * MAX_VALUES)))
    return kinds


def _scalar(text: str) -> Any:
    """Converts an unquoted scalar to a number, a boolean or None, where it is one.

    Unlike YAML 1.1, it leaves `on`, `no`, `007` and `1:30` as text, since here they are names.
    """
    if number := _NUMBER.fullmatch(text):
        return float(text) if number["inexact"] else int(text)
    return _WORDS.get(text.lower(), text)
