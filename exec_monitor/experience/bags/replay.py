"""Plays a bag's action topics through the same logging as the live logger."""

from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial
from pathlib import Path

from exec_monitor.domain.sensors import ContextField
from exec_monitor.experience.attempt import Attempt, has_date
from exec_monitor.experience.bags.actionlib.action import ActionlibAction
from exec_monitor.experience.bags.clock import CLOCK_TOPIC, BagClock
from exec_monitor.experience.bags.decoding import decode
from exec_monitor.experience.bags.files import Recording, find_recordings, is_ros1_file
from exec_monitor.experience.bags.messages import Message, Topic
from exec_monitor.experience.bags.ros2_action import Ros2Action
from exec_monitor.experience.bags.storage import read_recording
from exec_monitor.experience.clocks import Moment
from exec_monitor.experience.errors import ExperienceError
from exec_monitor.experience.executives.topics import ExecutiveTopics
from exec_monitor.experience.features import TOPIC_TYPES
from exec_monitor.experience.goal_log import GoalContext, GoalLog
from exec_monitor.experience.protocol import GoalState
from exec_monitor.experience.rules import ActionName, Rules
from exec_monitor.experience.topic_context import TopicContext

_CONTEXT = "/exec_monitor/goal_context"
_KINDS = (Ros2Action, ActionlibAction)
_NO_STATUS = (
    "The bag has no action status messages. Action topics are hidden: record "
    "them with 'ros2 bag record --all --include-hidden-topics'."
)
_NO_ACTIONLIB_STATUS = (
    "The bag has no actionlib status or result messages. Record them with 'rosbag record --all', "
    "or with --regex '.*/(status|goal|feedback|result)'."
)

_Action = Ros2Action | ActionlibAction
_Note = Callable[[str], None]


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
    recordings = find_recordings(path, note=note)
    yield from replay(recordings, rules, robot, namespace, note, context)


def replay(
    recordings: Sequence[Recording],
    rules: Rules,
    robot: str,
    namespace: str,
    note: _Note,
    context: Sequence[ContextField] = (),
) -> Iterator[Attempt]:
    """Yields the attempts in some recordings. Raises if none of them shows any."""
    said = set[str]()

    def note_once(text: str) -> None:
        if text not in said:
            said.add(text)
            note(text)

    problems = []
    for recording in recordings:
        player = _Player(rules, robot, namespace, context)
        player.play(recording, note_once)
        if problem := player.problem(recording):
            problems.append(f"{recording.name}: {problem}")
            continue
        for attempt in player.attempts(note_once):
            if not has_date(attempt.happened):
                note_once(
                    "The bag's times have no date, as when it was recorded on simulated time. "
                    "The dates of its attempts are unknown, and they count as the oldest."
                )
            yield attempt
    if problems and len(problems) == len(recordings):
        raise ExperienceError(problems[0])
    for problem in problems:
        note(problem)


