"""Reads the signal of one attempt from a table."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from exec_monitor.domain.errors import suggestion
from exec_monitor.preemption.channels import is_topic_channel, selects
from exec_monitor.preemption.reading.headings import UNITS, Heading, is_axis, read_heading
from exec_monitor.preemption.reading.options import SignalOptions
from exec_monitor.preemption.reading.ordering import sort_samples
from exec_monitor.preemption.reading.tables import open_table
from exec_monitor.preemption.recordings import label_in
from exec_monitor.preemption.signals import WRENCH, Signal
from exec_monitor.tabular.arrays import ColumnArrays
from exec_monitor.tabular.errors import TableError
from exec_monitor.tabular.grid import Row
from exec_monitor.tabular.numbers import SECONDS_IN, looks_numeric
from exec_monitor.tabular.table import Table, is_totals_label, split_unit
from exec_monitor.tabular.text import fold, split_camel_case

_TOPIC_ECHO_COLUMNS = ["sec", "nanosec", "frame_id", *WRENCH]  # From `ros2 topic echo --csv`.
# Even in a file with no force or torque, these columns are not its signal.
_BOOKKEEPING = re.compile(
    r"|(?:.* )?(?:index|id|seq|sample|label|outcome|result|class|success)|unnamed.*"
)


def read_csv_signal(path: Path, options: SignalOptions) -> tuple[Signal, list[str]]:
    """Returns a file's signal, and the lines above its header.

    The channels are those that the options name, or else the forces and torques.
    """
    with open_table(path, _score_header) as table:
        _name_columns(table, options)
        headings = _headings(table)
        time_columns = [] if options.rate else _time_columns(table.names, headings, options)
        rows = _sample_rows(table, time_columns[:1])
        columns = ColumnArrays(table, rows)
        if options.rate:
            times = np.arange(len(rows)) / options.rate
        else:
            times = _times(columns, time_columns, headings, options.time_unit)
        if label_in(path, table.text_above_header):
            channels = _recorded_columns(table.names, options)
        else:
            channels = _channel_columns(table.names, headings, columns, time_columns, options)
        if not channels:
            return Signal(), table.text_above_header
        # A channel of a topic is in the units of its messages, whatever its name ends in.
        values = [
            columns.numbers(i)
            * (1.0 if _is_named(name, table.names[i]) else UNITS.get(headings[i].unit, 1.0))
            for name, i in channels.items()
        ]
    frames = (i for i, heading in enumerate(headings) if heading.words.endswith("frame id"))
    frame = next((columns.cells[i][0].strip() for i in frames if rows), "")
    signal = Signal(times, np.column_stack(values), tuple(channels), frame)
    return sort_samples(str(path), signal), table.text_above_header


def _score_header(cells: list[str], sample: list[str]) -> float:
    """Prefers a row as wide as the data, then one of words, then one with known headings."""
    names = [name for name in cells if name.strip() and not looks_numeric(name)]
    headings = map(read_heading, names[:100])
    known = sum(heading.is_load or heading.time_rank is not None for heading in headings)
    is_as_wide = len(sample) > 1 and abs(len(cells) - len(sample)) <= 1
    is_words = len(names) > len(cells) / 2
    return is_as_wide * (1_000 + 1_000 * is_words) + known * is_words + min(len(sample), 100) / 101


def _name_columns(table: Table, options: SignalOptions) -> None:
    """Names the columns as the user does, or as `ros2 topic echo --csv` writes them."""
    names = table.names
    if options.columns:
        table.name_columns(options.columns)
    elif sum(map(looks_numeric, names)) > len(names) / 2:
        if len(names) != len(_TOPIC_ECHO_COLUMNS) or looks_numeric(names[2]):
            likeliest = _likeliest_columns(len(table.first_data()), has_time=not options.rate)
            raise TableError(
                "The file has no header.",
                f"Name its columns in their order, as in --columns {','.join(likeliest)}",
            )
        table.name_columns(_TOPIC_ECHO_COLUMNS)


def _likeliest_columns(count: int, *, has_time: bool) -> list[str]:
    names = ["time"] if has_time and count not in (3, len(WRENCH)) else []
    if count - len(names) in (3, len(WRENCH)):
        return [*names, *WRENCH][:count]
    return [*names, *(f"column{number}" for number in range(len(names) + 1, count + 1))]


def _headings(table: Table) -> list[Heading]:
    """Returns the headings. A row of units overrides the units that they state."""
    headings = [read_heading(name) for name in table.names]
    units = table.take_units_row(lambda cells: any(cell in UNITS for cell in cells))
    if units is None:
        return headings
    return [
        heading._replace(unit=unit) if unit in UNITS else heading
        for heading, unit in zip(headings, units.cells, strict=False)
    ]


def _sample_rows(table: Table, time_column: list[int]) -> list[Row]:
    rows = list(table.rows(required=time_column, numeric=time_column))
    while rows and is_totals_label(rows[-1].cells[0]):
        rows.pop()
    if len(rows) > 1 and len(rows[-1].cells) < len(rows[-2].cells):
        rows.pop()  # The recorder was stopped in the middle of a line.
    return rows


def _time_columns(names: list[str], headings: list[Heading], options: SignalOptions) -> list[int]:
    """Returns the time's column, followed by that of its nanoseconds if it is a ROS stamp."""
    ranks = {i: rank for i, h in enumerate(headings) if (rank := h.time_rank) is not None}
    if options.time_column:
        ranks = {i: 0 for i, name in enumerate(names) if fold(name) == fold(options.time_column)}
    if not ranks:
        wanted = f"column {options.time_column!r}" if options.time_column else "time column"
        raise TableError(
            f"There is no {wanted} among {_listed(names)}.",
            "Name it with --time-column, or give --rate.",
        )
    first = min(ranks, key=ranks.__getitem__)
    has_nanoseconds = first + 1 < len(headings) and headings[first + 1].is_nanoseconds
    return [first, first + 1] if has_nanoseconds else [first]


