import gzip
import io
import re
from datetime import datetime, timezone

import pytest
from hypothesis import given
from hypothesis import strategies as st

from exec_monitor.domain.calls import clean_text
from exec_monitor.experience import Attempt, ExperienceError, Outcome
from exec_monitor.experience.csv_log import CsvOptions, read_csv, write_csv

CLEAN = """action,outcome,start,duration
tür,succeeded,2024-05-23 18:45:47,12.5
dock,failed,2024-06-01 09:00:00,1234.25
dock,cancelled,2024-06-02 09:00:00,
"""
HEADER = "action,outcome,start,duration\n"
SEMICOLONS = re.sub(r"(\d)\.(\d)", r"\1,\2", CLEAN.replace(",", ";"))
START = datetime(2024, 5, 23, 18, 45, 47, tzinfo=timezone.utc).timestamp()


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    def read(content, notes=None, **options):
        path = tmp_path_factory.mktemp("csv") / "log.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        note = ([] if notes is None else notes).append
        return list(read_csv(path, options=CsvOptions(**options), robot="", note=note))

    return read


def test_a_clean_log(read):
    assert [(a.action, a.outcome.value, a.start - START, a.duration) for a in read(CLEAN)] == [
        ("tür", "succeeded", 0, 12.5),
        ("dock", "failed", 742_453, 1234.25),
        ("dock", "cancelled", 828_853, None),
    ]


SAVED_OTHERWISE = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-le"),
    "Windows code page": CLEAN.replace("\n", "\r\n").encode("cp1252"),
    "gzip": gzip.compress(CLEAN.encode()),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "separate accents": CLEAN.replace("ü", "u\u0308"),
    "semicolons and decimal commas": SEMICOLONS,
    "thousands points": SEMICOLONS.replace("1234,", "1.234,"),
    "thousands commas": CLEAN.replace("1234.25", '"1,234.25"'),
    "separator line": "sep=;\n" + SEMICOLONS,
    "title": "Robot log, May,,\nExported by: ops\n\n" + CLEAN,
    "blank rows": CLEAN.replace("\ndock", "\n\n,,,\n  \ndock") + ",,,\n",
    "comment and repeated header": CLEAN.replace("dock,c", f"# restarted\n{HEADER}dock,c"),
    "code fence": f"```csv\n{CLEAN}```\n",
    "units of other columns": CLEAN.replace(HEADER, f"{HEADER[:-1]},load\n,,,,kg\n"),
    "totals": CLEAN + "Total,,,1246.75\n",
    "spaces": CLEAN.replace(",", " , "),
    "other names": CLEAN.replace(HEADER, "Skill,STATUS,Start Time (UTC),elapsedTime [s]\n"),
    "other outcomes": CLEAN.replace("succeeded", "OK.").replace("failed", "STATUS_ABORTED"),
    "goal status numbers": CLEAN.replace("succeeded", "4")
    .replace("cancelled", "5")
    .replace("failed", "6"),
    "day first": re.sub(r"(\d{4})-(\d\d)-(\d\d)", r"\3/\2/\1", CLEAN),
    "month first": re.sub(r"20(\d\d)-0(\d)-(\d\d)", r"\2/\3/\1", CLEAN),
    "date and time apart": re.sub(r"(-\d\d) ", r"\1,", CLEAN.replace("start", "date,time")),
    "milliseconds": CLEAN.replace("duration", "duration_ms")
    .replace("12.5", "12500")
    .replace("1234.25", "1234250"),
    "row of units": CLEAN.replace(HEADER, HEADER + ",,,ms\n")
    .replace("12.5", "12500")
    .replace("1234.25", "1234250"),
    "minutes and seconds": CLEAN.replace("1234.25", "20m 34.25s"),
    "units in cells": CLEAN.replace("12.5", "12500 ms").replace("1234.25", "0:20:34.25"),
}


@pytest.mark.parametrize("way", SAVED_OTHERWISE)
def test_a_log_saved_another_way_gives_the_same_attempts_and_ids(read, way):
    assert read(SAVED_OTHERWISE[way]) == read(CLEAN)