class _Player:
    """Hands each message of one recording to whatever follows its topic."""

    def __init__(
        self, rules: Rules, robot: str, namespace: str, context: Sequence[ContextField]
    ) -> None:
        self._rules, self._robot, self._namespace = rules, robot, namespace
        self._clock = BagClock()
        self._topic_context = TopicContext(context, namespace)
        self._executives = ExecutiveTopics(rules, robot, namespace)
        self._actions: dict[tuple[type, str], _Action] = {}
        self._contexts: dict[bytes, GoalContext] = {}
        self._without_goal: list[Attempt] = []
        self._feature_topics: dict[str, str] = {}

    def play(self, recording: Recording, note: _Note) -> None:
        for message in read_recording(recording, cache(self._wants), note):
            try:
                self._take(message)
            except ExperienceError as error:
                place = f"{recording.name}: {message.topic.name} at {message.received:.3f}"
                raise ExperienceError(f"{place}: {error}") from None

    def problem(self, recording: Recording) -> str:
        """Returns why the recording cannot show any attempt, or an empty string."""
        if self._executives.has_messages or any(a.shows_outcomes for a in self._actions.values()):
            return ""
        is_ros1 = is_ros1_file(recording.files[0]) or self._of_kind(ActionlibAction)
        return _NO_ACTIONLIB_STATUS if is_ros1 else _NO_STATUS

    def attempts(self, note: _Note) -> Iterator[Attempt]:
        actions = [each for each in self._of_kind(Ros2Action) if each.shows_outcomes]
        if not actions:
            actions = self._of_kind(ActionlibAction)
        elif bridged := ", ".join(a.log.name.logged for a in self._of_kind(ActionlibAction)):
            note(f"Left out the actionlib topics of {bridged}: a bridge may repeat ROS 2's goals.")
        if not actions:
            note(_NO_STATUS)
        watched = [action for action in actions if self._rules.watches(action.log.name)]
        shown = [action for action in watched if action.shows_outcomes]
        if by_status := ", ".join(filter(None, map(_without_results, shown))):
            note(f"The bag has no readable results of {by_status}: status decides outcomes.")
        for action in watched:
            yield from action.attempts(self._contexts) if action.shows_outcomes else ()
            for text in action.notes():
                note(text)
        for topic in self._topic_context.silent_topics():
            note(f"The bag has no messages on {topic}, so its context is left out.")
        yield from self._executives.take({action.log.name.logged for action in shown})
        for text in (*self._topic_context.notes(), *self._executives.notes()):
            note(text)
        yield from self._without_goal

    def _of_kind(self, kind: type) -> list[_Action]:
        return [action for action in self._actions.values() if isinstance(action, kind)]

    def _wants(self, topic: Topic) -> bool:
        return (
            topic.name in (CLOCK_TOPIC, *self._topic_context.topics)
            or topic.name.endswith(_CONTEXT)
            or any(kind.name_in(topic) for kind in _KINDS)
            or topic.type_name.endswith(TOPIC_TYPES)
            or self._executives.wants(topic.name, topic.type_name)
        )

    def _take(self, message: Message) -> None:
        topic, data, decoder = message.topic, message.data, partial(decode, message.topic)
        at = self._clock.moment(message)
        if topic.name in self._topic_context.topics:
            arrival = self._clock.moment(message._replace(sent=message.received))
            self._topic_context.on_message(
                topic.name, data, decoder, sent=message.sent, arrival=arrival
            )
        if self._executives.wants(topic.name, topic.type_name):
            self._executives.on_message(topic.name, topic.type_name, data, at)
        if topic.name == CLOCK_TOPIC:
            self._clock.tick(message)
        elif topic.name.endswith(_CONTEXT):
            self._take_context(message, at)
        elif action := self._action_of(topic):
            known = action.log.type_name, action.log.example_feedback is None
            action.take(message, at)
            if known != (action.log.type_name, action.log.example_feedback is None):
                action.log.choose_topics(self._feature_topics)
        if topic.type_name.endswith(TOPIC_TYPES):
            is_new = topic.name not in self._feature_topics
            self._feature_topics[topic.name] = topic.type_name
            for action in self._actions.values():
                if is_new:
                    action.log.choose_topics(self._feature_topics)
                action.log.collector.on_message(topic.name, data, at, decoder)

    def _take_context(self, message: Message, at: Moment) -> None:
        if decoded := decode(message.topic, message.data):
            goal_id = bytes(decoded.goal_id.uuid)
            stated = self._contexts[goal_id] = GoalContext.from_message(decoded)
            if message.topic.name == self._namespace.rstrip("/") + _CONTEXT:
                attempt = stated.attempt_without_goal(goal_id, self._robot, at)
                self._without_goal += filter(None, [attempt])

    def _action_of(self, topic: Topic) -> _Action | None:
        for kind in _KINDS:
            if name := kind.name_in(topic):
                if (kind, name) not in self._actions:
                    named, context = ActionName(name, self._namespace), self._topic_context
                    log = GoalLog(named, self._robot, self._rules, topic_context=context)
                    self._actions[kind, name] = kind(log)
                    log.choose_topics(self._feature_topics)
                return self._actions[kind, name]
        return None


def _without_results(action: _Action) -> str:
    """Names an action if some of the goals that were seen to end have no result."""
    ended = [goal for goal in action.goals() if goal.end and goal.state != GoalState.UNKNOWN]
    lacking = sum(goal.result is None for goal in ended)
    share = f" ({lacking:,} of {len(ended):,} goals)" if lacking < len(ended) else ""
    return action.log.name.logged + share if lacking else ""
