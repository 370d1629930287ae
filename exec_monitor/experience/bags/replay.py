"""Plays a bag's action topics through the same tracking as the live logger."""

from collections.abc import Callable, Iterator
from pathlib import Path

from exec_monitor.experience import protocol
from exec_monitor.experience.attempt import Attempt
from exec_monitor.experience.bags.decoding import decode
from exec_monitor.experience.bags.storage import Message, read_messages
from exec_monitor.experience.clocks import Moment, SimulatedClock
from exec_monitor.experience.errors import ExperienceError
from exec_monitor.experience.goal_log import GoalContext, GoalLog
from exec_monitor.experience.rules import ActionName, Rules
from exec_monitor.experience.tracking import GoalTracker

_CLOCK = "/clock"
_CONTEXT = "/exec_monitor/goal_context"
_RESULT_EVENTS = protocol.RESULT_SUFFIX + "/_service_event"
_SUFFIXES = (protocol.STATUS_SUFFIX, protocol.FEEDBACK_SUFFIX, _RESULT_EVENTS, _CONTEXT)
# The recorder may be on another computer, whose clock is off by any amount.
_MAX_LAG = 2.0


def read_bag(
    path: Path, *, rules: Rules, robot: str, namespace: str, note: Callable[[str], None]
) -> Iterator[Attempt]:
    """Yields one attempt for each goal in a bag. A goal that outlasts the recording is lost."""
    clock = SimulatedClock()
    actions: dict[str, _RecordedAction] = {}
    contexts: dict[bytes, GoalContext] = {}
    without_goal: list[Attempt] = []

    def moment(message: Message) -> Moment:
        is_real = clock.last_arrival is None
        return Moment.real(message.sent) if is_real else clock.moment(message.received)

    for message in read_messages(path, lambda t: t.name == _CLOCK or t.name.endswith(_SUFFIXES)):
        topic = message.topic.name
        try:
            if topic == _CLOCK:
                clock.tick(message.received, protocol.read_clock(message.data))
            elif topic.endswith(_CONTEXT):
                if decoded := decode(message.topic, message.data):
                    goal_id = bytes(decoded.goal_id.uuid)
                    context = contexts[goal_id] = GoalContext.from_message(decoded)
                    if topic == namespace.rstrip("/") + _CONTEXT:
                        attempt = context.attempt_without_goal(goal_id, robot, moment(message))
                        without_goal += filter(None, [attempt])
            else:
                name = "/" + topic.partition("/_action/")[0].lstrip("/")
                if name not in actions:
                    actions[name] = _RecordedAction(
                        GoalLog(ActionName(name, namespace), robot, rules)
                    )
                actions[name].take(message, moment(message))
        except ExperienceError as error:
            raise ExperienceError(f"{path}: {topic} at {message.received:.3f}: {error}") from None

    if not any(action.has_status for action in actions.values()):
        raise ExperienceError(
            f"{path}: The bag has no action status messages. Action topics are hidden: record "
            "them with 'ros2 bag record --all --include-hidden-topics'."
        )
    watched = [action for action in actions.values() if rules.watches(action.log.name)]
    if by_status := [a.log.name.logged for a in watched if a.has_status and not a.has_results]:
        note(f"The bag has no readable results of {', '.join(by_status)}: status decides outcomes.")
    for action in watched:
        for goal in action.tracker.goals.values():
            action.tracker.mark_lost(goal)
            yield action.log.attempt(goal, contexts.get(goal.id))
    yield from without_goal


class _RecordedAction:
    """Feeds the recorded messages of one action to its tracker."""

    def __init__(self, log: GoalLog) -> None:
        self.log = log
        self.tracker = GoalTracker(max_lag=_MAX_LAG)
        self.has_status = False
        self.has_results = False
        self._requested: dict[tuple[bytes, int], bytes] = {}

    def take(self, message: Message, at: Moment) -> None:
        topic = message.topic
        if topic.name.endswith(protocol.STATUS_SUFFIX):
            entries = protocol.read_status_list(message.data)
            self.tracker.on_status(entries, at, old=not self.has_status)
            self.has_status = True
        elif topic.name.endswith(protocol.FEEDBACK_SUFFIX):
            self.log.type_name = topic.type_name.removesuffix(protocol.FEEDBACK_TYPE_SUFFIX)
            self.log.decode_feedback = lambda data: getattr(decode(topic, data), "feedback", None)
            self.tracker.on_feedback(message.data, at)
        else:
            self.log.type_name = topic.type_name.removesuffix("_GetResult_Event")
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
