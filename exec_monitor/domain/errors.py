"""The domain layer's error, and help with misspelt names."""

from collections.abc import Iterable
from difflib import get_close_matches


class DomainError(Exception):
    """A task or a YAML file is wrong. The message names the place and the cure."""


def nearest_names(name: str, known: Iterable[str]) -> list[str]:
    """Up to three known names that `name` may have been meant as, likeliest first."""
    by_folded = {candidate.casefold(): candidate for candidate in sorted(known)}
    folded = name.casefold()
    close = get_close_matches(folded, by_folded, n=3, cutoff=0.5)
    # Beside a clear match, a faint one only distracts.
    close = get_close_matches(folded, close, n=3, cutoff=0.75) or close
    containing = [candidate for candidate in by_folded if folded in candidate]
    return [by_folded[candidate] for candidate in dict.fromkeys(close + containing)][:3]


def suggestion(name: str, known: Iterable[str]) -> str:
    """A question to end a message with, or nothing if no name is near."""
    names = nearest_names(name, known)
    return f" Did you mean {' or '.join(map(repr, names))}?" if names else ""
