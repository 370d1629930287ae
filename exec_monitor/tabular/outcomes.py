"""Parses the words and numbers that people write for the outcome of an attempt."""

import re
from collections.abc import Mapping

from exec_monitor.tabular.errors import TableError
from exec_monitor.tabular.text import fold, normalise

# What a column of outcomes may be called, the likeliest first.
OUTCOME_HEADINGS = (
    "outcome status goal_status final_status result success succeeded successful state"
)

_WORDS = {
    word: outcome
    for outcome, words in {
        "succeeded": "succeeded success successful succeed ok pass passed done complete completed "
        "true yes y",
        "failed": "failed failure fail unsuccessful fatal error aborted abort timeout timedout nok "
        "false no n",
        "cancelled": "cancelled canceled cancel",
        "replaced": "replaced preempted superseded",
        "lost": "lost unknown",
    }.items()
    for word in words.split()
}
_ONE_AND_ZERO = {"1": "succeeded", "0": "failed"}
_GOAL_STATUSES = {"4": "succeeded", "5": "cancelled", "6": "failed"}
_BOOLEANS = {*_ONE_AND_ZERO, "true", "false", "yes", "no", "y", "n"}
_ERROR_HEADING = re.compile("code|exit|err|fail|abort")


class OutcomeParser:
    """Parses the outcomes of one column, once `survey` has seen which numbers it holds.

    An outcome is `succeeded`, `failed`, `cancelled`, `replaced` or `lost`. `user_words` gives the
    outcome of other words, and overrides the built-in ones.
    """

    def __init__(self, heading: str, user_words: Mapping[str, str]) -> None:
        self._user_words = {_key(word): outcome for word, outcome in user_words.items()}
        # Under `failed` or `exit_code`, a 1 or a "yes" is no success.
        self._may_be_inverted = bool(_ERROR_HEADING.search(fold(heading)))
        self._numbers: set[str] = set()

    @property
    def reads_one_as_success(self) -> bool:
        """Whether the column's numbers are only 1 and 0, which then mean success and failure."""
        return bool(self._numbers) and self._numbers <= set(_ONE_AND_ZERO)

    def survey(self, text: str) -> None:
        """Learns what one cell proves."""
        key = _key(text)
        if key.lstrip("-").isdecimal() and key not in self._user_words and len(self._numbers) < 10:
            self._numbers.add(key)

    def parse(self, text: str) -> str:
        """Returns the outcome that a cell names."""
        key = _key(text)
        if key in self._user_words:
            return self._user_words[key]
        if not key:
            raise TableError("The outcome is empty.", "Fill it in, or pass --outcome =lost.")
        numbers = _ONE_AND_ZERO if self.reads_one_as_success else _GOAL_STATUSES
        known = _WORDS | (numbers if self._numbers <= set(numbers) else {})
        outcome = known.get(key.removeprefix("goal").removeprefix("status"))
        if outcome is None or (key in _BOOLEANS and self._may_be_inverted):
            example = f"{text[:60]}=failed"
            raise TableError(
                f"Cannot tell what the outcome {text[:60]!r} means.",
                f"Say so with --outcome {example!r}, or =succeeded, =cancelled, =replaced "
                "or =lost.",
            )
        return outcome


def _key(text: str) -> str:
    if number := re.fullmatch(r"(-?\d+)(?:[.,]0*)?", normalise(text)):
        return number[1]
    return normalise(text) if re.fullmatch(r"[\W\d]*", text) else fold(text)
