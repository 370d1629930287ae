"""Logs, signals and manifests are read by the same rules."""

import tracemalloc

import pytest

from exec_monitor.experience import ExperienceError, Outcome
from exec_monitor.experience.csv_log import CsvOptions, read_csv
from exec_monitor.preemption import PreemptionError
from exec_monitor.preemption.reading.csv_signal import read_csv_signal
from exec_monitor.preemption.reading.manifest import read_manifest
from exec_monitor.preemption.reading.options import SignalOptions
from exec_monitor.tabular.errors import TableError
from exec_monitor.tabular.grid import FileOptions
from exec_monitor.tabular.table import Table

# One table that is all three: its `NUMBER` is a log's duration, a force, or a manifest's weight.
HEADER = "time,action,outcome,file,NUMBER,note\n"
FIRST, SECOND = "1,dock,ok,a.csv,{},\n", "2,dock,failed,a.csv,{},\n"
TABLE = HEADER + FIRST.format(1.5) + SECOND.format(2)


@pytest.fixture
def write(tmp_path):
    def write(content, encoding="utf-8"):
        (tmp_path / "a.csv").write_bytes(content.encode(encoding))
        return tmp_path / "a.csv"

    return write


def log(path, **options):
    return list(read_csv(path, options=CsvOptions(**options), robot="", note=lambda _: None))


def signal(path):
    return read_csv_signal(path, SignalOptions())[0]


def manifest(path, **options):
    return read_manifest(path, SignalOptions(**options), needs_outcomes=True)


@pytest.fixture(params=["duration", "fz", "weight"], ids=["log", "signal", "manifest"])
def numbers(request, write):
    def numbers(content, encoding="utf-8"):
        path = write(content.replace("NUMBER", request.param), encoding)
        if request.param == "duration":
            return [attempt.duration for attempt in log(path)]
        if request.param == "fz":
            return signal(path).values.ravel().tolist()
        return [entry.weight for entry in manifest(path)]

    return numbers


def with_numbers(first, second, separator=","):
    rows = (HEADER + FIRST + SECOND).replace(",", separator)
    return rows.format(f'"{first}"', f'"{second}"')


SAME_TABLE = {
    "spaces after commas and in cells": TABLE.replace(",", " , ").replace("dock", "dock left"),
    "Ctrl-Z at the end": TABLE + "\x1a",
    "totals at the end": TABLE + "Total,,,,3.5,\n",
    "grand total": TABLE + "Grand total,,,,3.5,\n",
    "subtotal between rows": TABLE.replace("\n2", "\nSum,,,,1.5,\n2"),
    "indented comment": TABLE.replace("\n2", "\n\t# restarted\n2"),
    "units after a blank row": TABLE.replace("\n1", "\n\ns,,,,,\n1"),
    "header as a comment and again": f"# {HEADER}{TABLE}",
    "a column twice": "time,action,outcome,file,NUMBER,NUMBER\n"
    "1,dock,ok,a.csv,1.5,1.5\n2,dock,failed,a.csv,2,2\n",
    "another name for the outcome": TABLE.replace("outcome", "goal_status"),
    "a line break in a cell": TABLE.replace("1.5,", '1.5,"wet\nfloor"'),
}


@pytest.mark.parametrize("form", SAME_TABLE)
def test_each_reader_accepts_the_same_forms(numbers, form):
    assert numbers(SAME_TABLE[form]) == [1.5, 2]


@pytest.mark.parametrize(
    ("first", "second", "separator", "values"),
    [
        ("1,010", "0,5", ",", [1.01, 0.5]),
        ("1,010", "0.5", ",", [1010, 0.5]),
        ("1,010", "995", ";", [1.01, 995]),
        ("1.010", "995", ",", [1.01, 995]),
        ("1.010", "2.500", ";", [1.01, 2.5]),
        ("1.010", "0,5", ";", [1010, 0.5]),
        ("1,234.5", "2", ",", [1234.5, 2]),
        ("1\xa0234,5", "2", ";", [1234.5, 2]),
    ],
)
def test_each_reader_finds_the_same_decimal_mark(numbers, first, second, separator, values):
    assert numbers(with_numbers(first, second, separator), "cp1252") == values


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (with_numbers("1,010", "995"), "2.*'1,010', ',' may mark decimals or thousands"),
        (with_numbers("1,010", "2,500", "\t"), "2.*may mark decimals or thousands"),
        (with_numbers("1.010", "995", ";"), "2.*may mark decimals or thousands"),
        (TABLE.replace("1.5,", '1.5,"wet'), "2: A quote opens here"),
        (TABLE.replace("note", "NUMBER").replace("1.5,", "1.5,7"), "Two columns are named"),
    ],
)
def test_each_reader_refuses_what_is_ambiguous(numbers, content, message):
    with pytest.raises((ExperienceError, PreemptionError), match=message):
        numbers(content)


