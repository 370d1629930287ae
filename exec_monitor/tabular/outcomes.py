"""Parses the words and numbers that people write for the outcome of an attempt."""

import re
from collections.abc import Mapping

from exec_monitor.tabular.errors import TableError
from exec_monitor.tabular.numbers import whole_number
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
ERROR_HEADING = re.compile("code|exit|err|fail|abort")


class OutcomeParser:
    """Parses the outcomes of one column, once `survey` has seen which numbers it holds.

    An outcome is `succeeded`, `failed`, `cancelled`, `replaced` or `lost`. `user_words` gives the
    outcome of other words, and overrides the built-in ones.
    """

    def __init__(self, heading: str, user_words: Mapping[str, str]) -> None:
        self._user_words = {outcome_key(word): outcome for word, outcome in user_words.items()}
        # Under `failed` or `exit_code`, a 1 or a "yes" is no success.
        self._may_be_inverted = bool(ERROR_HEADING.search(fold(heading)))
        self._numbers: set[str] = set()

    def assumed_numbers(self) -> dict[str, str]:
        """Returns the outcome of each of the column's numbers that the user did not explain.

        They are 1 and 0, or ROS 2's goal statuses. If the user numbers success otherwise, so does
        the log, and nothing is assumed: 4 is a success in ROS 2, and a failure in ROS 1.
        """
        for numbering in (_ONE_AND_ZERO, _GOAL_STATUSES):
            if self._numbers <= set(numbering) and all(
                (outcome == "succeeded") == (numbering.get(key) == "succeeded")
                for key, outcome in self._user_words.items()
                if _is_number(key)
            ):
                return {key: numbering[key] for key in numbering if key in self._numbers}
        return {}

    def survey(self, text: str) -> None:
        """Learns what one cell proves."""
        key = outcome_key(text)
        if _is_number(key) and key not in self._user_words and len(self._numbers) < 10:
            self._numbers.add(key)

    def parse(self, text: str) -> str:
        """Returns the outcome that a cell names."""
        key = outcome_key(text)
        if key in self._user_words:
            return self._user_words[key]
        if not key:
            fix = "Fill it in, or pass --outcome =lost."
            raise TableError("The outcome is empty.", fix, setting="outcomes")
        word = key.removeprefix("goal").removeprefix("status")
        outcome = _WORDS.get(word) or self._numbered(word)
        if outcome is None or (key in _BOOLEANS and self._may_be_inverted):
            example = f"{text[:60]}=OUTCOME"
            raise TableError(
                f"Cannot tell what the outcome {text[:60]!r} means.",
                f"Say so with --outcome {example!r}: succeeded, failed, cancelled, replaced or "
                "lost.",
                setting="outcomes",
            )
        return outcome

    def _numbered(self, word: str) -> str | None:
        # A column of `status_4` has no bare number.
        return (self.assumed_numbers() if self._numbers else _GOAL_STATUSES).get(word)


def is_outcome_word(text: str) -> bool:
    """Tells whether a cell names an outcome under any heading: `failed` does, and `1` not."""
    return (key := outcome_key(text)) in _WORDS and key not in _BOOLEANS


def _is_number(key: str) -> bool:
    return key.lstrip("-").isdecimal()


def outcome_key(text: str) -> str:
    """Returns what is equal for all the spellings of one outcome, such as `OK.` and `ok`."""
    if number := re.fullmatch(r"(-?\d+)(?:[.,]0*)?", normalise(text)):
        return number[1]
    if whole := whole_number(normalise(text)):
        return whole
    return normalise(text) if re.fullmatch(r"[\W\d]*", text) else fold(text)
