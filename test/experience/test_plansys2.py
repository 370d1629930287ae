"""PlanSys2's reports in bags."""

import pytest
from support.bags import EPOCH, write_mcap
from support.commands import json_output, output
from support.executives import plan_report

from exec_monitor.experience.sources import SourceOptions, read_attempts

WAITING, RUNNING, FAILED, SUCCEEDED, CANCELLED = range(1, 6)
MOVE = "move r2 hall lab"


@pytest.fixture
def read(tmp_path):
    def read(*reports):
        notes, bag = [], write_mcap(tmp_path / "run.mcap", reports)
        return list(read_attempts(bag, SourceOptions(), notes.append)), " ".join(notes)

    return read


def test_an_action_is_one_attempt_with_its_arguments_however_often_it_is_reported(read):
    (attempt,), _ = read(
        plan_report(0, WAITING, MOVE, 0, 0),
        plan_report(1, RUNNING, MOVE, 0.5, 0.9),
        plan_report(4, SUCCEEDED, MOVE, 0.5, 3.5, "Arrived", as_feedback=True),
        *(plan_report(seconds, SUCCEEDED, MOVE, 0.5, 3.5) for seconds in range(5, 30)),
    )
    assert (attempt.action, list(attempt.arguments.values())) == ("move", ["r2", "hall", "lab"])
    assert (attempt.outcome.value, attempt.start, attempt.duration) == ("succeeded", EPOCH + 0.5, 3)
    assert (attempt.error_msg, attempt.is_leaf) == ("", False)


def test_the_failure_that_ends_a_plan_comes_only_in_the_feedback(read):
    running = plan_report(1, RUNNING, MOVE, 0, 1)
    (attempt,), notes = read(running, plan_report(2, FAILED, MOVE, 0, 2, "Shut", as_feedback=True))
    assert (attempt.outcome.value, attempt.error_msg) == ("failed", "Shut")
    assert "execute_plan" not in notes
    (attempt,), notes = read(running)
    assert (attempt.outcome.value, attempt.duration) == ("lost", 1)
    assert "chances come out too high" in notes


def test_an_action_that_never_ran_is_an_attempt_only_if_no_performer_answered(read):
    (attempt,), _ = read(
        *(plan_report(0, WAITING, call, 0, 0) for call in (MOVE, "charge r2", "patrol r2")),
        plan_report(50, FAILED, MOVE, 0, 20),
        plan_report(50, CANCELLED, "charge r2", 0, 20),
    )
    assert (attempt.action, attempt.error_code, attempt.duration) == ("move", "no_server", 0)


def test_an_action_with_no_arguments_does_not_get_its_name_for_one(read):
    (attempt,), _ = read(plan_report(1, CANCELLED, "greet", 0, 1))
    assert (attempt.arguments, attempt.outcome.value) == ({}, "cancelled")


def test_each_call_is_learned_apart_from_plan_after_plan(tmp_path, db):
    reports = [
        plan_report(100 * n + 9, *ending, 100 * n, 100 * n + 8)
        for n in range(12)
        for ending in ((SUCCEEDED, MOVE), (FAILED, "move r2 hall roof"))
    ]
    bag = write_mcap(tmp_path / "run.mcap", reports)
    assert "Added 24 attempts" in output("import", bag, "--db", db)
    assert "Added 0 attempts" in output("import", bag, "--db", db)
    lab, roof = (json_output("assess", f"move(r2, hall, {x})", "--db", db) for x in ("lab", "roof"))
    assert lab["success_probability"] > 0.8 > 0.2 > roof["success_probability"]
