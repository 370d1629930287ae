"""Plays a bag's action topics through the same tracking as the live logger."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path

from exec_monitor.domain.sensors import ContextField
from exec_monitor.experience import protocol
from exec_monitor.experience.attempt import Attempt
from exec_monitor.experience.bags.decoding import decode
from exec_monitor.experience.bags.storage import Message, Topic, read_messages
from exec_monitor.experience.clocks import Moment, SimulatedClock
from exec_monitor.experience.errors import ExperienceError
from exec_monitor.experience.executives.topics import ExecutiveTopics
from exec_monitor.experience.features import TOPIC_TYPES
from exec_monitor.experience.goal_log import GoalContext, GoalLog
from exec_monitor.experience.rules import ActionName, Rules
from exec_monitor.experience.topic_context import TopicContext
from exec_monitor.experience.tracking import JUST_NOW, GoalTracker, has_just_started

_CLOCK = "/clock"
_CONTEXT = "/exec_monitor/goal_context"
_ACTION_SUFFIXES = (
    protocol.STATUS_SUFFIX,
    protocol.FEEDBACK_SUFFIX,
    protocol.GOAL_EVENTS_SUFFIX,
    protocol.RESULT_EVENTS_SUFFIX,
)
# The recorder may be on another computer, whose clock is off by any amount.
_MAX_LAG = 2.0


def read_bag(
    path: Path,
    *,
    rules: Rules,
    robot: str,
    namespace: str,
    note: Callable[[str], None],
    context: Sequence[ContextField] = (),
) -> Iterator[Attempt]:
    """Yields one attempt for each goal in a bag. A goal that outlasts the recording is lost."""
    clock = SimulatedClock()
    actions: dict[str, _RecordedAction] = {}
    contexts: dict[bytes, GoalContext] = {}
    without_goal: list[Attempt] = []
    topic_context = TopicContext(context, namespace)
    feature_topics: dict[str, str] = {}
    executives = ExecutiveTopics(rules, robot, namespace)

    def is_wanted(topic: Topic) -> bool:
        return (
            topic.name in (_CLOCK, *topic_context.topics)
            or topic.name.endswith((*_ACTION_SUFFIXES, _CONTEXT))
            or topic.type_name.endswith(TOPIC_TYPES)
            or executives.wants(topic.name, topic.type_name)
        )

    def moment(message: Message) -> Moment:
        is_real = clock.last_arrival is None
        return Moment.real(message.sent) if is_real else clock.moment(message.received)

    for message in read_messages(path, is_wanted):
        topic, decoder = message.topic.name, partial(decode, message.topic)
        if topic in topic_context.topics:
            arrival = moment(message._replace(sent=message.received))
            topic_context.on_message(
                topic, message.data, decoder, sent=message.sent, arrival=arrival
            )
        try:
            if executives.wants(topic, message.topic.type_name):
                executives.on_message(topic, message.topic.type_name, message.data, moment(message))
            if topic == _CLOCK:
                clock.tick(message.received, protocol.read_clock(message.data))
            elif topic.endswith(_CONTEXT):
                if decoded := decode(message.topic, message.data):
                    goal_id = bytes(decoded.goal_id.uuid)
                    stated = contexts[goal_id] = GoalContext.from_message(decoded)
                    if topic == namespace.rstrip("/") + _CONTEXT:
                        attempt = stated.attempt_without_goal(goal_id, robot, moment(message))
                        without_goal += filter(None, [attempt])
            elif topic.endswith(_ACTION_SUFFIXES):
                name = "/" + topic.partition("/_action/")[0].lstrip("/")
                if name not in actions:
                    action_name = ActionName(name, namespace)
                    log = GoalLog(action_name, robot, rules, topic_context=topic_context)
                    actions[name] = _RecordedAction(log, feature_topics)
                actions[name].take(message, moment(message))
        except ExperienceError as error:
            raise ExperienceError(f"{path}: {topic} at {message.received:.3f}: {error}") from None
        if message.topic.type_name.endswith(TOPIC_TYPES):
            is_new = topic not in feature_topics
            feature_topics[topic] = message.topic.type_name
            for action in actions.values():
                if is_new:
                    action.log.choose_topics(feature_topics)
                action.log.collector.on_message(topic, message.data, moment(message), decoder)

    if not any(action.has_status for action in actions.values()):
        problem = (
            "The bag has no action status messages. Action topics are hidden: record "
            "them with 'ros2 bag record --all --include-hidden-topics'."
        )
        if not executives.has_messages:
            raise ExperienceError(f"{path}: {problem}")
        note(problem)
    watched = [action for action in actions.values() if rules.watches(action.log.name)]
    if by_status := [a.log.name.logged for a in watched if a.has_status and not a.has_results]:
        note(f"The bag has no readable results of {', '.join(by_status)}: status decides outcomes.")
    for action in watched:
        for goal in action.tracker.goals.values():
            action.tracker.mark_lost(goal)
            yield action.log.attempt(goal, contexts.get(goal.id))
        for text in action.log.notes() if action.tracker.goals else ():
            note(text)
    for topic in topic_context.silent_topics():
        note(f"The bag has no messages on {topic}, so its context is left out.")
    yield from executives.take({each.log.name.logged for each in watched if each.has_status})
    for text in (*topic_context.notes(), *executives.notes()):
        note(text)
    yield from without_goal


class _RecordedAction:
    """Feeds the recorded messages of one action to its tracker."""

    def __init__(self, log: GoalLog, feature_topics: dict[str, str]) -> None:
        self.log = log
        self.tracker = GoalTracker(max_lag=_MAX_LAG, on_start=log.on_start)
        self.has_status = False
        self.has_results = False
        self._requested: dict[tuple[bytes, int], bytes] = {}
        self._feature_topics = feature_topics  # Grows as the bag is read.
        log.choose_topics(feature_topics)

    def take(self, message: Message, at: Moment) -> None:
        topic = message.topic
        if topic.name.endswith(protocol.STATUS_SUFFIX):
            entries = protocol.read_status_list(message.data)
            # The first list may be one that the server kept from before the recording.
            is_news = self.has_status or (
                abs(message.received - message.sent) <= JUST_NOW
                and any(has_just_started(entry, at) for entry in entries[-1:])
            )
            self.tracker.on_status(entries, at, old=not is_news)
            self.has_status = True
        elif topic.name.endswith(protocol.FEEDBACK_SUFFIX):
            self.log.type_name = topic.type_name.removesuffix(protocol.FEEDBACK_TYPE_SUFFIX)
            self.log.decode_feedback = lambda data: getattr(decode(topic, data), "feedback", None)
            if self.log.example_feedback is None:
                self.log.example_feedback = self.log.decode_feedback(message.data)
                self.log.choose_topics(self._feature_topics)
            self.tracker.on_feedback(message.data, at)
        elif topic.name.endswith(protocol.GOAL_EVENTS_SUFFIX):
            self.log.type_name = topic.type_name.removesuffix(protocol.GOAL_EVENT_TYPE_SUFFIX)
        else:
            self.log.type_name = topic.type_name.removesuffix(protocol.RESULT_EVENT_TYPE_SUFFIX)
            self._take_result_event(message)

    def _take_result_event(self, message: Message) -> None:
        if event := decode(message.topic, message.data):
            call = bytes(event.info.client_gid), event.info.sequence_number
            for request in event.request:
                self._requested[call] = bytes(getattr(request.goal_id, "uuid", request.goal_id))
            for response in event.response:
                if goal_id := self._requested.pop(call, None):
                    self.tracker.on_result(goal_id, response.status, response.result)
                    self.has_results = True