def _times(
    columns: ColumnArrays, indexes: list[int], headings: list[Heading], chosen_unit: str
) -> NDArray[np.float64]:
    name = columns.names[indexes[0]]
    unit = chosen_unit or headings[indexes[0]].unit
    unit = unit if unit in SECONDS_IN else split_unit(split_camel_case(name), SECONDS_IN)[1]
    times = columns.seconds(indexes[0], unit)
    if len(indexes) > 1 and len(times):
        times = times - np.nanmin(times) + columns.numbers(indexes[1]) / 1e9
    return times


def _channel_columns(
    names: list[str],
    headings: list[Heading],
    columns: ColumnArrays,
    time_columns: list[int],
    options: SignalOptions,
) -> dict[str, int]:
    """Returns the column of each channel."""
    # A column that only repeats an earlier one is left out.
    distinct = {
        i: heading
        for i, heading in enumerate(headings)
        if not any(headings[j] == heading and columns.are_equal(i, j) for j in range(i))
    }
    # Of two sensors, neither may pass for `fx`.
    short = [heading.name for heading in distinct.values()]
    channels = {i: h.name if short.count(h.name) == 1 else h.words for i, h in distinct.items()}
    by_channel = {name: i for i, name in reversed(channels.items())}
    if options.channels:
        chosen = []
        for text in options.channels:
            selected = _selected_columns(text, names)
            channels |= {i: names[i].strip() for i in selected}
            chosen += selected or [_named_channel(text, by_channel, names)]
    else:
        numeric = [
            i
            for i, heading in distinct.items()
            if i not in time_columns
            and heading.time_rank is None
            and not _BOOKKEEPING.fullmatch(heading.words)
            and not any(cell.startswith(("{", "[")) for cell in columns.cells[i][:1])  # JSON.
            and (heading.is_load or any(map(looks_numeric, columns.cells[i][:1])))
        ]
        axes = [by_channel[name] for name in WRENCH if name in by_channel]
        chosen = axes or [i for i in numeric if headings[i].is_load] or numeric
        named = (i for i in chosen if not axes and is_topic_channel(names[i].strip()))
        channels |= {i: names[i].strip() for i in named}
    if not chosen:
        raise TableError(f"None of {_listed(names)} holds a signal.")
    for index in chosen:
        if list(channels.values()).count(channels[index]) > 1:
            raise TableError(f"Two columns are named {channels[index]!r}.", "Rename one.")
    return {channels[index]: index for index in chosen}


def _recorded_columns(names: list[str], options: SignalOptions) -> dict[str, int]:
    """Returns a recording's chosen columns. It may lack some, as when a topic was silent."""
    chosen = [] if options.channels else list(range(1, len(names)))
    for text in options.channels:
        axes = [
            i for i, name in enumerate(names) if is_axis(text) and name == read_heading(text).name
        ]
        chosen += axes or _selected_columns(text, names)
    return {names[index].strip(): index for index in chosen}


def _selected_columns(selector: str, names: list[str]) -> list[int]:
    stripped = enumerate(map(str.strip, names))
    return [i for i, name in stripped if is_topic_channel(name) and selects(selector, name)]


def _is_named(channel: str, heading: str) -> bool:
    return is_topic_channel(channel) and channel == heading.strip()


def _named_channel(text: str, by_channel: dict[str, int], names: list[str]) -> int:
    heading = read_heading(text)
    # The force of a named topic is not that of just any sensor.
    is_other_sensor = is_topic_channel(text) and heading.name in WRENCH
    for name in () if is_other_sensor else (heading.name, heading.words):
        if name in by_channel:
            return by_channel[name]
    hint = suggestion(text, names).strip() or "Name others with --channels."
    raise TableError(f"There is no {text!r} among {_listed(names)}.", hint)


def _listed(names: Sequence[str]) -> str:
    return ", ".join(repr(name[:40]) for name in names[:20] if name)
