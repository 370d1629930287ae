"""Goals inside goals are told from goals that only overlap, by their times alone."""

from dataclasses import replace

import pytest
from support.nested_goals import Site

from exec_monitor.experience import Outcome, Store, nesting
from exec_monitor.experience.importing import import_logs
from exec_monitor.experience.nesting import NestingCache, find_nesting

DRIVING = {("drive", "plan"), ("drive", "follow"), ("drive", "turn")}


def links(attempts):
    outer_goals = find_nesting(attempts).outer_goals(attempts)
    return {inner: outer.id for inner, outer in outer_goals.items()}


@pytest.mark.parametrize("seed", range(5))
def test_each_goal_of_three_levels_is_put_inside_the_goal_that_sent_it(seed):
    site = Site(seed).drives(20)
    site.tour(3)
    site.tour(2)
    assert links(site.attempts) == site.outer_of
    found = find_nesting(site.attempts)
    assert found.inner_actions("tour") == {"drive", "plan", "follow", "turn"}
    assert [found.is_inner(name) for name in ("tour", "drive", "plan")] == [False, False, True]
    tour = site.attempts[-1]
    inside = found.inner_goals(site.attempts)[tour.id]
    assert {a.id for a in inside} == {a.id for a in site.attempts if a.start > tour.start}


def test_an_action_is_inner_only_in_the_goals_that_were_not_sent_by_themselves():
    site = Site()
    for _ in range(6):
        site.drives(5)
        site.step("turn", 2.0, "failed")
        site.wait(1, 2)
    assert links(site.attempts) == site.outer_of
    turn = find_nesting(site.attempts).actions["turn"]
    assert (turn.outer, turn.share) == ("drive", 12 / 18)
    assert turn.outer_attempts(Outcome.FAILED, 6) == 6
    assert turn.outer_attempts(Outcome.SUCCEEDED, 12) == 0


def test_an_inner_goal_may_end_a_little_late_or_run_on_for_the_next_outer_goal():
    site = Site()
    for _ in range(10):
        start = site.wait(1, 2)
        kept = site.add("follow", start + 0.01, start + 4)
        site.add("drive", start, start + 2.01, "replaced", [kept])
        late = site.add("follow", start + 4.01, start + 9.3)
        site.add("drive", start + 2, start + 9, inner=[late])
        site.now += 10
    assert links(site.attempts) == site.outer_of


def test_goals_that_had_ended_before_the_logger_started_go_by_their_order():
    site = Site().drives(12)
    last_old = [a for a in site.attempts if a.action == "drive"][2].start
    attempts = [replace(a, duration=None) if a.start < last_old else a for a in site.attempts]
    assert links(attempts) == site.outer_of


def test_one_robots_goals_are_never_inside_anothers():
    sites = [Site(seed, robot=f"r{seed}").drives(10) for seed in range(3)]
    arm = Site(robot="arm")
    for drive in (a for a in sites[0].attempts if a.action == "drive"):
        arm.add("turn", drive.start + 0.01, drive.start + 1)
    attempts = [a for site in (*sites, arm) for a in site.attempts]
    assert links(attempts) == {k: v for site in sites for k, v in site.outer_of.items()}


def test_runs_of_a_simulator_are_kept_apart_although_their_clocks_overlap():
    sites = [Site(seed, now=5.0).drives(10) for seed in range(2)]
    attempts = [
        replace(a, wall_start=1.7e9 + 1_000 * run + a.start / 2, start=round(a.start, 2))
        for run, site in enumerate(sites)
        for a in site.attempts
    ]
    assert links(attempts) == sites[0].outer_of | sites[1].outer_of


@pytest.mark.parametrize("pause", [0.2, 20.0])
@pytest.mark.parametrize(("seconds", "every"), [(0.3, 30), (0.3, 2), (3.0, 15)])
@pytest.mark.parametrize("seed", range(4))
def test_a_head_that_moves_at_times_of_its_own_is_not_inner(seed, seconds, every, pause):
    site = Site(seed).drives(40, pause)
    end, site.now = site.now, site.attempts[0].start
    while site.wait(0, 2 * every) < end:
        site.step("look", seconds)
    assert find_nesting(site.attempts).pairs == DRIVING


