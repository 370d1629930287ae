"""`backtest --in-flight` writes a row for each second, and scores the outer goals."""

import csv
from dataclasses import replace

import numpy as np
import pytest
from support.commands import json_output, output, refusal
from support.flights import inner, trip, trips

from exec_monitor.experience import Outcome

HEADER = "action,start,outcome,duration,elapsed,p_success,q05,q50,q95,give_up"


def test_the_scores_are_those_of_the_outer_goals_rows(store, db, tmp_path):
    # Giving up is advised only after some failures that could be seen coming.
    log = [*trips(40), trip(40, 8, stops_at=3, stops_for=40.5, succeeded=False)]
    log[20] = replace(log[20], outcome=Outcome.CANCELLED)
    store.add([*log, *(inner(t, "follow", 0.1 + 2 * n, 1.5, True) for t in log for n in range(3))])
    path = tmp_path / "seconds.csv"
    scores = json_output("backtest", "--in-flight", path, "--db", db)["in_flight"]

    lines = path.read_text().splitlines()
    assert lines[0] == HEADER
    rows = [row for row in csv.DictReader(lines) if row["action"] == "drive"]
    assert len(lines) - 1 - len(rows) == 123
    assert [int(row["elapsed"]) for row in rows] == [
        second for trip in log for second in range(1, int(trip.duration) + 1)
    ]
    assert (rows[0]["p_success"], rows[0]["q50"], rows[0]["give_up"]) == ("0.5", "", "0")
    assert {row["give_up"] for row in rows} == {"0", "1"}

    decided = [row for row in rows if row["outcome"] != "cancelled"]
    squares = [(float(r["p_success"]) - (r["outcome"] == "succeeded")) ** 2 for r in decided]
    errors = [
        abs(float(row["duration"]) - int(row["elapsed"]) - float(row["q50"]))
        for row in rows
        if row["outcome"] == "succeeded" and row["q50"]
    ]
    assert scores["seconds"] == len(rows)
    assert scores["brier"] == pytest.approx(np.mean(squares), rel=1e-4)
    assert scores["time_left_error"] == pytest.approx(np.mean(errors), rel=1e-4)
    assert scores["time_left_error"] < scores["clock"]["time_left_error"]


def test_a_log_with_no_durations_has_no_seconds(store, db, tmp_path):
    store.add([replace(trip, duration=None) for trip in trips(3)])
    path = tmp_path / "seconds.csv"
    assert "0 seconds in flight" in output("backtest", "--in-flight", path, "--db", db)
    assert path.read_text().splitlines() == [HEADER]


def test_a_file_that_cannot_be_written_is_named(store, db, tmp_path):
    store.add(trips(3))
    assert "missing" in refusal("backtest", "--in-flight", tmp_path / "missing/out.csv", "--db", db)
