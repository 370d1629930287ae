"""One attempt's signal from a CSV file."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from exec_monitor.domain.errors import suggestion
from exec_monitor.experience.csv_log.columns import fold
from exec_monitor.experience.csv_log.numbers import SECONDS_IN
from exec_monitor.models.distribution import Floats
from exec_monitor.preemption.errors import PreemptionError
from exec_monitor.preemption.reading.cells import Cells, read_cells, require_no_extra_cells
from exec_monitor.preemption.reading.columns import CellError, read_numbers, read_times
from exec_monitor.preemption.reading.headings import UNITS, Heading, read_heading
from exec_monitor.preemption.reading.options import SignalOptions
from exec_monitor.preemption.reading.ordering import in_order
from exec_monitor.preemption.signals import WRENCH, Signal

_ECHO_HEADER = ["sec", "nanosec", "frame_id", *WRENCH]  # Of `ros2 topic echo --csv`.
_NUMBER = re.compile(r"\s*[-+]?[\d.,]+(?:[eE][-+]?\d+)?\s*")
# With no force or torque in a file, these are still not its signal.
_BOOKKEEPING = re.compile(
    r"|(?:.* )?(?:index|id|seq|sample|label|outcome|result|class|success)|unnamed.*"
)
_TOTALS = {"total", "sum", "mean", "average", "min", "max"}


def read_signal_cells(path: Path) -> Cells:
    """A signal's header and rows."""
    cells = read_cells(path, _merit)
    if sum(bool(_NUMBER.fullmatch(name)) for name in cells.header) > len(cells.header) / 2:
        if len(cells.header) != len(_ECHO_HEADER) or _NUMBER.fullmatch(cells.header[2]):
            raise PreemptionError(
                f"{path}: The file has no header. Add a first line that names the columns, such "
                f"as time,{','.join(WRENCH)}."
            )
        first_line = len(cells.comments) + 1
        return cells._replace(
            header=_ECHO_HEADER, rows=[cells.header, *cells.rows], lines=[first_line, *cells.lines]
        )
    return cells


def signal_in(path: Path, cells: Cells, options: SignalOptions) -> Signal:
    """The channels that the options name, or else the forces and torques."""
    headings = [read_heading(name) for name in cells.header]
    rows = list(range(len(cells.rows)))
    if rows and not any(map(str.isdigit, "".join(cells.rows[0]))):
        units = dict(enumerate(map(fold, cells.rows[0])))
        if any(unit in UNITS for unit in units.values()):
            rows.pop(0)
            headings = [
                heading._replace(unit=units[i]) if units.get(i) in UNITS else heading
                for i, heading in enumerate(headings)
            ]
    while rows and fold(cells.rows[rows[-1]][0]) in _TOTALS:
        rows.pop()
    if len(rows) > 1 and len(cells.rows[rows[-1]]) < len(cells.rows[rows[-2]]):
        rows.pop()  # The recorder was stopped in the middle of a line.
    require_no_extra_cells(path, cells, rows)

    def column(index: int, read: Callable[[Sequence[str], str], Floats]) -> Floats:
        texts = [row[index] if index < len(row) else "" for row in (cells.rows[i] for i in rows)]
        try:
            return read(texts, cells.separator)
        except CellError as error:
            line, name = cells.lines[rows[error.index]], cells.header[index]
            raise PreemptionError(f"{path}: Line {line}, column {name!r}: {error}") from None

    if options.rate:
        clock, times = [], np.arange(len(rows)) / options.rate
    else:
        clock = _time_columns(path, cells.header, headings, options)
        unit = options.time_unit or headings[clock[0]].unit
        unit = unit if unit in SECONDS_IN else ""
        times = column(clock[0], lambda texts, separator: read_times(texts, separator, unit))
        if len(clock) > 1 and rows:
            times = times - np.nanmin(times) + column(clock[1], read_numbers) / 1e9
    sample = cells.rows[rows[0]] if rows else []
    chosen = _channel_columns(path, cells.header, headings, sample, clock, options)
    values = [column(i, read_numbers) * UNITS.get(headings[i].unit, 1.0) for i in chosen.values()]
    frames = [i for i, heading in enumerate(headings) if heading.words.endswith("frame id")]
    frame = sample[frames[0]].strip() if frames and frames[0] < len(sample) else ""
    return in_order(str(path), Signal(times, np.column_stack(values), tuple(chosen), frame))


def _merit(line: list[str], later: list[str]) -> float:
    names = [name for name in line if name.strip() and not _NUMBER.fullmatch(name)]
    headings = map(read_heading, names[:100])
    known = sum(heading.is_load or heading.time_rank is not None for heading in headings)
    is_as_wide = len(later) > 1 and abs(len(line) - len(later)) <= 1
    is_header = len(names) > len(line) / 2
    return is_as_wide * (1_000 + 1_000 * is_header) + known * is_header + min(len(later), 100) / 101


def _time_columns(
    path: Path, header: list[str], headings: list[Heading], options: SignalOptions
) -> list[int]:
    ranks = {i: rank for i, h in enumerate(headings) if (rank := h.time_rank) is not None}
    if options.time_column:
        ranks = {i: 0 for i, name in enumerate(header) if fold(name) == fold(options.time_column)}
    if not ranks:
        wanted = f"column {options.time_column!r}" if options.time_column else "time column"
        raise PreemptionError(
            f"{path}: There is no {wanted} among {_listed(header)}. Name it with --time-column, "
            "or give --rate."
        )
    first = min(ranks, key=ranks.__getitem__)
    has_fraction = first + 1 < len(headings) and headings[first + 1].is_nanoseconds
    return [first, first + 1] if has_fraction else [first]


def _channel_columns(
    path: Path,
    header: list[str],
    headings: list[Heading],
    sample: list[str],
    clock: list[int],
    options: SignalOptions,
) -> dict[str, int]:
    """Each channel's name and column."""
    names = [heading.name for heading in headings]
    # Of two sensors, neither may pass for `fx`.
    names = [n if names.count(n) == 1 else h.words for n, h in zip(names, headings, strict=True)]
    if options.channels:
        wanted = {}
        for text in options.channels:
            heading = read_heading(text)
            name = heading.name if heading.name in names else heading.words
            if name not in names:
                cure = suggestion(text, header) or " Name others with --channels."
                raise PreemptionError(
                    f"{path}: There is no {text!r} among {_listed(header)}.{cure}"
                )
            wanted[name] = names.index(name)
    else:
        numeric = [
            i
            for i, heading in enumerate(headings)
            if i not in clock
            and heading.time_rank is None
            and not _BOOKKEEPING.fullmatch(heading.words)
            and (heading.is_load or (i < len(sample) and _NUMBER.fullmatch(sample[i])))
        ]
        axes = [names.index(name) for name in WRENCH if name in names]
        loads = [i for i in numeric if headings[i].is_load]
        wanted = {names[i]: i for i in axes or loads or numeric}
    if not wanted:
        raise PreemptionError(f"{path}: None of {_listed(header)} holds a signal.")
    if repeated := [name for name in wanted if names.count(name) > 1]:
        raise PreemptionError(f"{path}: Two columns are named {repeated[0]!r}. Rename one.")
    return wanted


def _listed(header: list[str]) -> str:
    return ", ".join(repr(name[:40]) for name in header[:20] if name)