def test_an_error_names_a_flag_only_where_the_command_has_it(write):
    path = write(with_numbers("1,010", "995").replace("NUMBER", "duration"))
    with pytest.raises(ExperienceError, match="Say which with --decimal"):
        log(path)
    with pytest.raises(PreemptionError, match="Save the file with decimal points"):
        signal(path)


def test_another_column_can_prove_a_decimal_comma(write):
    path = write("time\taction\toutcome\tduration\n0,5\ta\tok\t1,010\n1\ta\tok\t995\n")
    assert [attempt.duration for attempt in log(path)] == [1.01, 995]
    assert signal(path).values.ravel().tolist() == [1.01, 995]


@pytest.mark.parametrize("word", [".nan", "-nan", "."])
def test_words_for_no_value(write, word):
    path = write(f"time,action,outcome,duration,fz\n1,a,ok,{word},{word}\n")
    assert (log(path)[0].duration, str(signal(path).values[0, 0])) == (None, "nan")


@pytest.mark.parametrize("unit", ["Ms", " (in ms)", "_in_ms", " [ms.]"])
def test_units_in_headings(write, unit):
    path = write(f"time{unit},action,outcome,duration{unit},fz\n0,a,ok,250,1\n500,a,ok,250,1\n")
    assert (log(path)[1].start, log(path)[1].duration) == (0.5, 0.25)
    assert signal(path).times.tolist() == [0, 0.5]


@pytest.mark.parametrize(
    "times",
    [
        ("0 ms", "2000 ms"),
        ("05/23/2024 10:00:00", "05/23/2024 10:00:02"),
        ("20240523_235959", "20240524_000001"),
        ("20240523235959", "20240524000001"),
    ],
)
def test_spellings_of_times_two_seconds_apart(write, times):
    path = write("time,action,outcome,fz\n{},a,ok,1\n{},a,ok,1\n".format(*times))
    first, second = log(path)
    assert second.start - first.start == 2
    assert signal(path).times.tolist() == [0, 2]


@pytest.mark.parametrize(
    "times",
    [
        ("01/02/2024 23:59:59", "01/03/2024 00:00:01"),
        ("01/02/2024 23:59:59", "02/02/2024 00:00:01"),
        ("0 days 00:00:01", "0 days 00:00:03"),
        ("45435.5", "45437.5"),
    ],
)
def test_a_signal_needs_only_the_time_between_its_samples(write, times):
    assert signal(write("time,fz\n{},1\n{},1\n".format(*times))).times.tolist() == [0, 2]


def test_a_spreadsheets_dates_are_not_taken_for_seconds(write):
    rows = ",action,outcome,fz\n45435.5,a,ok,1\n45435.50002314815,a,ok,1\n"
    for read in (log, signal):
        with pytest.raises((ExperienceError, PreemptionError), match="a spreadsheet's date"):
            read(write(f"time{rows}"))
    assert signal(write(f"time_days{rows}")).times == pytest.approx([0, 2], abs=1e-4)


def test_a_maximum_is_skipped_but_a_robot_named_max_is_not(write):
    header = "robot,action,outcome,time,duration\n"
    path = write(f"{header}Max,dock,,1,2\n1,max,,2,3\nMax,,,,3\n")
    attempts = log(path, outcomes={"": Outcome.LOST})
    assert [(a.robot, a.action) for a in attempts] == [("Max", "dock"), ("1", "max")]
    assert signal(write("phase,t,fz\nmax,0,1\nhold,1,2\nMax,1,2\n")).times.tolist() == [0, 1]


def test_an_outcome_in_a_windows_code_page(write):
    path, words = (
        write("time,action,file,outcome\n1,a,a.csv,échec\n", "cp1252"),
        {"échec": "failed"},
    )
    assert log(path, outcomes=words)[0].outcome is Outcome.FAILED
    assert manifest(path, outcomes=words)[0].has_failed


def test_an_error_does_not_pass_terminal_codes_on(write):
    with pytest.raises(ExperienceError, match="Cannot tell what the outcome") as error:
        log(write("time,action,outcome\n1,a,\x1b[32mok\n"))
    assert str(error.value).isprintable()


def test_rows_are_read_in_flat_memory_and_within_a_limit(write):
    path = write("a,b\n" + f"1,{'x' * 1_000}\n" * 5_000)
    tracemalloc.start()
    count = sum(1 for _ in Table(path, lambda *_: 0, FileOptions()).rows(required=[0]))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert count == 5_000
    assert peak < path.stat().st_size / 4
    with pytest.raises(TableError, match=r"over 0\.001 GB"):
        list(Table(path, lambda *_: 0, FileOptions(max_characters=1e6)).rows(required=[0]))
