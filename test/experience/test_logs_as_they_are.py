"""Logs that lack an action, an outcome, a start or a header are imported with flags alone."""

import json
import shlex
import subprocess
from collections import Counter

import pytest
from support.bags import status, write_mcap
from support.commands import EXEC_MONITOR, json_output, output, refusal
from typer.testing import CliRunner

from exec_monitor.cli import app
from exec_monitor.cli.output import CommandError
from exec_monitor.experience import ExperienceError, Outcome, Store
from exec_monitor.experience.csv_log import CsvOptions, read_csv

T = 1_700_000_000
OK, FAILED = "succeeded", "failed"


@pytest.fixture
def log(tmp_path):
    def write(content, name="log.csv"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    return write


def read(path, notes=None, **options):
    note = ([] if notes is None else notes).append
    return list(read_csv(path, options=CsvOptions(**options), robot="", note=note))


def invoke(*words):
    return CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False).output


def suggested(*words):
    """The commands that a refusal prints, each as a shell would split it."""
    with pytest.raises(CommandError) as error:
        invoke("import", *words)
    lines = str(error.value).splitlines()
    assert all(map(str.isprintable, lines))
    return [shlex.split(line)[1:] for line in lines if line.startswith("  exec-monitor ")]


def stored(db):
    with Store(db) as store:
        return [
            (each.action, *each.arguments.values(), each.outcome.value, each.duration)
            for each in store.attempts()
        ]


DOCKED = [("dock", OK, 4.5), ("dock", FAILED, 9.0)]
REFUSED = {
    "one action": f"date,duration,result\n{T},4.5,OK\n{T + 60},9,FAIL\n",
    "no start": "run,task,result,duration\n1,dock,success,4.5\n2,dock,failed,9\n",
    "nothing but results": "trial,success,time\n1,1,4.5\n2,0,9\n",
    "only an error code": f"action,start,duration,error_code\ndock,{T},4.5,0\ndock,{T},9,208\n",
    "an unknown yes or no": "found,t\nTrue,4.5\nFalse,9\n",
    "minutes and seconds": "Result,Duration\nPass,0:04.5\nFail,0:09\n",
    "from NumPy": "3.000e+00 1.000e+00 4.500e+00\n2.000e+00 0.000e+00 9.000e+00\n",
    "no header": "7 1 0 0 4.5\n9 0 1 0 9.0\n",
    "no header, with words": f"dock,success,{T},4.5\ndock,failed,{T + 60},9\n",
    "no header, and a date": "2024-05-23 10:00:00 dock ok 4.5\n2024-05-23 10:01:00 dock nok 9\n",
    "ROS 1's statuses": f"action,status,start,duration\ndock,3,{T},4.5\ndock,4,{T + 60},9\n",
    "exit codes": f"action,exit_code,start,duration\ndock,0,{T},4.5\ndock,1,{T + 60},9\n",
    "odd words": f"action,status,start,duration\ndock,reached,{T},4.5\ndock,it's stuck,{T},9\n",
    "colours": f"action,status,start,duration\ndock,\x1b[32mdone,{T},4.5\ndock,\x1b[31mbad,{T},9\n",
    "other headings": f"Mission,How,At,Travel time\ndock,ok,{T},4.5\ndock,error,{T + 60},9\n",
    "only an end": f"action,outcome,end,duration\ndock,ok,{T},4.5\ndock,failed,{T + 60},9\n",
    "no days": "action,outcome,start,end\ndock,ok,23:59:58,0:00:02.5\ndock,nok,0:01:00,0:01:09",
    "a patchy status": f"action,status,success,start,duration\ndock,,1,{T},4.5\ndock,x,0,{T},9",
    "day or month": "action,outcome,start,duration\ndock,ok,05/01/2024,4.5\ndock,nok,05/02/2024,9",
    "spreadsheet dates": "action,outcome,start,duration\ndock,ok,45435.5,4.5\ndock,nok,45435.6,9",
    "thousands": f'action,outcome,start,duration_ms\ndock,ok,{T},"4,500"\ndock,nok,{T},9000',
    "nested JSON": '{"result": {"success": true}, "took_s": 4.5}\n'
    '{"result": {"success": false}, "took_s": 9}\n',
}


@pytest.mark.parametrize("kind", REFUSED)
def test_the_command_that_a_refusal_prints_imports_the_log_once(log, db, kind):
    (command,) = suggested(log(REFUSED[kind], "dock.txt"), "--db", db)
    assert not db.exists()
    invoke(*command)
    assert stored(db) == DOCKED
    assert "Added 0 attempts; 2 already" in invoke(*command)


