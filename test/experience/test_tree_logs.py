"""Nav2's `behavior_tree_log` in bags. Changes are written as `name/uid:IR`, idle to running."""

import bisect
import csv
import random
from collections import Counter, defaultdict

import pytest
from support.bags import EPOCH, status, write_mcap
from support.commands import json_output, output
from support.executives import changes, generated_tree, run_in_engine, tree_log

from exec_monitor.assessment.tree_recoveries import Share, tree_recoveries
from exec_monitor.experience import Store
from exec_monitor.experience.executives import polling
from exec_monitor.experience.executives.btcpp import btlog
from exec_monitor.experience.executives.changes import Status
from exec_monitor.experience.rules import Rules
from exec_monitor.experience.sources import SourceOptions, read_attempts

# A RecoveryNode that has its leaf's name, as in Nav2's trees. It resets itself before it ends.
START = "Drive/1:IR Drive/2:IR"
FAIL = "Drive/2:RF Drive/2:FI Mend/3:IR IsStuck/4:IS Shake/5:IR"
RETRY = "Shake/5:RS IsStuck/4:SI Shake/5:SI Mend/3:RS Mend/3:SI Drive/2:IR"
ARRIVE = "Drive/2:RS Drive/2:SI Drive/1:RI Drive/1:IS Drive/1:SI"
GIVE_UP = "Drive/2:RF Drive/2:FI Drive/1:RI Drive/1:IF Drive/1:FI"


def messages(ticks, **options):
    return [tree_log(changes(seconds, text), **options) for seconds, text in ticks.items()]


@pytest.fixture
def notes():
    return []


@pytest.fixture
def read(tmp_path, notes):
    def read(recorded, **options):
        bag = write_mcap(tmp_path / "run.mcap", recorded)
        attempts = read_attempts(bag, SourceOptions(**options), notes.append)
        return sorted(attempts, key=lambda attempt: attempt.happened)

    return read


def told(attempts):
    return [(a.action, a.outcome.value, a.duration and round(a.duration, 1)) for a in attempts]


def polled(answers, start=0.0, period=0.01):
    ticks = enumerate(f"Ok/9:I{answer} Ok/9:{answer}I" for answer in answers)
    return messages({start + period * number: text for number, text in ticks})


@pytest.mark.parametrize("uids", [True, False], ids=["jazzy", "humble"])
def test_leaves_are_attempts_and_control_nodes_are_not(read, uids):
    attempts = read(messages({0: START, 4: FAIL, 6: RETRY, 9: ARRIVE}, uids=uids))
    assert told(attempts) == [
        ("Drive", "failed", 4),
        ("IsStuck", "succeeded", None),  # Mend might yet be a leaf that ran all that time.
        ("Shake", "succeeded", 2),
        ("Drive", "succeeded", 3),
    ]
    assert [a.context["tree_leaf"] for a in attempts] == ["action", "condition", "action", "action"]
    assert [a.context.get("recovers") for a in attempts] == [None, None, "Drive", None]
    assert attempts[2].measurements.items() >= {"step_succeeded": 1, "tree_succeeded": 1}.items()


def test_a_halted_leaf_is_cancelled_and_decides_nothing_of_its_recovery(read):
    attempts = read(messages({0: START, 4: FAIL, 6: RETRY, 7: "Drive/2:RI Drive/1:RI"}))
    assert told(attempts)[-1] == ("Drive", "cancelled", 1)
    assert attempts[2].measurements.keys().isdisjoint({"step_succeeded", "tree_succeeded"})


def test_runs_that_the_recording_cuts_give_no_attempt(read):
    attempts = read(messages({0: ARRIVE, 1: START, 3: GIVE_UP, 5: START}))
    assert told(attempts) == [("Drive", "failed", 2)]


def test_the_end_of_a_goal_that_comes_with_the_next_goal_keeps_its_own_time(read):
    late = tree_log([*changes(3, ARRIVE), *changes(500, START)])
    assert told(read([*messages({0: START}), late])) == [("Drive", "succeeded", 3)]


