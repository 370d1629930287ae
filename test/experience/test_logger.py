import pytest

from exec_monitor.experience.clocks import Moment
from exec_monitor.experience.goal_log import GoalContext, GoalLog
from exec_monitor.experience.logger import EFFECTS_TIMEOUT, OUTCOME_TIMEOUT, EndedGoals
from exec_monitor.experience.observed_goal import ObservedGoal, Successor
from exec_monitor.experience.protocol import GoalState
from exec_monitor.experience.rules import ActionName, Rules

LOG, GOAL_ID, START = GoalLog(ActionName("/pick"), "r1", Rules()), bytes(16), Moment.real(100.0)


def ended(context, state=GoalState.SUCCEEDED, *, preemption=None, messages=None, **fields):
    contexts, say = {GOAL_ID: context}, ([] if messages is None else messages).append
    goals = EndedGoals(contexts, lambda _: preemption, inform=say, warn=say)
    goal = ObservedGoal(GOAL_ID, 100 * 10**9, START, START, state=state, **fields)
    goals.add([(LOG, goal)], now=0.0)
    return goals, contexts, goal


@pytest.mark.parametrize(
    ("promise", "timeout"),
    [("effects_follow", EFFECTS_TIMEOUT), ("outcome_follows", OUTCOME_TIMEOUT)],
)
def test_a_goal_waits_for_what_its_client_promised_until_a_timeout(promise, timeout):
    goals, contexts, _ = ended(GoalContext(**{promise: True}))
    assert goals.take_attempts(timeout - 0.1) == []
    assert [attempt.action for attempt in goals.take_attempts(timeout)] == ["pick"]
    assert (goals.take_attempts(timeout), contexts) == ([], {})


def test_the_clients_second_message_or_a_shutdown_ends_the_wait():
    goals, contexts, _ = ended(GoalContext(effects_follow=True))
    contexts[GOAL_ID] = GoalContext(effects=("holding",))
    assert [attempt.effects for attempt in goals.take_attempts(0.0)] == [("holding",)]
    assert len(ended(GoalContext(effects_follow=True))[0].take_attempts(0.0, wait=False)) == 1


def test_a_preempted_goal_is_a_failure():
    goals, _, _ = ended(GoalContext(), GoalState.CANCELED, preemption="it was doomed")
    (attempt,) = goals.take_attempts(0.0)
    assert (attempt.outcome, attempt.error_code) == ("failed", "preempted")


def test_only_an_actions_first_replacement_is_explained():
    messages = []
    goals, _, goal = ended(
        GoalContext(), GoalState.ABORTED, messages=messages, successor=Successor.DISPLACING
    )
    goals.add([(LOG, goal)], now=1.0)
    assert ["preempts: false" in message for message in messages] == [True]


def test_a_goal_that_makes_no_valid_attempt_is_reported_and_dropped():
    messages = []
    goals, _, _ = ended(GoalContext(action="x" * 501), messages=messages)
    assert goals.take_attempts(0.0) == goals.take_attempts(1.0) == []
    assert ["/pick was not logged" in message for message in messages] == [True]
