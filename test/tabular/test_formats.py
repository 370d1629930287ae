"""Workbooks, JSON and text between spaces give logs, signals and manifests what CSV gives them."""

import gzip
import json
import zipfile
from datetime import date, datetime, time, timedelta

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from exec_monitor.experience import ExperienceError
from exec_monitor.experience.csv_log import CsvOptions, read_csv
from exec_monitor.preemption import PreemptionError
from exec_monitor.preemption.reading.csv_signal import read_csv_signal
from exec_monitor.preemption.reading.manifest import read_manifest
from exec_monitor.preemption.reading.options import SignalOptions
from exec_monitor.tabular import workbook

HEADER = ["time", "action", "outcome", "file", "duration", "fz", "weight"]
ROWS = [[1, "tür", "ok", "table", 1.5, -2, 1], [2, "dock", "failed", "table", 1.234, 3e-5, 2]]
RECORDS = [dict(zip(HEADER, row, strict=True)) for row in ROWS]


def lines(rows, separator=","):
    return "".join(separator.join(map(str, row)) + "\n" for row in rows)


def json_lines(records):
    return lines([json.dumps(record)] for record in records)


@pytest.fixture(scope="module")
def write(tmp_path_factory):
    def write(content):
        """Writes text, bytes, or a workbook that is given as each sheet's rows."""
        path = tmp_path_factory.mktemp("formats") / "table"
        if not isinstance(content, dict):
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
            return path
        book = openpyxl.Workbook(write_only=True)
        for title, rows in content.items():
            sheet = book.create_sheet(title)
            for row in rows:
                sheet.append(row)
        book.save(path)
        return path

    return write


def log(path, notes=None, **options):
    note = ([] if notes is None else notes).append
    return list(read_csv(path, options=CsvOptions(**options), robot="", note=note))


def signal(path, **options):
    found = read_csv_signal(path, SignalOptions(**options))[0]
    return found.channels, found.times.tolist(), found.values.tolist()


def manifest(path):
    entries = read_manifest(path, SignalOptions(), needs_outcomes=True)
    return [(entry.name, entry.has_failed, entry.weight) for entry in entries]


FORMS = {
    "a workbook": {"Log": [HEADER, *ROWS]},
    "a workbook as people lay it out": {
        "About": [["Runs of May"], ["By", "ops"]],
        "Empty": [],
        "Log": [
            *(["Runs of May"], [], [None, *HEADER], [None, *ROWS[0], None, "a note"], []),
            *(["# restarted"], [None, *HEADER], [None, *ROWS[1]], [None, "Total", *[None] * 3, 2]),
        ],
    },
    "JSON Lines": json_lines(RECORDS),
    "JSON Lines, gzipped": gzip.compress(json_lines(RECORDS).encode(), mtime=0),
    "JSON Lines from Windows": json_lines(RECORDS).replace("\n", "\r\n\r\n").encode("utf-16"),
    "keys that differ": json_lines([RECORDS[0], {"x": None, **dict(reversed(RECORDS[1].items()))}]),
    "a JSON list": json.dumps(RECORDS, indent=2),
    "JSON with a comment": "// May\n" + json_lines(RECORDS),
    "no-break spaces": lines([HEADER, *ROWS], "\xa0"),
    "a JSON list on one line": json.dumps(RECORDS),
    "spaces": lines([HEADER, *ROWS], " "),
    "aligned": "Runs of May\n\n  " + lines([HEADER, *ROWS], "    ").replace("\n", " \n  "),
    "a comment above tabs": "# " + lines([HEADER], " ") + lines(ROWS, "\t"),
    "uneven tabs": lines([HEADER], "\t") + lines(ROWS, "\t\t"),
}


@pytest.mark.parametrize("reader", [log, signal, manifest])
@pytest.mark.parametrize("form", FORMS)
def test_each_reader_gets_from_each_format_what_it_gets_from_csv(write, form, reader):
    assert reader(write(FORMS[form])) == reader(write(lines([HEADER, *ROWS])))


@pytest.mark.parametrize("reader", [log, signal])
@pytest.mark.parametrize(
    "content",
    [
        *(lines(ROWS, separator) for separator in (",", ", ", "\t", " ", "|")),
        lines(ROWS, ";").replace(".", ","),
        lines(ROWS, " ").replace(".", ","),
        "# 1 2 3 4 5 6 7\nRun 5\n" + lines(ROWS, " "),
        "Runs,,,,,,\n" + lines([list("abcdefg"), *ROWS]),
        {"Log": ROWS},
        json_lines(RECORDS),
    ],
)
def test_columns_are_named_by_a_flag(write, content, reader):
    assert reader(write(content), columns=HEADER) == reader(write(lines([HEADER, *ROWS])))


def test_the_wrong_number_of_names_is_refused(write):
    with pytest.raises(ExperienceError, match="The rows have 7 cells, and --columns names 6"):
        log(write(lines(ROWS)), columns=HEADER[:-1])


def test_a_signal_with_no_header_names_the_flag_that_reads_it(write):
    path = write("0 1 2 3 4 5 6\n0.5 1 2 3 4 5 7\n")
    with pytest.raises(PreemptionError, match=r"--columns time,fx,fy,fz,tx,ty,tz$") as error:
        signal(path)
    columns = str(error.value).split()[-1].split(",")
    assert signal(path, columns=columns)[1:] == ([0, 0.5], [[1, 2, 3, 4, 5, 6], [1, 2, 3, 4, 5, 7]])


