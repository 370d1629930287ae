"""Finds the options with which a refused log would most likely be read, by trying them."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from exec_monitor.domain.errors import nearest_names
from exec_monitor.experience.attempt import Outcome
from exec_monitor.experience.csv_log.columns import CsvOptions, find_columns, holds_durations
from exec_monitor.experience.csv_log.header import first_cells, open_table
from exec_monitor.experience.csv_log.kinds import MAX_OUTCOMES, Sample, likeliest_outcomes
from exec_monitor.experience.csv_log.reading import Log, describe
from exec_monitor.tabular.errors import TableError
from exec_monitor.tabular.numbers import NumberFormat, is_missing
from exec_monitor.tabular.outcomes import OutcomeParser, outcome_key
from exec_monitor.tabular.table import Table
from exec_monitor.tabular.text import decode_western, fold
from exec_monitor.tabular.times import DateParser

_Changes = dict[str, Any]

_MAX_TRIES, _TRIED_ROWS = 12, 10_000
_MAX_ARGUMENTS = 3
_ACTION_HEADING = "action|skill|task|behavio|mission|primitive|event|node|categor|type"
_END_HEADING = "end|finish|stop|complete"
_DURATION_HEADINGS = ("dur|elapsed|took|latency", "time|sec|ms$|^t$")  # The likelier first.


class Guess(NamedTuple):
    """The likeliest options, and what is then still wrong with the log, if anything."""

    options: CsvOptions
    problem: str = ""


def likeliest_options(path: Path, options: CsvOptions, action: str) -> Guess:
    """Adds to the options until the log is read. `action` names the action of a log with none."""
    given, problem = options, ""
    for _ in range(_MAX_TRIES):
        guesser = _Guesser(path, options, action)
        try:
            for _ in islice(Log(open_table(path, options), options, "").attempts(), _TRIED_ROWS):
                pass
            problem, changes = "", guesser.durations() if options != given else {}
        except TableError as error:
            problem, changes = describe(error, path), guesser.settle(error.setting)
        if (changed := replace(options, **changes)) == options:
            break
        options = changed
    return Guess(options, problem)


class _Guesser:
    """Proposes changes to the options, from the first rows as those options read them."""

    def __init__(self, path: Path, options: CsvOptions, action: str) -> None:
        self._path, self._options, self._action_name = path, options, action

    def settle(self, setting: str) -> _Changes:
        """Returns the changes that may cure an error which named this setting."""
        cures: dict[str, Callable[[], _Changes]] = {
            "columns": self._column_names,
            "names": self._spellings,
            "action_column": self._action,
            "outcome_column": self._outcome,
            "start_column": self._start,
            "outcomes": self._meanings,
            "decimal": self._decimal,
            "date_order": self._date_order,
            "duration_unit": lambda: {"duration_unit": "min"},
            "start_unit": lambda: {"start_unit": "days"},
            "encoding": self._encoding,
        }
        with suppress(TableError):
            return cures[setting]() if setting in cures else {}
        return {}

    def durations(self) -> _Changes:
        """Returns the changes that find the durations of a log which is read without them."""
        if self._found.keys() & {"duration", "end"}:
            return {}
        start = self._found.get("start")
        if start and fold(start.name) == "time" and holds_durations(start.cells):
            return {"duration_column": start.name}
        free = [each for each in self._free if each.is_duration() and not each.is_boolean()]
        for heading in _DURATION_HEADINGS:
            for each in (each for each in free if each.is_named(heading)):
                if not (each.is_named("start|begin|stamp|" + _END_HEADING) or each.is_clock()):
                    return {"duration_column": each.name}
        ends = [each for each in self._free if each.is_named(_END_HEADING) and each.is_date()]
        return {"end_column": ends[0].name} if start and ends else {}

    @cached_property
    def _table(self) -> Table:
        return open_table(self._path, self._options)

    @cached_property
    def _cells(self) -> list[list[str]]:
        return first_cells(self._table)

    @cached_property
    def _samples(self) -> list[Sample]:
        return _samples(self._table.names, self._cells)

    @cached_property
    def _indexes(self) -> dict[str, int]:
        found = find_columns(self._table.names, self._options, self._cells)
        return {role: column.first_index for role, column in found.items()}

    @cached_property
    def _found(self) -> dict[str, Sample]:
        return {role: self._samples[index] for role, index in self._indexes.items()}

    @cached_property
    def _free(self) -> list[Sample]:
        """The columns that have a name and no role."""
        return [x for x in self._samples if fold(x.name) and x not in self._found.values()]

    def _column_names(self) -> _Changes:
        table = open_table(self._path, replace(self._options, columns=()))
        names = [f"column{number}" for number in range(1, len(table.first_data()) + 1)]
        if given := list(self._options.columns):
            return {"columns": (given + names[len(given) :])[: len(names)]}
        table.name_columns(names)
        free = _samples(names, first_cells(table))

        def take(role: str, fits: Callable[[Sample], object]) -> None:
            if role not in names and (column := next(filter(fits, free), None)):
                names[names.index(column.name)] = role
                free.remove(column)

        take("outcome", lambda column: column.outcome_rank() > 1)
        take("outcome", Sample.is_boolean)
        if any(map(Sample.is_time_of_day, free)):
            take("date", lambda column: column.is_date() and ":" not in column.cells[0])
        for role in ("start", "end"):
            take(role, lambda x: x.is_date() or ("date" in names and x.is_time_of_day()))
        if "end" not in names:
            take("duration", lambda x: x.is_duration() and not x.is_whole())
            take("duration", lambda x: x.is_duration() and x == free[-1] and not x.is_boolean())
        if not self._options.action:
            take("action", Sample.is_label)
        return {"columns": names}

    def _spellings(self) -> _Changes:
        names = self._table.names

        def nearest(name: str) -> str:
            is_right = fold(name) in map(fold, names)
            return name if is_right else next(iter(nearest_names(name, names)), name)

        chosen = vars(self._options).items()
        return {key: nearest(name) for key, name in chosen if key.endswith("_column") and name} | {
            key: [*map(nearest, each)] for key, each in chosen if key.endswith("_columns") and each
        }

    def _action(self) -> _Changes:
        labels = [each for each in self._free if each.is_label() and not each.outcome_rank()]
        if "outcome" not in self._found and (changes := self._outcome()).get("outcome_column"):
            return changes  # So that it is not taken for the action.
        varying = [each for each in labels if len(set(each.cells)) > 1]
        if named := [each for each in labels if each.is_named(_ACTION_HEADING)]:
            return {"action_column": named[0].name}
        arguments = self._options.argument_columns or [x.name for x in varying[:_MAX_ARGUMENTS]]
        return {"action": self._action_name, "argument_columns": arguments or ()}

    def _outcome(self) -> _Changes:
        codes = [self._found["error_code"]] if "error_code" in self._found else []
        best = max([*self._free, *codes], key=Sample.outcome_rank, default=None)
        if best and best.outcome_rank():
            return {"outcome_column": best.name}
        return {"default_outcome": Outcome.SUCCEEDED}

    def _start(self) -> _Changes:
        start, end = self._found.get("start"), self._found.get("end")
        if start and (start.is_date() or "day" in self._found) and start.cells:
            return {}  # A few cells are wrong, which is no reason to drop the others.
        dates = [each for each in self._free if each.is_date()]
        if starts := [each for each in dates if not each.is_named(_END_HEADING)]:
            return {"start_column": starts[0].name}
        ends = [each for each in (end, *dates) if each and each.is_date()]
        if ends and not start:
            return {"end_column" if "duration" in self._found else "start_column": ends[0].name}
        if start and end and start.is_time_of_day() and end.is_time_of_day():
            return {"in_order": True, "end_column": end.name}
        return {"in_order": True, "start_column": None}

    def _meanings(self) -> _Changes:
        options, column = self._options, self._found["outcome"]
        index = self._indexes["outcome"]
        rows = (row.cells[index : index + 1] for row in self._table.rows(required=[index]))
        counts, texts = Counter[str](), dict[str, str]()
        for text in (decode_western("".join(cells).strip()) or "" for cells in rows):
            counts[key := outcome_key(text)] += 1
            texts.setdefault(key, text if text.isprintable() else key)
            if len(counts) > MAX_OUTCOMES:
                break
        if not options.outcome_column and ("" in counts or not column.outcome_rank()):
            rival = max(self._free, key=Sample.outcome_rank, default=None)
            is_whole = rival and len(rival.cells) == len(self._cells[index])
            if rival and is_whole and rival.outcome_rank() > 1:
                return {"outcome_column": rival.name}
        if len(counts) > MAX_OUTCOMES:
            return {}
        default = {"": options.default_outcome} if options.default_outcome else {}
        parser, known = OutcomeParser(column.name, {**default, **options.outcomes}), {}
        for text in texts.values():
            parser.survey(text)
        for key, text in (texts | {outcome_key(word): word for word in options.outcomes}).items():
            with suppress(TableError):
                known[key] = Outcome(parser.parse(text))
        guesses = likeliest_outcomes(column.name, counts, known)
        return {"outcomes": {**options.outcomes, **{texts[k]: x for k, x in guesses.items()}}}

    def _decimal(self) -> _Changes:
        """Beside whole numbers, a mark before three digits more likely groups thousands."""
        cells = (self._found.get("duration") or self._found["start"]).cells
        written = "," if any("," in cell for cell in cells) else "."
        is_grouping = any(cell.isdecimal() for cell in cells)
        return {"decimal": {",": ".", ".": ","}[written] if is_grouping else written}

    def _date_order(self) -> _Changes:
        """A log more likely covers days than months."""
        spans = {}
        for order in ("dmy", "mdy"):
            parser = DateParser(NumberFormat(self._table.separator), order=order)
            column = next(self._found[x] for x in ("day", "start", "end") if x in self._found)
            with suppress(TableError):
                times = list(map(parser.parse, column.cells))
                spans[order] = max(times, default=0) - min(times, default=0)
        return {"date_order": min(spans, key=spans.__getitem__)} if spans else {}

    def _encoding(self) -> _Changes:
        """Whole words of unknown letters are likely Cyrillic, and single ones Central European."""
        text = " ".join(cell for cells in self._cells for cell in cells)
        has_words = re.search("[\udc80-\udcff]{4}", text)
        return {"encoding": self._options.encoding or ("cp1251" if has_words else "cp1250")}


def _samples(names: Sequence[str], cells: Sequence[Sequence[str]]) -> list[Sample]:
    return [
        Sample(name if name.isprintable() else fold(name), [x for x in column if not is_missing(x)])
        for name, column in zip(names, cells, strict=True)
    ]
