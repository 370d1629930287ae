"""The in-flight model, as the backtest runs it, on made-up logs."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from support.flights import EPOCH, goal, inner, trip, trips

from exec_monitor.experience import Outcome
from exec_monitor.models.in_flight.backtest import Tally, backtest_in_flight

LAST = 1_000  # The number of a goal that comes after all others.


def predicted(log):
    seconds = backtest_in_flight(sorted(log, key=lambda attempt: attempt.start))
    return [second for second in seconds if second.observation.action == "drive"]


def last_goal(log):
    """Returns the predictions for the log's last goal, by second."""
    seconds = predicted(log)
    return {s.elapsed: s for s in seconds if s.observation is seconds[-1].observation}


def scores(log, after):
    """Returns the scores of the model and of the clock, from the goal with that number on."""
    model, clock = Tally(), Tally()
    for second in predicted(log):
        if second.observation.start > EPOCH + 200 * after:
            model.add(second, second.estimate)
            clock.add(second, second.by_clock)
    return model.scores(), clock.scores()


@cache
def stuck_trip():
    return last_goal([*trips(40), trip(LAST, 8, stops_at=3, stops_for=30, succeeded=False)])


def test_feedback_beats_the_clock_and_its_interval_holds():
    model, clock = scores(trips(60), after=25)
    assert model.brier < clock.brier / 2
    assert model.time_left_error < clock.time_left_error / 5
    assert model.coverage > 0.85


def test_a_stall_lowers_the_chance_as_it_did_in_the_past():
    """Two stalls in three ended within 7 s, and the others never did."""
    chance = {elapsed: second.estimate.chance for elapsed, second in stuck_trip().items()}
    assert chance[2] - 0.1 > chance[7] > 0.5
    assert chance[16] < 0.2


def test_a_stall_adds_what_remained_of_past_stalls():
    """After 3 s of a stall of about 6 s, with 13 s of driving left."""
    assert stuck_trip()[6].estimate.quantiles[1] == pytest.approx(16, abs=1.2)


def test_the_stopping_rule_gives_up_a_lasting_stall_and_no_healthy_goal():
    """The rule needs more failures than the chance does."""
    log = [*trips(80), trip(LAST - 1, 9), trip(LAST, 8, stops_at=3, stops_for=30, succeeded=False)]
    seconds = predicted(log)
    healthy, stuck = (
        [s.give_up for s in seconds if s.observation.start == t.start] for t in log[-2:]
    )
    assert (any(healthy), stuck[2 - 1], stuck[16 - 1]) == (False, False, True)


def test_a_second_is_predicted_without_knowing_how_the_goal_or_later_ones_end():
    def first_seconds(ending):
        log = [*trips(20), trip(20, 8, stops_at=3, **ending), *trips(24)[21:] * ending["succeeded"]]
        seconds = [s for s in predicted(log) if s.observation.start == log[20].start]
        return [(second.estimate, second.give_up) for second in seconds[:8]]

    recovers = first_seconds({"stops_for": 7, "succeeded": True})
    assert recovers == first_seconds({"stops_for": 90, "succeeded": False})


def test_a_goal_learns_nothing_from_one_that_is_still_running():
    def after(other):
        mine = replace(trip(0, 5), start=other.start + 1)
        return [second.estimate for second in last_goal([*trips(12), other, mine]).values()]

    assert after(trip(12, 9)) == after(trip(12, 9, stops_at=3, stops_for=40, succeeded=False))


def test_inner_goals_failures_lower_the_chance_with_no_feedback():
    rng, log = np.random.default_rng(0), []
    for number, succeeded in enumerate([*(rng.permutation(40) >= 10), False]):
        outer = goal(number, rng.uniform(8, 12), succeeded)
        log += [outer, *(inner(outer, "plan", t + 0.1, 0.3, succeeded or t < 3) for t in range(7))]
    doomed = last_goal(log)
    assert doomed[3].estimate.chance > 0.6
    assert doomed[5].estimate.chance < 0.2 < 0.6 < doomed[5].by_clock.chance


def test_a_field_that_measures_no_progress_can_still_foretell_a_failure():
    rng = np.random.default_rng(0)

    def move(number):
        drift = 0.02 * (rng.random() < 0.3)
        return goal(
            number,
            rng.uniform(4, 8),
            not drift,
            lambda t: {"time_from_start": t, "error": abs(rng.normal(0, 0.005)) + drift * t},
        )

    model, clock = scores(list(map(move, range(60))), after=30)
    assert model.brier < clock.brier / 4
    assert model.time_left_error == clock.time_left_error


def test_two_fields_say_more_together_than_one():
    def error(shows_speed):
        rng = np.random.default_rng(0)

        def drive(number):
            metres, speed = rng.uniform(3, 8), rng.choice([0.5, 0.8])
            shown = {"speed": speed * shows_speed}
            return goal(number, metres / speed, True, lambda t: {"m": metres - speed * t, **shown})

        return scores(list(map(drive, range(45))), after=25)[0].time_left_error

    assert error(True) < 0.8 * error(False)


def test_failures_that_nothing_foretells_do_not_make_it_confident():
    """Fields that differ from goal to goal could tell any few failures from the successes."""
    rng = np.random.default_rng(0)

    def drive(number):
        seconds, fixed = rng.uniform(4, 8), {f"x{i}": x for i, x in enumerate(rng.random(6))}
        return goal(number, seconds, rng.random() < 0.7, lambda t: {"left": seconds - t, **fixed})

    model, clock = scores(list(map(drive, range(50))), after=10)
    assert model.brier < 1.1 * clock.brier


def test_healthy_feedback_does_not_hide_what_was_known_at_the_start():
    def pick(number):
        what = "glass" if number % 5 == 0 else "cup"
        seconds = 5 + number % 3
        return goal(
            number, seconds, what == "cup", lambda t: {"left": seconds - t}, arguments={"o": what}
        )

    assert last_goal(list(map(pick, range(41))))[2].estimate.chance < 0.3


def test_stalls_that_were_cancelled_do_not_make_the_others_look_safe():
    """Plan switching cancels the goals that stay stuck, so only those that recover are decided."""

    def chance(cancelled):
        log = [trip(n, 3 + n % 5, stops_at=2, stops_for=25.0 * (n == 9)) for n in range(20)]
        stuck = (
            trip(20 + n, 5, stops_at=2, stops_for=40, succeeded=False) for n in range(cancelled)
        )
        log += (replace(each, outcome=Outcome.CANCELLED) for each in stuck)
        return last_goal([*log, trip(LAST, 5, stops_at=2, stops_for=30)])[24].estimate.chance

    assert chance(8) < chance(0) - 0.2


@pytest.mark.parametrize(
    "feedback",
    [
        {"elapsed": 3, "fields": []},
        {"elapsed": [None, "a", -1, 1e400], "fields": {"x": [1, 2, 3, 4]}, "constant": 7},
        {
            "elapsed": [2, 1, 1],
            "fields": {"x": [None, "a", [1]], "y": [1], "z": [1e300, 10**400, 1]},
        },
        {"elapsed": [0, 1, 2], "fields": {"metres_left": [float("nan"), -1e14, True]}},
    ],
)
def test_feedback_of_any_shape_gives_sound_figures(feedback):
    log = [replace(t, feedback=feedback) if n % 3 == 0 else t for n, t in enumerate(trips(19))]
    for second in predicted(log):
        chance, quantiles = second.estimate
        assert 0 < chance < 1
        assert quantiles is None or 0 <= quantiles[0] <= quantiles[1] <= quantiles[2] < 1e17