def test_durations_are_on_a_simulated_clock(read):
    first = tree_log(changes(0, START), stamp=100)
    late = tree_log([*changes(3, ARRIVE), *changes(10, START)], stamp=150)
    (attempt,) = read([first, late])
    assert (attempt.start, attempt.duration) == pytest.approx((100, 15), abs=0.01)
    assert attempt.wall_start == pytest.approx(EPOCH, abs=0.01)


def test_a_leaf_that_blocks_is_timed_from_the_change_before_it(read):
    tick = [*changes(0, "Root/1:IR"), *changes(2, "Clear/2:IS Clear/2:SI Root/1:RS Root/1:SI")]
    assert told(read([tree_log(tick)])) == [("Clear", "succeeded", 2)]


def test_a_polled_condition_is_one_attempt_with_its_last_answer(read):
    attempts = read(polled("S" * 500) + polled("S" * 300 + "F", start=20))
    assert [(a.outcome.value, a.measurements["ticks"]) for a in attempts] == [
        ("succeeded", 500),
        ("failed", 301),
    ]


def test_a_flickering_condition_gives_about_one_attempt_a_second(read):
    assert 9 <= len(read(polled("SF" * 500))) <= 11


@pytest.mark.parametrize(("answers", "period"), [("FFS", 0.01), ("S" * 20, 1.0)])
def test_a_few_retries_and_slow_checks_each_count(read, answers, period):
    assert [a.outcome.name[0] for a in read(polled(answers, period=period))] == list(answers)


def test_a_leaf_with_its_servers_name_is_left_to_the_goal(read, notes):
    ticks = {0: "Root/1:IR pick/2:IR", 2: "pick/2:RS pick/2:SI Root/1:RS Root/1:SI"}
    goal = [status(0, (1, 0, 2)), status(2, (1, 0, 4))]
    (attempt,) = read(goal + messages(ticks, topic="/r1/behavior_tree_log"), namespace="/r1")
    assert (attempt.action, attempt.is_leaf) == ("pick", False)
    assert any("none counts twice" in note for note in notes)


def test_leaves_are_named_and_chosen_as_actions_are(read, tmp_path):
    recorded = messages({0: START, 4: FAIL, 6: RETRY}, topic="/r1/behavior_tree_log")
    assert {a.action for a in read(recorded)} == {"r1/Drive", "r1/IsStuck", "r1/Shake"}
    (rules := tmp_path / "rules.yaml").write_text("exclude: ['Is*']")
    chosen = read(recorded, namespace="/r1", rules=Rules(rules))
    assert {a.action for a in chosen} == {"Drive", "Shake"}
    rules.write_text("exclude: [behavior_tree_log]")
    goals = read([status(0, (1, 0, 4)), *recorded], namespace="/r1", rules=Rules(rules))
    assert [a.action for a in goals] == ["pick"]


def test_a_log_without_resets_is_left_out_with_the_cure(read, notes):
    assert read(messages({0: "Top/1:IR Check/2:IS Go/3:IR", 1: "Go/3:RS Top/1:RS"})) == []
    assert any("bt_log_idle_transitions" in note for note in notes)


def test_a_damaged_message_costs_nothing_else(read, notes):
    first, last = messages({0: START, 3: ARRIVE})
    assert told(read([first, (1, *first[1:4], first[4][:30]), last])) == [("Drive", "succeeded", 3)]
    assert any("/behavior_tree_log were left out" in note for note in notes)


