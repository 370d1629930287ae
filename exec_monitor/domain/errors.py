"""The error of the domain layer, and suggestions for misspelt names."""

from collections.abc import Iterable
from difflib import get_close_matches


class DomainError(Exception):
    """A task or a YAML file is wrong. The message says where, and how to fix it."""


def nearest_names(name: str, known: Iterable[str]) -> list[str]:
    """Returns up to three known names that `name` may be a misspelling of, likeliest first."""
    by_folded = {candidate.casefold(): candidate for candidate in sorted(known)}
    folded = name.casefold()
    close = get_close_matches(folded, by_folded, n=3, cutoff=0.5)
    # If there is a close match, weaker ones only distract.
    close = get_close_matches(folded, close, n=3, cutoff=0.75) or close
    containing = [candidate for candidate in by_folded if folded in candidate]
    return [by_folded[candidate] for candidate in dict.fromkeys(close + containing)][:3]


def suggestion(name: str, known: Iterable[str]) -> str:
    """Returns " Did you mean ...?" to end a message with, or nothing if no name is close."""
    names = nearest_names(name, known)
    return f" Did you mean {' or '.join(map(repr, names))}?" if names else ""
