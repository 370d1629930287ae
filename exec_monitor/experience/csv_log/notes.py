"""Writes the notes of an import: what was assumed of a log, and what looks wrong in it."""

from collections import Counter
from collections.abc import Iterator, Mapping

from exec_monitor.experience.attempt import Attempt, Outcome, has_date
from exec_monitor.experience.csv_log.columns import REQUIRED_ROLES, CsvOptions
from exec_monitor.tabular.table import Column, Table

# By chance, so many of each outcome fall into one run each in 1 of 126 logs.
_SORTED_OUTCOMES = 5
_SORTED_DURATIONS = 10


class Tally:
    """Watches a log's attempts go by, for signs that it was misunderstood."""

    def __init__(self) -> None:
        self._outcomes = Counter[Outcome]()
        self._outcome_changes = self._timed = self._undated = 0
        self._duration_steps = Counter[bool]()  # By whether the duration rose.
        self._last: Attempt | None = None

    def add(self, attempt: Attempt) -> None:
        """Counts the next attempt."""
        last, self._last = self._last or attempt, attempt
        self._outcomes[attempt.outcome] += 1
        self._outcome_changes += attempt.outcome is not last.outcome
        self._timed += attempt.duration is not None
        self._undated += not has_date(attempt.happened)
        if attempt.duration and last.duration and attempt.duration != last.duration:
            self._duration_steps[attempt.duration > last.duration] += 1

    def notes(self, columns: Mapping[str, Column], options: CsvOptions) -> Iterator[str]:
        """Yields a sentence for each sign."""
        if self._last and not self._timed and columns.keys() & {"duration", "end"}:
            yield "No row has a duration. If formulas give them, save the file from a spreadsheet."
        if options.in_order and (key := self._sorted_by()):
            yield (
                f"The rows seem to be sorted by {key}, and not by time. Predictions follow the "
                "last rows, so put them in order, or shuffle them, and import into a new store."
            )
        if self._undated and "start" in columns and not options.in_order:
            yield f"The times in {columns['start'].name!r} are no dates, and give only the order."

    def _sorted_by(self) -> str:
        is_common = [count >= _SORTED_OUTCOMES for count in self._outcomes.values()]
        if sum(is_common) > 1 and self._outcome_changes < len(self._outcomes):
            return "outcome"
        steps = self._duration_steps
        return "duration" if len(steps) == 1 and steps.total() >= _SORTED_DURATIONS else ""


def column_notes(
    columns: Mapping[str, Column], duration_role: str | None, options: CsvOptions
) -> Iterator[str]:
    """Yields which columns were read, and what stands in for those that the log lacks."""
    roles = dict.fromkeys((*REQUIRED_ROLES, *(["end"] * ("start" not in columns)), duration_role))
    if read := [f"{role} is {columns[role].name!r}" for role in roles if role and role in columns]:
        yield f"Columns: {', '.join(read)}."
    if not duration_role:
        yield (
            "No column of durations was recognised. If there is one, import into a new store with "
            "--duration-column or --end-column."
        )
    if options.default_outcome is Outcome.SUCCEEDED and "outcome" not in columns:
        yield "Every attempt counts as a success. If the log omits failures, chances are too high."
    if options.in_order:
        yield "The attempts have no dates. They count as older than any that has one."


def table_notes(table: Table) -> Iterator[str]:
    """Yields what the table's reader assumed or passed over."""
    if len(sheets := table.sheets) > 1:
        others = ", ".join(map(repr, sheets[1:10]))
        yield f"Only the sheet {sheets[0]!r} was read, and not {others}; --sheet names another."
    if table.used_windows_1252:
        yield "Text that is not UTF-8 was read as Windows-1252; --encoding changes that."
    for line in table.skipped_titles:
        yield f"Line {line} was skipped as a title or a header."
    for line in sorted(table.skipped_totals):
        yield f"Line {line} was skipped as a row of totals."
