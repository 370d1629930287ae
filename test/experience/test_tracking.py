import pytest
from action_msgs.msg import GoalStatus, GoalStatusArray
from hypothesis import given
from hypothesis import strategies as st
from rclpy.serialization import serialize_message
from support.records import goal_id

from exec_monitor.experience import ExperienceError
from exec_monitor.experience.clocks import Moment
from exec_monitor.experience.goal_log import GoalLog
from exec_monitor.experience.protocol import GoalState, read_status_list
from exec_monitor.experience.result_requests import LONGEST_WAIT, REPLY_TIMEOUT, ResultRequests
from exec_monitor.experience.rules import ActionName, Rules
from exec_monitor.experience.tracking import GoalTracker

RUN, SUCCEED, ABORT = GoalState.EXECUTING, GoalState.SUCCEEDED, GoalState.ABORTED
WAIT = GoalState.ACCEPTED
EPOCH = 1_700_000_000


class Server:
    """Sends a tracker the whole status list at each change, as `rcl` does."""

    def __init__(self, type_name=""):
        self.tracker = GoalTracker(max_lag=60)
        self.listed = {}
        self._stamps = {}
        self._log = GoalLog(ActionName("/move"), "robot", Rules(), type_name)

    def at(self, seconds, goal, state, *, send=True, old=False):
        stamp = self._stamps.setdefault(goal, divmod(EPOCH * 10**9 + round(seconds * 1e9), 10**9))
        self.listed[goal] = (goal_id(goal), *stamp, state)
        if send:
            self.tracker.on_status(
                list(self.listed.values()), Moment.real(EPOCH + seconds), old=old
            )
        return self

    def abort_for_a_queued_goal(self, seconds, goal, delay):
        """The next goal is accepted, this one aborts after the delay, and the next executes."""
        self.at(seconds, goal + 1, WAIT).at(seconds + delay, goal, ABORT)
        return self.at(seconds + delay, goal + 1, RUN)

    def outcomes(self):
        return [outcome for outcome, _ in self.endings()]

    def endings(self):
        ended = (
            self._log.attempt(goal)
            for goal in self.tracker.goals.values()
            if goal.state is not None
        )
        return [(attempt.outcome.value, attempt.duration) for attempt in ended]


def test_an_abort_just_after_a_newer_goal_arrives_is_a_replacement():
    server = Server().at(0, 1, RUN).at(5, 2, RUN).at(5.25, 1, ABORT)
    assert server.endings() == [("replaced", 5.25)]


def test_an_abort_and_a_retry_a_millisecond_later_is_a_failure():
    server = Server().at(0, 1, RUN).at(5, 1, ABORT).at(5.001, 2, RUN)
    assert server.endings() == [("failed", 5)]


def test_an_abort_and_a_newer_goal_in_one_list_are_read_by_what_the_server_did_before():
    server = Server().at(0, 1, RUN).at(5, 1, ABORT, send=False).at(5, 2, RUN)
    assert server.endings() == [("failed", 5)]
    server.at(6, 2, SUCCEED, send=False).at(6, 3, RUN).at(7, 4, RUN).at(7.25, 3, ABORT)
    server.at(9, 4, ABORT, send=False).at(9, 5, RUN)
    assert server.endings()[2:] == [("replaced", 1.25), ("replaced", 2)]


def test_an_abort_long_after_a_newer_goal_arrived_is_a_failure_unless_the_server_preempts():
    for type_name, outcome in (("", "failed"), ("nav2_msgs/action/FollowPath", "replaced")):
        server = Server(type_name).at(0, 1, RUN).at(5, 2, RUN).at(9, 1, ABORT)
        assert server.endings() == [(outcome, 9)]


def test_a_server_seen_to_run_goals_side_by_side_does_not_replace_them():
    server = Server().at(0, 1, RUN).at(1, 2, RUN).at(3, 1, SUCCEED).at(4, 3, RUN).at(4.25, 2, ABORT)
    assert server.endings() == [("succeeded", 3), ("failed", 3.25)]


def test_aborts_on_a_server_that_queues_goals_are_failures():
    server = Server().at(0, 1, RUN)
    for goal, delay in enumerate((0.25, 0.125, 0.5, 0.001, 0.001, 3), start=1):
        server.abort_for_a_queued_goal(5 * goal, goal, delay)
    assert server.outcomes() == ["failed"] * 6


def test_a_goal_is_still_queued_when_a_list_is_missed_or_it_is_being_cancelled():
    missed = Server().at(0, 1, RUN).at(5, 2, WAIT).at(5.25, 1, ABORT, send=False).at(5.25, 2, RUN)
    cancelled = Server().at(0, 1, RUN).at(5, 2, WAIT).at(5.1, 2, GoalState.CANCELING)
    assert missed.outcomes() == cancelled.at(5.25, 1, ABORT).outcomes() == ["failed"]


def test_a_server_that_aborts_at_once_for_each_new_goal_counts_as_preempting_from_the_second_time():
    """As rclpy's single-goal example does."""
    server = Server().at(0, 1, RUN)
    for goal, delay in enumerate((0.001, 0.002, 0.001, 0.5), start=1):
        server.abort_for_a_queued_goal(5 * goal, goal, delay)
    assert server.outcomes() == ["failed", "replaced", "replaced", "failed"]


