"""Makes attempts from the ended goals of one action."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import islice
from typing import Any
from weakref import WeakKeyDictionary

from exec_monitor.domain.calls import clean_text
from exec_monitor.experience.attempt import MAX_ENTRIES, MAX_TEXT, Attempt, Outcome, derived_id
from exec_monitor.experience.clocks import Moment
from exec_monitor.experience.errors import ExperienceError
from exec_monitor.experience.failures import Failure
from exec_monitor.experience.features.collector import FeatureCollector
from exec_monitor.experience.features.source import ActionInfo
from exec_monitor.experience.observed_goal import Decoder, ObservedGoal
from exec_monitor.experience.protocol import GoalState
from exec_monitor.experience.rules import ActionName, ClassifiedOutcome, Rules
from exec_monitor.experience.topic_context import TopicContext

_CLIENT_FAILURES = {
    f.value: f for f in Failure if f not in (Failure.REPORTED, Failure.MISSING_EFFECT)
}


@dataclass(frozen=True)
class GoalContext:
    """What a goal's client said about it on the topic `goal_context`.

    `effects_follow` and `outcome_follows` promise a second message after the goal's end. `failure`
    and `reason` say why the client itself gave the goal up.
    """

    action: str = ""
    arguments: Mapping[str, str] = field(default_factory=dict)
    conditions: tuple[str, ...] = ()
    context: Mapping[str, str] = field(default_factory=dict)
    effects_follow: bool = False
    effects: tuple[str, ...] = ()
    silent_failure: str = ""
    outcome_follows: bool = False
    failure: Failure | None = None
    reason: str = ""

    @classmethod
    def from_message(cls, message: Any) -> "GoalContext":
        """Reads an `exec_monitor/GoalContext`. Raises if an attempt could not hold it."""
        checked = Attempt(
            action=clean_text(message.action) or "unnamed",
            arguments=named_values(message.arguments),
            conditions=tuple(message.conditions),
            context=named_values(message.context),
            effects=tuple(message.effects),
            error_msg=message.silent_failure,
            outcome=Outcome.LOST,
            start=0.0,
        )
        # A bag may be from before the message had these fields.
        code = getattr(message, "failure_code", "")
        if code and code not in _CLIENT_FAILURES:
            raise ExperienceError(
                f"{code[:40]!r} is no failure_code. Use: {', '.join(_CLIENT_FAILURES)}."
            )
        return cls(
            clean_text(message.action),
            checked.arguments,
            checked.conditions,
            checked.context,
            message.effects_follow,
            checked.effects,
            checked.error_msg,
            getattr(message, "outcome_follows", False),
            _CLIENT_FAILURES.get(code),
            clean_text(getattr(message, "failure", "")[:MAX_TEXT]),
        )

    def attempt_without_goal(self, goal_id: bytes, robot: str, at: Moment) -> Attempt | None:
        """Returns the failed attempt if no goal was accepted, which no status list would show."""
        if self.failure is None or self.failure.had_goal or not self.action:
            return None
        return Attempt(
            id=derived_id("no goal", goal_id.hex()),
            robot=robot,
            action=self.action,
            arguments=self.arguments,
            conditions=self.conditions,
            context=self.context,
            start=at.ros or 0.0,
            wall_start=at.wall if at.simulated else None,
            duration=0.0,
            outcome=Outcome.FAILED,
            error_code=self.failure.value,
            error_msg=self.reason,
        )


def named_values(entries: Iterable[Any]) -> dict[str, str]:
    """Reads `exec_monitor/NamedValue` messages. One with no name is named by its position."""
    return {entry.name or str(i): entry.value for i, entry in enumerate(entries, start=1)}


@dataclass
class GoalLog:
    """Makes attempts from the goals of one action of one robot.

    The observer fills in `type_name`, `decode_feedback` and `example_feedback` once it knows the
    action's type. It gives `collector` the messages of the topics that `choose_topics` returns.
    """

    name: ActionName
    robot: str
    rules: Rules
    type_name: str = ""
    decode_feedback: Decoder | None = None
    example_feedback: object | None = None
    topic_context: TopicContext = field(default_factory=TopicContext)
    is_actionlib: bool = False
    collector: FeatureCollector = field(default_factory=FeatureCollector, init=False)
    _context_at_start: WeakKeyDictionary[ObservedGoal, dict[str, str]] = field(
        default_factory=WeakKeyDictionary, init=False
    )

    @property
    def _info(self) -> ActionInfo:
        return ActionInfo(self.name.full, self.type_name, self.example_feedback, self.is_actionlib)

    def use_feedback(self, decode: Decoder, example: bytes) -> None:
        """Takes the decoder of the action's feedback, and any one serialised message."""
        self.decode_feedback = decode
        if self.example_feedback is None:
            self.example_feedback = decode(example)

    def choose_topics(self, topics: Mapping[str, str]) -> list[str]:
        """Takes the topics that exist with their types, and returns those that show features."""
        return self.collector.choose_topics(self._info, topics)

    def on_start(self, goal: ObservedGoal, took_over: bool) -> None:
        """Takes a goal that is seen as it starts. Only those get features and topics' context."""
        self.collector.on_start(goal, took_over=took_over)
        if values := self.topic_context.at(goal.first_seen):
            self._context_at_start[goal] = values

    def features(self, goal: ObservedGoal) -> Mapping[str, float]:
        """Returns a goal's features, running or ended. They fill in during its first second."""
        return self.collector.features(self._info, goal, self.decode_feedback)

    def notes(self) -> Iterator[str]:
        """Yields what the robot does not show of this action's goals, and what that costs."""
        return (f"{self.name.logged}: {note}" for note in self.collector.notes(self._info))

    def attempt(
        self, goal: ObservedGoal, context: GoalContext | None = None, preemption: str | None = None
    ) -> Attempt:
        """Returns the attempt of an ended goal. Its id is the same live and in a bag.

        `preemption` is why the goal was aborted as doomed. That is a failure, like a goal that its
        client gave up. Counting it as cancelled would leave only good attempts to learn from.
        """
        context = context or GoalContext()
        ending = self.rules.classify(goal, self.name, self.type_name)
        # Some servers abort a goal that they have agreed to cancel.
        is_stopped = ending.outcome is Outcome.CANCELLED or (
            goal.is_cancelling and ending.outcome is Outcome.FAILED
        )
        if preemption is not None and is_stopped and context.failure in (None, Failure.PREEMPTED):
            ending = ClassifiedOutcome(Outcome.FAILED, Failure.PREEMPTED.value, preemption)
        elif context.failure and context.failure.had_goal:
            ending = ClassifiedOutcome(Outcome.FAILED, context.failure.value, context.reason)
        if context.silent_failure and ending.outcome is Outcome.SUCCEEDED:
            ending = ClassifiedOutcome(
                Outcome.SUCCEEDED, Failure.MISSING_EFFECT.value, context.silent_failure
            )
        seen = goal.first_seen
        only_result_ended_it = goal.state == GoalState.UNKNOWN and goal.result_state is not None
        # The client's own values win, and come first if there are too many.
        values = {**context.context, **self._context_at_start.get(goal, {}), **context.context}
        has_succeeded = ending.outcome is Outcome.SUCCEEDED
        return Attempt(
            id=derived_id("goal", self.name.full, goal.id.hex(), goal.stamp_ns),
            robot=self.robot,
            action=context.action or self.name.logged,
            arguments=context.arguments,
            conditions=context.conditions,
            effects=context.effects,
            context=dict(islice(values.items(), MAX_ENTRIES)),
            start=goal.start or seen.ros or 0.0,
            wall_start=seen.wall if seen.simulated else None,
            duration=None if only_result_ended_it else goal.duration,
            outcome=ending.outcome,
            error_code=ending.error_code,
            error_msg=ending.error_msg,
            error_name=ending.error_name,
            feedback=goal.feedback.summary(goal.start, self.decode_feedback),
            features=self.features(goal),
            measurements=self.collector.measurements(
                self._info, goal, self.decode_feedback, has_succeeded=has_succeeded
            ),
        )