@pytest.mark.parametrize(
    ("written", "options"),
    [
        ("2024-05-23T18:45:47Z", {}),
        ("2024-05-24T00:15:47+0530", {}),
        ("2024-05-23 20:45:47 UTC+2", {}),
        ("2024/05/23 18:45:47", {}),
        ("23.05.2024 18:45:47", {}),
        ('"May 23, 2024 6:45:47 PM"', {}),
        ("23-May-2024 18:45:47", {}),
        ("20240523_184547", {}),
        ("1716489947", {}),
        ("1716489947000", {}),
        ("1716489947000000000", {}),
        ("45435.78179398148", {"start_unit": "days"}),
        ("2024-05-23 20:45:47", {"timezone": "Europe/Berlin"}),
    ],
)
def test_spellings_of_one_time(read, written, options):
    assert read(f"{HEADER}a,ok,{written},1", **options)[0].start == START


@pytest.mark.parametrize(
    ("row", "flag", "options", "field", "value"),
    [
        ("a,ok,01/02/1970 00:00,1", "--date-order", {"date_order": "mdy"}, "start", 86_400),
        ("a,ok,45435.5,1", "--start-unit", {"start_unit": "s"}, "start", 45435.5),
        ('a,ok,5,"1,234"', "--decimal", {"decimal": "."}, "duration", 1234),
        ("a,meh,5,1", "--outcome 'meh=", {"outcomes": {"Meh": Outcome.LOST}}, "outcome", "lost"),
        ("дверь,ok,5,1", "--encoding", {"encoding": "cp1251"}, "action", "дверь"),
    ],
)
def test_what_is_ambiguous_names_the_flag_that_settles_it(read, row, flag, options, field, value):
    content = (HEADER + row).encode("cp1251")
    with pytest.raises(ExperienceError, match=f"log.csv:2: .*{flag}"):
        read(content)
    assert getattr(read(content, **options)[0], field) == value


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "log.csv: The file is empty"),
        (b"PK\x03\x04", "spreadsheet"),
        (CLEAN.encode("utf-16")[:-1], "not in the encoding"),
        ("what,outcome,start\n", "1: Cannot tell which column holds the action.*--action-column"),
        (CLEAN + "a,ok,5,-1", "5: '-1' is not a duration"),
        (CLEAN + "a,ok,5,inf", "5: 'inf' is not a duration"),
        (CLEAN + "a,ok,5,1e999", "5: The duration inf is out of range"),
        (CLEAN + "a,ok,5,12,5", "5: The row has 5 cells"),
        (CLEAN + ",ok,5,1", "5: The attempt's action is empty"),
        (CLEAN + "a,,5,1", "5: The outcome is empty"),
        (CLEAN + "a,ok,May 2024,1", "5: 'May 2024' is not a date"),
        (CLEAN + "a,ok,18:45,1", "5: '18:45' is not a date"),
        (CLEAN + "a,ok,2024-23-05,1", "5: '2024-23-05' is not a date"),
        (CLEAN + "a,ok,2024-05-23 10:00 CST,1", "5: The time zone 'CST'"),
        (CLEAN + "a,ok,23/05/2024,1\na,ok,05/23/2024,1", "5: .*--date-order"),
        (CLEAN.replace("tür", '"tür'), "2: A quote opens here"),
        ('action,outcome,start,note\na,ok,5,"oops\nb,ok,6,x\nc,ok,7,y\n', "2: A quote opens here"),
        ("action,outcome,start,start\na,ok,1,2", "2: Two columns are named 'start'"),
        (HEADER + "a,0,5,1\na,2,5,1", "2: Cannot tell what the outcome '0' means"),
    ],
)
def test_a_bad_log_is_refused_with_line_and_cause(read, content, message):
    with pytest.raises(ExperienceError, match=message):
        read(content)


def test_columns_can_be_named(read):
    columns = {"action_column": "Was", "outcome_column": "wie", "start_column": "wann"}
    renamed = CLEAN.replace(HEADER, "was,wie,wann,länge\n")
    assert read(renamed, duration_column="länge", **columns) == read(CLEAN)
    with pytest.raises(ExperienceError, match=r"no column 'lange'. Did you mean 'länge'"):
        read(renamed, duration_column="lange", **columns)