@pytest.mark.parametrize("content", ["table,success\ntable,failed\n", "1 table\n0 table\n"])
def test_a_manifest_needs_no_header(write, content):
    assert manifest(write(content)) == [("table", False, 1), ("table", True, 1)]


def test_a_date_between_spaces_stays_with_its_time(write):
    rows = [["start", "action", "outcome"], ["2024-05-23 18:45:47", "dock", "ok"]]
    assert log(write(lines(rows, " "))) == log(write(lines(rows)))


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        (["start", "duration"], [datetime.fromisoformat("2024-05-23 18:45:47"), 72.5]),
        (["date", "time", "duration"], [date(2024, 5, 23), time(18, 45, 47), timedelta(0, 72.5)]),
        (["start", "duration"], [1716489947000000000, time(0, 1, 12, 500_000)]),
    ],
)
def test_a_workbooks_typed_cells(write, header, cells):
    book = write({"Log": [["action", "success", *header], [7.0, True, *cells]]})
    assert log(book) == log(write("action,outcome,start,duration\n7,ok,2024-05-23 18:45:47,72.5"))


def test_one_sheet_is_read_and_the_others_are_named(write):
    notes, path = [], write({"May": [["A title"], HEADER, ROWS[0]], "June": [HEADER, ROWS[1]]})
    assert [each.action for each in log(path, notes) + log(path, sheet="june")] == ["tür", "dock"]
    assert "Only the sheet 'May' was read, and not 'June'; --sheet names another." in notes
    with pytest.raises(ExperienceError, match=r"no sheet 'July'\. The sheets are 'May', 'June'"):
        log(path, sheet="July")


def rewritten(path, old, new):
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    assert old in parts["xl/worksheets/sheet1.xml"]
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in parts.items():
            archive.writestr(name, content.replace(old, new) if "sheet1" in name else content)
    return path


def test_a_workbook_that_states_a_wrong_size_is_read_whole(write):
    path = rewritten(write(FORMS["a workbook"]), b"<sheetData", b'<dimension ref="A1"/><sheetData')
    assert len(log(path)) == 2


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (b"<worksheet", b'<!DOCTYPE a [<!ENTITY b "c">]><worksheet', "damaged workbook"),
        (b"</sheetData>", b"", "damaged workbook"),
        (b'<row r="3"', b'<row r="999999999"', "over 1,048,576 rows"),
    ],
)
def test_a_bad_workbook_is_refused(write, old, new, message):
    with pytest.raises(ExperienceError, match=message):
        log(rewritten(write(FORMS["a workbook"]), old, new))


def test_a_workbook_that_unpacks_to_too_much_is_refused(write, monkeypatch):
    monkeypatch.setattr(workbook, "_MAX_OTHER_BYTES", 100)
    with pytest.raises(ExperienceError, match="unpacks to over"):
        log(write(FORMS["a workbook"]))


def test_nested_json_gives_arguments_ros_times_and_axes(write):
    def record(nanosec):
        header = {"frame_id": "tool", "stamp": {"nanosec": nanosec, "sec": 1_700_000_000}}
        fields = {"action": "press", "success": True, "args": {"part": "nut", "size": 8}}
        return fields | {"header": header, "wrench": {"force": {"x": 1.5, "z": -2}}}

    path = write(json_lines([record(50_000_000), record(550_000_000)]))
    attempt = log(path, start_column="header.stamp")[0]
    assert (attempt.start, attempt.arguments) == (1_700_000_000.05, {"part": "nut", "size": "8"})
    assert signal(path) == (("fx", "fz"), [0, 0.5], [[1.5, -2]] * 2)
    vectors = write(json_lines([{"t": 0, "force": [1, 2]}, {"t": 1, "force": [3, 4]}]))
    assert signal(vectors) == (("force.0", "force.1"), [0, 1], [[1, 2], [3, 4]])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (json_lines(RECORDS) + '{"time": 3, "act', ":3: This is not JSON"),
        (json_lines(RECORDS) + "7\n", ":3: This is not a JSON object"),
        (json_lines(RECORDS) + '{"a": ' + "[" * 100_000, ":3: A value is nested too deeply"),
        (json_lines({f"key{n}": 1} for n in range(3_000)), "over 2,000 different keys"),
        (json_lines([RECORDS[0] | {"action": "\ud83d"}]), ":1: The 'action' cell is not UTF-8"),
        (json.dumps(RECORDS, indent=1).replace("failed", "meh"), ":11: Cannot tell what"),
    ],
    ids=range(6),
)
def test_bad_json_is_refused_with_its_line(write, content, message):
    with pytest.raises(ExperienceError, match=message):
        log(write(content))


@given(
    st.text(alphabet='{}[]":, \t\n#ok1.-', max_size=40),
    st.sampled_from(["", '{"outcome": ', "outcome duration\n"]),
    st.sampled_from([(), ("outcome", "duration")]),
)
def test_any_content_gives_attempts_or_a_message(write, rest, opening, columns):
    try:
        attempts = log(write(opening + rest), action="a", in_order=True, columns=columns)
        outcome = all(attempt.action == "a" for attempt in attempts)
    except ExperienceError as error:
        outcome = "table" in str(error)
    assert outcome
