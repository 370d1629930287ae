"""Makes attempts from the recorded topics of one actionlib server."""

import struct
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property, partial

from exec_monitor.common.wording import counted
from exec_monitor.experience.attempt import Attempt, Outcome, derived_id, has_date
from exec_monitor.experience.bags.actionlib import protocol
from exec_monitor.experience.bags.actionlib.tracking import ActionlibTracker, TrackedGoal
from exec_monitor.experience.bags.decoding import decode_field
from exec_monitor.experience.bags.messages import Message, Topic
from exec_monitor.experience.bags.ros2_action import MAX_LAG
from exec_monitor.experience.clocks import Moment
from exec_monitor.experience.failures import Failure
from exec_monitor.experience.goal_log import GoalContext, GoalLog
from exec_monitor.experience.observed_goal import ObservedGoal


class ActionlibAction:
    """Feeds the recorded messages of one action to its tracker, as `Ros2Action` does."""

    def __init__(self, log: GoalLog) -> None:
        self.log = log
        log.is_actionlib = True
        self.shows_outcomes = False
        self._tracker = ActionlibTracker(max_lag=MAX_LAG, on_start=log.on_start)
        self._unreadable = 0

    @staticmethod
    def name_in(topic: Topic) -> str:
        """Returns the name of the action that a topic belongs to, or an empty string."""
        name, _, role = topic.name.rpartition("/")
        suffix = protocol.TYPE_SUFFIXES.get(role)
        return name if suffix and topic.type_name.endswith(suffix) else ""

    def take(self, message: Message, at: Moment) -> None:
        """Takes a message of one of the action's topics."""
        topic, data = message.topic, message.data
        role = topic.name.rpartition("/")[2]
        if role != "status":
            # Under the name that the type has in ROS 2, the same outcome rules apply.
            type_name = topic.type_name.removesuffix(protocol.TYPE_SUFFIXES[role])
            self.log.type_name = type_name.replace("/msg/", "/action/")
        try:
            if role == "status":
                sent, statuses = protocol.read_status_list(data)
                self._tracker.on_status(statuses, sent, at)
            elif role == "goal":
                self._tracker.on_goal(protocol.read_goal_id(data), at)
            elif role == "result":
                sent, status = protocol.read_status(data)
                self._tracker.on_result(status, sent, at, decode_field(topic, "result", data))
            else:
                sent, status = protocol.read_status(data)
                self._tracker.on_feedback(status, sent, at, data)
                self.log.use_feedback(partial(decode_field, topic, "feedback"), data)
        except struct.error:
            self._unreadable += 1
        else:
            self.shows_outcomes |= role in ("status", "result")

    def goals(self) -> list[ObservedGoal]:
        """Returns all its goals, once the bag has ended. Those that were still running are lost."""
        return [goal.observed for goal in self._finished]

    def attempts(self, contexts: Mapping[bytes, GoalContext]) -> Iterator[Attempt]:
        """Yields the attempt of each goal. No ROS 1 client states a context."""
        return map(self._attempt, self._finished)

    def notes(self) -> Iterator[str]:
        """Yields what the bag does not show of its goals."""
        name = self.log.name.logged
        if self._unreadable:
            yield f"{name}: Left out {counted(self._unreadable, 'unreadable message')}."
        if not self.shows_outcomes:
            yield f"{name}: Left out, because the bag has neither its status nor its results."
        elif self._finished:
            yield from self.log.notes()

    @cached_property
    def _finished(self) -> list[TrackedGoal]:
        return self._tracker.finish()

    def _attempt(self, goal: TrackedGoal) -> Attempt:
        attempt = self.log.attempt(goal.observed)
        identity: tuple[object, ...] = (self.log.name.full, *goal.id)
        if not has_date(goal.id.stamp_ns / 1e9):
            # An id is a node's name, a count and a time, so runs of a simulation repeat it.
            identity += (attempt.outcome.value, attempt.start, attempt.duration)
        attempt = replace(attempt, id=derived_id("actionlib goal", *identity))
        if goal.status and goal.status.code == protocol.Code.REJECTED:
            attempt = replace(
                attempt, outcome=Outcome.FAILED, error_code=Failure.REJECTED.value, error_name=""
            )
        if goal.status and attempt.outcome is Outcome.FAILED and not attempt.error_msg:
            attempt = replace(attempt, error_msg=goal.status.text)
        return attempt
