"""Outcomes as people write them."""

import re
from collections.abc import Mapping

from exec_monitor.experience.attempt import Outcome
from exec_monitor.experience.csv_log.columns import fold
from exec_monitor.experience.csv_log.numbers import plain
from exec_monitor.experience.errors import ExperienceError

_WORDS = {
    word: outcome
    for outcome, words in {
        Outcome.SUCCEEDED: "succeeded success successful succeed ok pass passed done complete "
        "completed true yes y",
        Outcome.FAILED: "failed failure fail unsuccessful fatal error aborted abort timeout "
        "timedout nok false no n",
        Outcome.CANCELLED: "cancelled canceled cancel",
        Outcome.REPLACED: "replaced preempted superseded",
        Outcome.LOST: "lost unknown",
    }.items()
    for word in words.split()
}
_FLAGS = {"1": Outcome.SUCCEEDED, "0": Outcome.FAILED}
_GOAL_STATUSES = {"4": Outcome.SUCCEEDED, "5": Outcome.CANCELLED, "6": Outcome.FAILED}
_NAMES_A_CODE = re.compile("code|exit|err|fail|abort")


class OutcomeColumn:
    """Reads a column's outcomes, after `survey` has seen which numbers it holds."""

    def __init__(self, name: str, own_words: Mapping[str, Outcome]) -> None:
        self._own_words = {_key(word): outcome for word, outcome in own_words.items()}
        # Under `failed` or `exit_code`, a 1 or a "yes" is no success.
        self._may_be_inverted = bool(_NAMES_A_CODE.search(fold(name)))
        self._numbers: set[str] = set()

    @property
    def read_as_flags(self) -> bool:
        """Whether 1 is taken as success and 0 as failure."""
        return bool(self._numbers) and self._numbers <= set(_FLAGS)

    def survey(self, text: str) -> None:
        """Takes what one cell proves."""
        key = _key(text)
        if key.lstrip("-").isdecimal() and key not in self._own_words and len(self._numbers) < 10:
            self._numbers.add(key)

    def read(self, text: str) -> Outcome:
        """The outcome that a cell names."""
        key = _key(text)
        if key in self._own_words:
            return self._own_words[key]
        is_flag = key in (*_FLAGS, "true", "false", "yes", "no", "y", "n")
        numbers = _FLAGS if self.read_as_flags else _GOAL_STATUSES
        known = _WORDS | (numbers if self._numbers <= set(numbers) else {})
        outcome = known.get(key.removeprefix("goal").removeprefix("status"))
        if not key:
            raise ExperienceError("The outcome is empty. Fill it in, or pass --outcome =lost.")
        if outcome is None or (is_flag and self._may_be_inverted):
            raise ExperienceError(
                f"Cannot tell what the outcome {text[:60]!r} means. Say so with --outcome "
                f"'{text[:60]}=failed', or =succeeded, =cancelled, =replaced or =lost."
            )
        return outcome


def _key(text: str) -> str:
    if number := re.fullmatch(r"(-?\d+)(?:[.,]0*)?", plain(text)):
        return number[1]
    return plain(text) if re.fullmatch(r"[\W\d]*", text) else fold(text)