@pytest.mark.parametrize("seed", range(12))
def test_the_leaves_of_any_tree_in_the_real_engine_are_found(read, tmp_path, monkeypatch, seed):
    engine = pytest.importorskip("behaviortreepy", reason="behaviortreepy is not installed")
    monkeypatch.setattr(polling, "_QUICK", 0.0)  # These ticks follow each other with no pause.
    chance, path = random.Random(seed), tmp_path / "run.btlog"
    endings, tick_ends = run_in_engine(engine, generated_tree(chance), path, chance, runs=8)
    ticks, statuses = defaultdict(list), defaultdict(lambda: "IDLE")
    for nodes, records in btlog.sessions(path, print):
        for microseconds, uid, code in records:
            at, previous, statuses[uid] = microseconds / 1e6, statuses[uid], Status(code).name
            tick = ticks[bisect.bisect(tick_ends, at - 2e-6)]
            tick.append((at, nodes[uid].name, uid, previous, statuses[uid]))
    for uids in (True, False):
        attempts = read([tree_log(tick, uids=uids) for tick in ticks.values()])
        found, truth = Counter((a.action, a.outcome.value) for a in attempts), Counter(endings)
        assert not found - truth
        # A leaf that has only ever been halted is not yet known to be one.
        assert {outcome for _, outcome in truth - found} <= {"cancelled"}


def test_the_report_says_how_each_recovery_has_done(tmp_path, db):
    ticks = {0: START, 4: FAIL, 6: RETRY, 9: ARRIVE, 20: START, 24: FAIL, 28: RETRY, 29: GIVE_UP}
    ticks = {seconds: text.replace("Shake", "<b>Shake") for seconds, text in ticks.items()}
    output("import", write_mcap(tmp_path / "run.mcap", messages(ticks)), "--db", db)
    with Store(db) as store:
        (shake,) = tree_recoveries(store)
    assert shake[:5] == ("<b>Shake", "Drive", 2, Share(1, 2), Share(1, 2))
    assert shake[5:] == pytest.approx((3, 6), abs=0.01)
    output("report", tmp_path / "report.html", "--db", db)
    page = (tmp_path / "report.html").read_text()
    assert "<td>&lt;b&gt;Shake<td>Drive<td>2" in page
    assert "50% <small>(1 of 2)" in page
    # With no goals in the store the actions count, and the condition still does not.
    assert "<b>6</b>attempts of 2 actions" in page


def test_the_real_log_agrees_with_the_goals_and_adds_to_no_total(real_data, db, tmp_path):
    bag = real_data / "nav2/nav2_default"
    output("import", bag, "--db", db)
    rows = {row["action"]: row for row in json_output("actions", "--db", db)}
    assert {name for name, row in rows.items() if row["is_leaf"]} == {
        *("ComputePathToPose", "ComputePathThroughPoses", "RemovePassedGoals", "FollowPath"),
        *(f"Clear{a}Costmap-{b}" for a in ("Local", "Global") for b in ("Context", "Subtree")),
        *("ControllerSelector", "PlannerSelector", "Spin", "Wait", "BackUp", "GoalUpdated"),
        *("WouldAControllerRecoveryHelp", "WouldAPlannerRecoveryHelp"),
    }
    for leaf, server in {"Spin": "spin", "Wait": "wait", "BackUp": "backup"}.items():
        for count in ("successes", "failures"):
            assert rows[leaf][count] == rows[server][count]
        assert rows[server]["outer"] == "navigate_to_pose"
    assert rows["GoalUpdated"]["attempts"] < 50  # It was ticked 12,499 times.

    with Store(db) as store, Store(tmp_path / "goals.db", create=True) as goals:
        goals.add(store.attempts(leaves=False))
        assert {recovery.leaf for recovery in tree_recoveries(store)} == {
            name for name in rows if name.startswith(("Clear", "Spin", "Wait", "BackUp"))
        }
    pages = []
    for each in (db, tmp_path / "goals.db"):
        output("report", tmp_path / "report.html", "--db", each)
        page = (tmp_path / "report.html").read_text()
        pages.append(page.partition("An <i>attempt")[2].partition("<h2>")[0])
    assert pages[0] == pages[1] != ""
    assert json_output("import", bag, "--db", db)["added"] == 0
    output("export", tmp_path / "all.csv", "--db", db)
    with (tmp_path / "all.csv").open(encoding="utf-8-sig") as file:
        marked = {row["action"] for row in csv.DictReader(file) if "tree_leaf" in row["context"]}
    assert marked == {name for name, row in rows.items() if row["is_leaf"]}