def test_an_abort_under_a_queued_goal_is_a_replacement_on_a_server_known_to_preempt():
    by_rule = Server("nav2_msgs/action/FollowPath").at(0, 1, RUN)
    assert by_rule.abort_for_a_queued_goal(5, 1, 0.25).outcomes() == ["replaced"]
    shown = Server().at(0, 1, RUN).at(5, 2, WAIT).at(5, 2, RUN).at(5.25, 1, ABORT)
    assert shown.abort_for_a_queued_goal(10, 2, 0.25).outcomes() == ["replaced"] * 2


def test_a_failure_in_a_burst_of_goals_is_a_failure():
    server = Server().at(0, 1, RUN).at(0.01, 2, RUN).at(0.02, 3, RUN).at(0.125, 1, ABORT)
    assert server.endings() == [("failed", 0.125)]


def test_nav2s_replaced_goals_from_before_we_started_are_not_failures():
    server = Server("nav2_msgs/action/FollowPath").at(0, 1, ABORT, send=False)
    server.at(1, 2, ABORT, send=False).at(2, 3, ABORT, old=True)
    assert server.endings() == [("replaced", None), ("replaced", None), ("failed", None)]


def test_goals_that_all_appear_ended_in_one_list_have_no_duration():
    server = (
        Server().at(0, 1, RUN).at(1, 1, SUCCEED).at(2, 2, SUCCEED, send=False).at(9, 3, SUCCEED)
    )
    assert server.endings() == [("succeeded", 1), ("succeeded", None), ("succeeded", None)]


def test_a_respawned_server_loses_only_the_goals_of_the_dead_one():
    server = Server().at(0, 1, RUN)
    server.tracker.on_servers(frozenset([b"old"]))
    server.tracker.on_feedback(b"head" + goal_id(1), Moment.real(EPOCH + 4))
    server.listed.clear()
    server.at(10, 2, RUN).tracker.on_servers(frozenset([b"old", b"new"]))
    assert server.endings() == []
    server.tracker.on_servers(frozenset([b"new"]))
    assert server.endings() == [("lost", 4)]


def test_a_goal_that_leaves_the_list_is_decided_by_its_result_if_there_is_one():
    server = Server().at(0, 1, RUN).at(0, 2, RUN)
    server.tracker.on_result(goal_id(1), SUCCEED, None)
    server.tracker.on_result(goal_id(2), GoalState.UNKNOWN, None)
    server.listed.clear()
    server.at(10, 3, RUN).tracker.on_servers(frozenset([b"only"]))
    assert server.endings() == [("succeeded", None), ("lost", 0)]


def test_a_growing_status_list_leaves_no_goals_behind():
    server = Server()
    for number in range(1_500):
        server.at(number, number, RUN).at(number + 0.5, number, SUCCEED)
        assert len(server.tracker.goals) == 1
        server.tracker.release(server.tracker.goals[goal_id(number)])
    assert server.tracker.goals == {}


def test_goals_that_end_faster_than_their_results_come_do_not_wait_for_ever():
    server, requests = Server(), ResultRequests()
    server.at(1, 1, SUCCEED)
    (goal,) = server.tracker.goals.values()
    for now in range(int(LONGEST_WAIT) + 1):
        requests.on_reply(b"another goal", now)
        assert not requests.is_overdue(goal, now)
    assert requests.is_overdue(goal, LONGEST_WAIT + 1)


def test_at_most_five_result_requests_are_ever_unanswered():
    server, requests = Server(), ResultRequests()
    for number in range(40):
        server.at(number, number, RUN if number % 2 else SUCCEED)
    goals = list(server.tracker.goals.values())
    asked = requests.due(goals, 0.0)
    assert len(asked) == 5

    for goal in asked:
        assert not requests.is_overdue(goal, 0.0)
        assert requests.is_overdue(goal, REPLY_TIMEOUT + 1)
    ended = [goal for goal in asked if goal.state]
    for goal in ended:
        requests.release(goal, REPLY_TIMEOUT + 1)
        goals.remove(goal)
    assert requests.due(goals, REPLY_TIMEOUT + 2) == []
    requests.on_reply(ended[0].id, REPLY_TIMEOUT + 3)
    assert len(requests.due(goals, REPLY_TIMEOUT + 3)) == 2


entries = st.tuples(
    st.binary(min_size=16, max_size=16),
    st.integers(0, 2**31 - 1),
    st.integers(0, 10**9 - 1),
    st.integers(0, 6),
)


@given(st.lists(entries, max_size=6))
def test_status_lists_are_read_as_rclpy_writes_them(listed):
    statuses = [GoalStatus(status=state) for *_, state in listed]
    for status, (identity, seconds, nanoseconds, _) in zip(statuses, listed, strict=True):
        status.goal_info.goal_id.uuid = list(identity)
        status.goal_info.stamp.sec, status.goal_info.stamp.nanosec = seconds, nanoseconds
    assert read_status_list(serialize_message(GoalStatusArray(status_list=statuses))) == listed


def test_a_cut_status_list_is_refused():
    whole = serialize_message(GoalStatusArray(status_list=[GoalStatus()] * 3))
    for length in (2, 20, 33, 61):
        with pytest.raises(ExperienceError, match="cut short"):
            read_status_list(whole[:length])