def test_a_one_under_a_heading_for_errors_is_not_taken_as_success(read):
    with pytest.raises(ExperienceError, match="--outcome"):
        read("action,exit_code,start\na,1,5", outcome_column="exit_code")


def test_assumptions_are_reported(read):
    notes = []
    read("action,success,start\ntür,1,2024-05-23\n".encode("cp1252"), notes)
    for assumption in ("--duration-column", "as UTC", "1 was read as succeeded", "Windows-1252"):
        assert any(assumption in note for note in notes)


def test_an_end_column_gives_the_duration(read):
    assert (
        read("action,outcome,date,start,end\na,ok,2024-05-23,23:59:50,00:00:05")[0].duration == 15
    )


def test_arguments_may_be_named_or_in_order(read):
    named, in_order = read('action,outcome,start,args\na,ok,1,"x=1, y=2"\na,ok,2,gear; caddy')
    assert (named.arguments, in_order.arguments) == (
        {"x": "1", "y": "2"},
        {"1": "gear", "2": "caddy"},
    )


def test_conditions_effects_and_named_context_are_kept(read):
    log = 'action;outcome;start;conditions;effects;Battery\na;ok;1;"at(a, b); wet";not held;0,5'
    (attempt,) = read(log, context_columns=["battery"])
    assert (attempt.conditions, attempt.effects) == (("at(a, b)", "wet"), ("not held",))
    assert attempt.context == {"battery": "0.5"}
    with pytest.raises(ExperienceError, match="no column 'load'"):
        read(log, context_columns=["load"])


def test_equal_rows_are_separate_attempts_and_a_grown_log_keeps_its_ids(read):
    twice, thrice = (read(HEADER + "a,ok,5,1\n" * count) for count in (2, 3))
    assert thrice[:2] == twice
    assert len({attempt.id for attempt in thrice}) == 3


text = st.text(max_size=12) | st.sampled_from(["=1+1", "'a", "-4", "@x", "total", "#", '",;'])
seconds = st.floats(0, 4e9)
any_attempt = st.builds(
    Attempt,
    id=st.uuids().map(str),
    action=text.filter(clean_text),
    outcome=st.sampled_from(Outcome),
    start=seconds,
    duration=st.none() | seconds,
    wall_start=st.none() | seconds,
    robot=text,
    arguments=st.dictionaries(text, text, max_size=2),
    conditions=st.lists(text, max_size=2),
    effects=st.lists(text, max_size=2),
    context=st.dictionaries(text, text, max_size=2),
    error_code=text,
    error_msg=text,
    error_name=text,
    features=st.dictionaries(st.just("goal_x"), st.floats(-1e15, 1e15)),
    measurements=st.dictionaries(st.just("recoveries"), st.integers(0, 20)),
    feedback=st.just({}) | st.just({"count": 1, "fields": {"x": [None, 1.5]}}),
)


def exported(attempts):
    file = io.StringIO(newline="")
    write_csv(attempts, file)
    return file.getvalue()


@given(st.lists(any_attempt, max_size=4))
def test_an_export_imports_back_the_same(read, attempts):
    assert read(exported(attempts)) == attempts


def test_an_export_holds_no_formula():
    attempt = Attempt(action="=cmd()", outcome="failed", start=1, error_code="-4", error_msg="-A1")
    assert ",'=cmd(),,1970-01-01T00:00:01.000000+00:00,,failed,-4,'-A1," in exported([attempt])


@given(st.text(alphabet='ab,;"\n\r\t\0 .:-/0159é', max_size=60) | st.binary(max_size=60))
def test_any_content_gives_attempts_or_a_message(read, rest):
    content = HEADER.encode() + (rest if isinstance(rest, bytes) else b"a,ok," + rest.encode())
    try:
        outcome = all(attempt.start >= 0 for attempt in read(content))
    except ExperienceError as error:
        outcome = "log.csv" in str(error)
    assert outcome