def test_the_printed_command_survives_a_shell_and_keeps_the_other_flags(log, db, tmp_path):
    log("from,to; $(x),duration\nhall,lab,4.5\nlab,hall,9\n", "-it's a log.csv")
    message = refusal("import", "--db", db, "--robot", "r 1", "--", "-it's a log.csv", cwd=tmp_path)
    command = message.splitlines()[-1].replace("exec-monitor", shlex.quote(EXEC_MONITOR), 1)
    subprocess.run(["sh", "-c", command], cwd=tmp_path, check=True, timeout=120)
    assert stored(db) == [
        ("it_s_a_log", "hall", "lab", OK, 4.5),
        ("it_s_a_log", "lab", "hall", OK, 9),
    ]
    with Store(db) as store:
        assert store.robots() == ["r 1"]


def test_logs_that_need_different_flags_get_a_command_each(log, db):
    whole = log(f"action,outcome,start\nlift,ok,{T}\n", "whole.csv")
    days = [log(f"outcome,start\nok,{T + day}\n", f"dock {day}.csv") for day in (1, 2)]
    commands = suggested(days[0], whole, days[1], "--db", db)
    assert len(commands) == 2
    for command in commands:
        invoke(*command)
    assert [row[0] for row in stored(db)] == ["lift", "dock_1", "dock_1"]


def test_a_misspelt_column_is_corrected_and_one_bad_date_is_no_reason_to_drop_the_rest(log, db):
    rows = f"action,outcome,start,länge\ndock,ok,{T},4.5\ndock,failed,{T},9\n"
    invoke(*suggested(log(rows), "--duration-column", "lange", "--db", db)[0])
    assert stored(db) == DOCKED
    assert suggested(log(rows + "dock,ok,soon,1\n"), "--db", db) == []


def test_a_refusal_also_names_what_no_flag_mends(log):
    with pytest.raises(CommandError, match=r"mending too: .*:3: 'x' is not a duration"):
        invoke("import", log("action,outcome,duration\na,ok,1\na,ok,x\n"), "--dry-run")


@pytest.mark.parametrize(
    ("numbers", "words"),
    [("34", {"3": OK}), ("44", {"3": OK}), ("01", {"0": OK}), ("01", {"1": FAILED})],
)
def test_a_log_that_numbers_success_otherwise_has_no_number_assumed(log, numbers, words):
    path = log("action,status,start\n" + "".join(f"a,{number},{T}\n" for number in numbers))
    with pytest.raises(ExperienceError, match="Cannot tell what the outcome"):
        read(path, outcomes=words)


def test_a_number_that_is_merely_added_leaves_the_usual_ones(log):
    notes, path = [], log(f"action,status,start\na,4,{T}\na,2,{T}\na,6,{T}\n")
    attempts = read(path, notes, outcomes={"2": Outcome.LOST})
    assert [each.outcome.value for each in attempts] == [OK, "lost", FAILED]
    assert any("ROS 2's statuses" in note for note in notes)


@pytest.mark.parametrize(
    "times", ["t_start,t_end", "StartTs,EndTs", "t0,t1", "begin_stamp,end_stamp", "t_start,t_stop"]
)
def test_an_empty_status_is_passed_over_and_an_end_is_found_by_its_start(log, times):
    rows = f"roll,True,,{T + 0.5},{T + 8}\nroll,False,,{T + 20},{T + 31}\n"
    attempts = read(log(f"action,success,status,{times}\n{rows}"))
    assert [(each.outcome.value, each.duration) for each in attempts] == [(OK, 7.5), (FAILED, 11)]


@pytest.mark.parametrize(
    ("header", "row", "options", "released_id"),
    [
        ("t_start,t_end", f"{T},{T + 2}", {"start_column": "t_start"}, "1b14cfe6"),
        ("start,elapsed_time_ms", f"{T},2000", {}, "1b14cfe6"),
        ("start,elapsed_time_ms", f"{T},2000", {"duration_column": "elapsed_time_ms"}, "d88a4e7c"),
        ("start,fin", f"{T},{T + 2}", {"end_column": "fin"}, "1b14cfe6"),
        ("date,t_start,t_end", "2024-05-23,10:00:00,10:00:02", {}, "e06718b7"),
    ],
)
def test_a_log_that_is_now_better_understood_keeps_the_ids_of_the_first_release(
    log, header, row, options, released_id
):
    (attempt,) = read(log(f"action,outcome,{header}\na,ok,{row}\n"), **options)
    assert (attempt.duration, attempt.id[:8]) == (2, released_id)


def test_a_time_that_jumps_about_is_not_taken_for_the_start(log, db):
    path = log("task,success,time\n" + "".join(f"pick,1,{x}\n" for x in (8, 3, 9, 4, 7)))
    invoke(*suggested(path, "--db", db)[0])
    assert [row[-1] for row in stored(db)] == [8, 3, 9, 4, 7]
    assert [each.start for each in read(path, start_column="time")] == [8, 3, 9, 4, 7]
    clock = log("task,success,time\n" + "".join(f"pick,1,{x}\n" for x in range(5)))
    assert {each.duration for each in read(clock) + read(clock, in_order=True)} == {None}


