"""Reads and writes calls, such as `fetch(large_gear, caddy)`."""

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass

from exec_monitor.domain.errors import DomainError

_WORD = r'\s*(?:"(?:[^"]|"")+"\s*|[^\s;(),"][^;(),"]*)'
_CALL = re.compile(rf"(?P<name>{_WORD})(?:\((?:(?P<arguments>{_WORD}(?:,{_WORD})*)|\s*)\)\s*)?")
_QUOTED_OR_SEMICOLON = re.compile(r'"[^"]*"|;')
_PLAIN = re.compile(r'[^;(),"]+')
_TERMINAL_CODE = re.compile(r"\x1b\[[0-9;]*[A-Za-z]")
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\ufeff\u200b]")


def clean_text(text: str) -> str:
    """Normalises text to one printable line, so that names which look equal are equal."""
    if text.isascii() and text.isprintable():
        return " ".join(text.split())
    printable = _CONTROL.sub(" ", _TERMINAL_CODE.sub("", text))
    return " ".join(unicodedata.normalize("NFC", printable).split())


@dataclass(frozen=True, order=True)
class Call:
    """A name with its arguments. It stands for a call of an action or a script, or for a fact."""

    name: str
    arguments: tuple[str, ...] = ()

    def bind(self, values: Mapping[str, str]) -> "Call":
        """Returns the call with its parameters filled in. Other arguments are constants."""
        return Call(self.name, tuple(values.get(word, word) for word in self.arguments))

    def __str__(self) -> str:
        arguments = ", ".join(map(_quote, self.arguments))
        return f"{_quote(self.name)}({arguments})" if arguments else _quote(self.name)


def parse_call(text: str) -> Call:
    """Reads `name` or `name(a, b)`. A word that holds one of `;(),"` goes in double quotes."""
    match = _CALL.fullmatch(clean_text(text))
    if not match:
        raise DomainError(
            f"Cannot read {text.strip()[:80]!r}. Write a name, or a name with its arguments in "
            "brackets, as in 'pick_up(gear)', and put ';' between steps."
        )
    arguments = re.findall(_WORD, match["arguments"] or "")
    return Call(_unquote(match["name"]), tuple(map(_unquote, arguments)))


def split_task(text: str) -> list[str]:
    """Splits a task at the semicolons outside quotes, and drops the empty parts."""
    cuts = [match.start() for match in _QUOTED_OR_SEMICOLON.finditer(text) if match[0] == ";"]
    parts = [text[start + 1 : end] for start, end in zip([-1, *cuts], [*cuts, None], strict=True)]
    return [part for part in parts if part.strip()]


def parse_task(text: str) -> tuple[Call, ...]:
    """Reads calls separated by semicolons."""
    calls = tuple(map(parse_call, split_task(text)))
    if not calls:
        raise DomainError("The task is empty. Name a script, or actions in a row: 'undock; dock'.")
    return calls


def check_arguments(call: Call, parameters: tuple[str, ...]) -> None:
    """Raises `DomainError` unless the call has one argument for each parameter."""
    if len(parameters) != len(call.arguments):
        raise DomainError(
            f"'{call}' has the wrong number of arguments. "
            f"Call it as '{Call(call.name, parameters)}'."
        )


def _quote(word: str) -> str:
    return word if _PLAIN.fullmatch(word) else '"' + word.replace('"', '""') + '"'


def _unquote(word: str) -> str:
    word = word.strip()
    return word[1:-1].replace('""', '"') if word.startswith('"') else word
