"""Guesses from a column's cells what it holds, and what its outcomes mean.

Nothing is imported on these guesses. They only go into the command that a refusal suggests.
"""

import re
from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

from exec_monitor.experience.attempt import Outcome, has_date
from exec_monitor.experience.csv_log.columns import only_rises, plain_numbers
from exec_monitor.experience.csv_log.timing import TIME_OF_DAY
from exec_monitor.tabular.errors import TableError
from exec_monitor.tabular.headerless import starts_with_number
from exec_monitor.tabular.numbers import NumberFormat, NumberParser, is_missing
from exec_monitor.tabular.outcomes import ERROR_HEADING, is_outcome_word, outcome_key
from exec_monitor.tabular.text import fold
from exec_monitor.tabular.times import DateParser, parse_duration

MAX_OUTCOMES = 20

_NO, _YES = {"0", "false", "no", "n"}, {"1", "true", "yes", "y"}
_MISHAP_HEADING = re.compile(f"{ERROR_HEADING.pattern}|colli|crash|timed?out|stuck")
_OUTCOME_HEADING = re.compile(
    "succe|ok$|pass|reached|complete|solved|outcome|result|status|ergebnis"
)
_WORD_PARTS = {
    Outcome.FAILED: "^(?:un(?!known|derway)|not|no[^r]|in(?:compl|valid))|fail|err|abort|reject",
    Outcome.SUCCEEDED: "succe|reached|arrived|finish|complet|done|good|erfolg|^ok",
    Outcome.CANCELLED: "cancel|interrupt|recall|halt",
    Outcome.REPLACED: "preempt",
    Outcome.LOST: "^$|running|underway|queued|pending|active|executing|progress|idle|skip",
}
_ACTIONLIB = {"2": "replaced", "3": "succeeded", "4": "failed", "5": "failed", "8": "cancelled"}
_ROS_2 = {"4": "succeeded", "5": "cancelled", "6": "failed"}


class Sample(NamedTuple):
    """A column's heading, and those of its first cells that have a value."""

    name: str
    cells: list[str]

    def is_named(self, pattern: str | re.Pattern[str]) -> bool:
        """Tells whether the folded heading has a part like this."""
        return bool(re.search(pattern, fold(self.name)))

    def is_label(self) -> bool:
        """Tells whether it holds names that recur, as those of actions and places do."""
        distinct = set(self.cells)
        is_text = not any(starts_with_number(cell) or cell[0] in "[{" for cell in distinct)
        return is_text and 0 < len(distinct) <= max(3, len(self.cells) / 2)

    def is_date(self) -> bool:
        """Tells whether most cells are dates, or counts since 1970."""
        parser = DateParser(NumberFormat(","), order="dmy")
        other = DateParser(NumberFormat(","), order="mdy")
        dates = sum(_is_date(cell, parser) or _is_date(cell, other) for cell in self.cells)
        return 2 * dates > len(self.cells)

    def is_time_of_day(self) -> bool:
        """Tells whether the cells are times with no date."""
        return bool(self.cells) and all(map(TIME_OF_DAY.match, self.cells))

    def is_duration(self) -> bool:
        """Tells whether every cell could be a duration."""
        numbers = NumberParser(NumberFormat(",", decimal="."))
        try:
            seconds = [parse_duration(cell, numbers, "s") or 0.0 for cell in self.cells]
        except TableError:
            return False
        return bool(seconds) and not has_date(max(seconds))

    def is_clock(self) -> bool:
        """Tells whether the cells are times that only rise, as durations do not."""
        return only_rises(plain_numbers(self.cells) or self.cells)

    def is_whole(self) -> bool:
        """Tells whether the cells are whole numbers, as counts and codes are."""
        return all(outcome_key(cell).lstrip("-").isdecimal() for cell in self.cells)

    def is_boolean(self) -> bool:
        """Tells whether the cells are only yes and no, in any spelling."""
        return bool(self.cells) and set(map(outcome_key, self.cells)) <= _NO | _YES

    def outcome_rank(self) -> int:
        """Returns how surely it holds outcomes. 0 is not at all."""
        distinct = set(self.cells)
        if not 0 < len(distinct) <= MAX_OUTCOMES or any(cell[0] in "[{" for cell in distinct):
            return 0
        if 2 * sum(map(is_outcome_word, self.cells)) >= len(self.cells):
            return 4
        is_code = self.is_whole()
        if self.is_named(_OUTCOME_HEADING) and (is_code or self.is_label() or self.is_boolean()):
            return 3
        is_mishap = self.is_named(_MISHAP_HEADING) and (is_code or self.is_boolean())
        if is_mishap or any(map(is_outcome_word, distinct)):
            return 2
        return int(self.is_boolean() and len(distinct) > 1)


def likeliest_outcomes(
    heading: str, counts: Counter[str], known: Mapping[str, Outcome]
) -> dict[str, Outcome]:
    """Returns an outcome for each key of `counts` that is not `known`. All are outcome keys."""
    numbers = {key for key in counts if key.lstrip("-").isdecimal()}
    successes = {key for key, outcome in known.items() if outcome is Outcome.SUCCEEDED}
    if _MISHAP_HEADING.search(fold(heading)) and counts.keys() & _NO:
        meanings = dict.fromkeys(_NO | {""}, "succeeded")
    elif "3" in (successes or numbers) and numbers <= set("0123456789"):
        meanings = dict.fromkeys("01679", "lost") | _ACTIONLIB
    elif "4" in (successes or numbers) and numbers <= set("0123456"):
        meanings = dict.fromkeys("0123", "lost") | _ROS_2
    else:
        meanings = {} if successes else dict.fromkeys(_YES, "succeeded")
    guesses = {
        key: Outcome(meanings.get(key) or _by_word(key)) for key in counts if key not in known
    }
    unexplained = [key for key, _ in counts.most_common() if guesses.get(key) is Outcome.FAILED]
    unexplained = [key for key in unexplained if not re.search(_WORD_PARTS[Outcome.FAILED], key)]
    if unexplained and not successes and Outcome.SUCCEEDED not in guesses.values():
        guesses[unexplained[0]] = Outcome.SUCCEEDED  # Most attempts of a working robot succeed.
    return guesses


def _by_word(key: str) -> Outcome:
    matches = (outcome for outcome, parts in _WORD_PARTS.items() if re.search(parts, key))
    return Outcome.LOST if is_missing(key) else next(matches, Outcome.FAILED)


def _is_date(cell: str, parser: DateParser) -> bool:
    try:
        return has_date(parser.parse(cell))
    except TableError:
        return False