def test_an_end_gives_the_start_or_the_duration(log):
    path = log(f"action,outcome,timestamp,elapsed\na,ok,{T},4\n")
    assert read(path, end_column="timestamp")[0].start == T - 4
    path = log(f"action,outcome,start,left,elapsed\na,ok,{T},{T + 3},99\n")
    assert read(path, end_column="left")[0].duration == 3


def test_flags_name_the_action_its_arguments_and_the_missing_outcomes(log):
    path = log(
        f"name;start;end;speed;status;time\nx;hall;lab;0,5;;{T}\ny;lab;hall;1,0;failed;{T}\n"
    )
    attempts = read(
        path, action="go", argument_columns=["end", "start", "speed"], default_outcome=OK
    )
    assert [(x.action, *x.arguments.values(), x.outcome.value, x.start) for x in attempts] == [
        ("go", "lab", "hall", "0.5", OK, T),
        ("go", "hall", "lab", "1", FAILED, T),
    ]


BARE = {"action": "go", "default_outcome": Outcome.SUCCEEDED, "in_order": True}


@pytest.mark.parametrize(
    "content",
    [
        "run,duration\n1,4.5\n2,9\nTotal,13.5\n",
        "Duration of each run\n\nrun duration\n1 4.5\n2 9\n",
        "run,duration\n-,-\n1,4.5\n2,9\n",
        "duration\n4.5\n9\n",
        "run,duration\n,ms\n1,4500\n2,9000\n",
    ],
)
def test_what_is_not_data_is_skipped_when_flags_give_everything_else(log, content):
    assert [each.duration for each in read(log(content), **BARE)] == [4.5, 9]


@pytest.mark.parametrize("content", ["1 4.5\n2 9\n", "a,success\nb,failed\nc,failed\n", "4.5\n9\n"])
def test_a_first_row_of_data_is_never_taken_for_a_header(log, content):
    with pytest.raises(ExperienceError, match="no header"):
        read(log(content), **BARE)


def test_a_short_row_between_spaces_is_refused(log):
    with pytest.raises(ExperienceError, match=":3: The row has 3 cells and the header 4"):
        read(
            log(f"outcome start battery duration\nok {T} 80 4\nok {T} 9\nok {T} 7 4\n"), action="a"
        )


def test_a_dry_run_shows_the_first_attempts_of_any_source_and_makes_no_store(log, tmp_path):
    rows = "".join(f"{world} {world % 2} 4.5\n" for world in range(10, 18))
    write_mcap(tmp_path / "run.mcap", [status(1, (1, 1, 2)), status(3, (1, 1, 4))])
    flags = ["--columns", "world,success,time", "--action", "go", "--argument-column", "world"]
    command = ["import", log(rows), tmp_path / "run.mcap", *flags, "--in-order", "--dry-run"]
    command += ["--db", tmp_path / "new/store.db"]
    printed = [line.split() for line in output(*command).splitlines()]
    assert ["go(10)", FAILED, "4.500"] in printed
    assert sum(words[:1] != [] and words[0].startswith("go(") for words in printed) == 5
    report = json_output(*command)
    table, bag = report["files"]
    assert (report["read"], report["added"], table["outcomes"]) == (9, 0, {OK: 4, FAILED: 4})
    assert (table["first"][1]["arguments"], table["first"][1]["start"]) == ({"world": "11"}, None)
    assert (bag["first"][0]["outcome"], bag["first"][0]["duration"]) == (OK, 2)
    assert not (tmp_path / "new").exists()


def test_a_dry_run_leaves_a_store_as_it_is(log, db):
    db.write_bytes(b"not even a store")
    report = invoke(
        "import", log(f"action,outcome,start\na,ok,{T}"), "--dry-run", "--db", db, "--json"
    )
    assert (json.loads(report)["read"], db.read_bytes()) == (1, b"not even a store")


@pytest.mark.parametrize(
    ("file", "flags", "outcomes", "first"),
    [
        (
            "care-home/aaf_y4.xlsx",
            "--argument-column origin --argument-column target --default-outcome succeeded",
            {OK: 22_320},
            ("go", "Station", "ChargingPoint", OK, 19.89393),
        ),
        (
            "barn/dwa_out.txt",
            "--columns world,succeeded,collided,timed_out,seconds,score --argument-column world",
            {OK: 425, FAILED: 75},
            ("go", "108", OK, 22.28),
        ),
    ],
)
def test_public_logs_import_with_flags_alone(real_data, db, file, flags, outcomes, first):
    invoke("import", real_data / file, "--action", "go", "--in-order", *flags.split(), "--db", db)
    rows = stored(db)
    assert (Counter(row[-2] for row in rows), rows[0]) == (outcomes, first)
