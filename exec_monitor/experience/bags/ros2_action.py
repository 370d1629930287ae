"""Follows the goals of one ROS 2 action through a bag, with the live logger's tracker."""

from collections.abc import Iterator, Mapping
from functools import partial

from exec_monitor.experience import protocol
from exec_monitor.experience.attempt import Attempt
from exec_monitor.experience.bags.clock import was_kept
from exec_monitor.experience.bags.decoding import decode, decode_field
from exec_monitor.experience.bags.messages import Message, Topic
from exec_monitor.experience.clocks import Moment
from exec_monitor.experience.goal_log import GoalContext, GoalLog
from exec_monitor.experience.observed_goal import ObservedGoal
from exec_monitor.experience.tracking import GoalTracker, has_just_started

_SUFFIXES = (
    protocol.STATUS_SUFFIX,
    protocol.FEEDBACK_SUFFIX,
    protocol.GOAL_EVENTS_SUFFIX,
    protocol.RESULT_EVENTS_SUFFIX,
)
# The recorder may be on another computer, whose clock is off by any amount.
MAX_LAG = 2.0


class Ros2Action:
    """Feeds the recorded messages of one action to its tracker."""

    def __init__(self, log: GoalLog) -> None:
        self.log = log
        self.shows_outcomes = False
        self._tracker = GoalTracker(max_lag=MAX_LAG, on_start=log.on_start)
        self._requested: dict[tuple[bytes, int], bytes] = {}

    @staticmethod
    def name_in(topic: Topic) -> str:
        """Returns the name of the action that a topic belongs to, or an empty string."""
        return topic.name.partition("/_action/")[0] if topic.name.endswith(_SUFFIXES) else ""

    def take(self, message: Message, at: Moment) -> None:
        """Takes a message of one of the action's topics."""
        topic = message.topic
        if topic.name.endswith(protocol.STATUS_SUFFIX):
            entries = protocol.read_status_list(message.data)
            # The first list may be one that the server kept from before the recording.
            is_news = self.shows_outcomes or (
                not was_kept(message) and any(has_just_started(each, at) for each in entries[-1:])
            )
            self._tracker.on_status(entries, at, old=not is_news)
            self.shows_outcomes = True
            return
        self.log.type_name = protocol.action_type(topic.type_name)
        if topic.name.endswith(protocol.FEEDBACK_SUFFIX):
            self.log.use_feedback(partial(decode_field, topic, "feedback"), message.data)
            self._tracker.on_feedback(message.data, at)
        elif topic.name.endswith(protocol.RESULT_EVENTS_SUFFIX):
            self._take_result_event(message)

    def goals(self) -> list[ObservedGoal]:
        """Returns all its goals, once the bag has ended. Those that were still running are lost."""
        for goal in self._tracker.goals.values():
            self._tracker.mark_lost(goal)
        return list(self._tracker.goals.values())

    def attempts(self, contexts: Mapping[bytes, GoalContext]) -> Iterator[Attempt]:
        """Yields the attempt of each goal."""
        return (self.log.attempt(goal, contexts.get(goal.id)) for goal in self.goals())

    def notes(self) -> Iterator[str]:
        """Yields what the bag does not show of its goals."""
        return self.log.notes() if self._tracker.goals else iter(())

    def _take_result_event(self, message: Message) -> None:
        if event := decode(message.topic, message.data):
            call = bytes(event.info.client_gid), event.info.sequence_number
            for request in event.request:
                self._requested[call] = bytes(getattr(request.goal_id, "uuid", request.goal_id))
            for response in event.response:
                if goal_id := self._requested.pop(call, None):
                    self._tracker.on_result(goal_id, response.status, response.result)
