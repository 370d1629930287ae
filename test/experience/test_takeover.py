"""Whether another client's goal is to blame for the abort of ours."""

import pytest
from support.records import goal_id

from exec_monitor.experience.protocol import GoalState
from exec_monitor.experience.takeover import CompetingGoals

OURS, SIBLING, THEIRS = 5, 6, 7
RUNS, ABORTED, DONE = GoalState.EXECUTING, GoalState.ABORTED, GoalState.SUCCEEDED


def is_taken_over(lists, preempts=None):
    """Each list is a time, and the state of each goal. A goal's number is its stamp."""
    rivals = CompetingGoals(goal_id(OURS), lambda other: other == goal_id(SIBLING))
    for now, states in lists:
        rivals.on_status([(goal_id(n), n, 0, state) for n, state in states.items()], now)
    return rivals.has_taken_over(preempts, lists[-1][0])


def overlapping(other, seconds):
    return [(0, {OURS: RUNS, other: RUNS}), (seconds, {OURS: ABORTED, other: RUNS})]


@pytest.mark.parametrize(
    ("lists", "preempts", "expected"),
    [
        (overlapping(THEIRS, 0.1), None, True),
        (overlapping(THEIRS, 0.1), False, False),
        (overlapping(THEIRS, 30), None, False),
        (overlapping(THEIRS, 30), True, True),
        (overlapping(1, 0.1), True, False),
        (overlapping(SIBLING, 0.1), True, False),
        ([(0, {OURS: ABORTED}), (0.01, {OURS: ABORTED, THEIRS: RUNS})], None, True),
        ([(0, {OURS: RUNS, THEIRS: DONE}), (0.1, {OURS: ABORTED, THEIRS: DONE})], True, False),
    ],
    ids=["new", "side by side", "long ago", "slow", "older", "ours", "just after", "ended before"],
)
def test_only_a_newer_goal_of_another_client_takes_over(lists, preempts, expected):
    assert is_taken_over(lists, preempts) == expected