def test_a_head_that_sets_off_with_the_base_is_not_inner_if_it_may_be_first_or_last():
    for lead, seconds in ((0.005, 1.0), (-0.001, 6.0)):
        site = Site().drives(30, pause=10)
        for drive in [a for a in site.attempts if a.action == "drive"]:
            start = drive.start + site.random.uniform(-lead, 0.01)
            site.add("look", start, start + seconds)
        assert find_nesting(site.attempts).pairs == DRIVING


def test_a_gripper_that_opens_as_the_arm_sets_off_and_closes_after_it_is_not_inner():
    site = Site()
    for _ in range(30):
        move = site.step("move", 5.0)
        site.add("grip", move.start + 0.003, move.start + 0.8)
        site.step("grip", 0.8)
    assert not find_nesting(site.attempts).pairs


def test_a_controller_that_ends_each_planned_move_is_inner_though_it_also_runs_alone():
    site = Site()
    for _ in range(8):
        start = site.wait(0.1, 0.2)
        site.wait(0.3, 1.0)
        inner = site.step("trajectory", 3.0)
        site.add("move", start, site.wait(0.005, 0.03), inner=[inner])
        site.step("trajectory", 2.0)
    assert links(site.attempts) == site.outer_of


@pytest.mark.parametrize("step", [0.1, 1, 60])
def test_rounded_starts_make_no_nesting_of_goals_that_follow_each_other(step):
    site = Site()
    for _ in range(200):
        site.step("check", 0.02)
        site.step("move", site.random.uniform(2, 20))
        site.step("report", 0.02)
    rounded = [replace(a, start=a.start // step * step) for a in site.attempts]
    assert not find_nesting(rounded).pairs


def test_nesting_is_still_found_in_whole_seconds():
    site = Site()
    for start in range(0, 1_000, 100):
        site.add("drive", start, start + 30, inner=[site.add("follow", start + 1, start + 29)])
    assert links(site.attempts) == site.outer_of


def test_a_store_is_judged_by_a_bounded_sample_that_includes_old_actions(store, monkeypatch):
    monkeypatch.setattr(nesting, "SAMPLE", 300)
    site = Site().drives(200)
    for _ in range(400):
        site.step("lift", 1.0)
    store.add(site.attempts)
    read, recent = [], store.recent
    monkeypatch.setattr(store, "recent", lambda n, **kw: read.append(n) or recent(n, **kw))
    cache = NestingCache(store)
    found = cache.read()
    assert found.pairs == DRIVING
    assert found.actions["plan"].outer_attempts(Outcome.SUCCEEDED, 1_000_000) == 0
    assert sum(read) < len(site.attempts) / 3
    store.add([site.step("lift", 1.0)])
    assert cache.read() is found


def real_nesting(path, db):
    import_logs([path], db)
    with Store(db) as store:
        return NestingCache(store).read()


def test_real_nav2_has_every_planner_controller_and_recovery_goal_inside_another(real_data, db):
    found = real_nesting(real_data / "nav2/nav2_default", db)
    recoveries = {"spin", "wait", "backup"}
    assert {name for name, action in found.actions.items() if action.share == 1} == {
        *("compute_path_to_pose", "compute_path_through_poses", "follow_path"),
        *recoveries,
    }
    assert found.actions["navigate_to_pose"].outers == {"follow_waypoints": 5, "dock_robot": 1}
    assert set(found.actions["compute_path_to_pose"].outers) == {"navigate_to_pose"}


@pytest.mark.parametrize("log", ["navigation/strands.csv", "arm/ros2_control"])
def test_real_goals_that_follow_each_other_have_no_nesting(real_data, db, log):
    assert not real_nesting(real_data / log, db).pairs
