"""The behaviour that runs one action of a task, with its conditions and effects."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from py_trees.behaviour import Behaviour
from py_trees.common import Status

from exec_monitor.behaviours.fact_check import FactCheck, WorldStateClient
from exec_monitor.behaviours.run_action import RunAction
from exec_monitor.domain import Domain
from exec_monitor.domain.bookmarks import Bookmark
from exec_monitor.domain.calls import Call
from exec_monitor.domain.checking import goal_request
from exec_monitor.domain.conditions import ANYTHING, Conjunction, Literal, matches
from exec_monitor.domain.facts import GroundCondition
from exec_monitor.domain.task import Act, Control, Jump, Requirement, StepLocation
from exec_monitor.experience import Outcome
from exec_monitor.experience.attempt import MAX_ENTRIES
from exec_monitor.experience.events import StepRun
from exec_monitor.experience.failures import Failure
from exec_monitor.experience.goal_log import GoalContext
from exec_monitor.ros.stopwatch import Stopwatch
from exec_monitor.world_state.effects import check_effects, expected_after, expected_before
from exec_monitor.world_state.world import World

_MAX_READINGS = 64


@dataclass
class TaskContext:
    """The state that the behaviours of one task share."""

    domain: Domain
    world: World
    leaf_options: dict[str, Any] = field(default_factory=dict)
    world_state: WorldStateClient | None = None
    jump: Jump | None = None  # On its way up to the block that it leads into.
    failure: str = ""
    is_cancelled: bool = False  # By another client, so the step must not be tried again.
    preemption: str = ""  # Why the attempt that is being ticked must end.
    halt: str = ""  # Why a timeout or a parallel step is halting its children.
    memory: dict[Control, int] = field(default_factory=dict)  # What their last runs have left.
    resumed: dict[Behaviour, Bookmark] = field(default_factory=dict)  # Those that begin midway.
    is_done_by_hand: bool = False  # A person has done the next action.
    # The positions of the attempts of a `preempt` in which no goal has been accepted.
    without_goal: set[tuple[int, ...]] = field(default_factory=set)
    on_step: Callable[[StepRun], None] = lambda _: None  # Its `elapsed` is not filled in.

    def unmet(self, required: Requirement | None) -> str:
        """Why a requirement is not met; empty if it is."""
        reason = self.world.why_not(required.test.condition) if required else ""
        return f"its {required.kind} {reason}" if required and reason else ""

    def assume(self, literals: Conjunction, since: int | None = None) -> None:
        """Takes effects as true, but for facts reported after the report numbered `since`."""
        taken = self.world.assume(literals, since=self.world.reports if since is None else since)
        if self.world_state:
            self.world_state.publish_assumed(taken)

    @contextmanager
    def halting(self, reason: str) -> Iterator[None]:
        """Meanwhile no step sends a goal, and one that is stopped has the effects of a failure."""
        outer, self.halt = self.halt, reason
        try:
            yield
        finally:
            self.halt = outer

    def fail(self, site: StepLocation, reason: str) -> None:
        """Notes the latest failure."""
        self.failure = f"Step {site.number}, {site.name}: {reason}."


class ActStep(RunAction):
    """Checks an action's conditions, runs it, and checks its effects.

    An effect that no sensor shows is assumed to have happened.
    """

    def __init__(self, act: Act, task: TaskContext) -> None:
        binding, parameters = act.action.binding, act.action.parameters
        names = parameters or [str(number + 1) for number in range(len(act.call.arguments))]
        arguments = dict(zip(names, act.call.arguments, strict=True))
        self.act = act
        self.site, self.time_limit = act.site, act.time_limit
        self.request = goal_request(act.call, act.action, task.domain)
        super().__init__(
            str(act.call),
            self.request.server,
            self.request.fields,
            action_type=binding.type_name,
            arguments=arguments,
            timeout=act.time_limit,
            **task.leaf_options,
        )
        self._task = task
        self._reports_at_start = 0
        self._is_by_hand = False
        self._check: FactCheck | None = None
        self._since_start: Stopwatch | None = None
        self._reason = ""

    def initialise(self) -> None:
        super().initialise()
        self._reports_at_start = self._task.world.reports
        self._is_by_hand, self._since_start, self._reason = False, Stopwatch(self._node), ""
        self._check = self._begin_check(expected_before(self.act))

    def update(self) -> Status:
        task = self._task
        if task.halt and (self._check or not self._sent):
            return Status.RUNNING
        if task.is_done_by_hand:
            task.is_done_by_hand, self._is_by_hand, self.outcome = False, True, Outcome.SUCCEEDED
            self._check = self._begin_check(expected_after(self.act.success))
            return Status.RUNNING if self._check else self._conclude({})
        if self._check:
            if (seen := self._check.poll()) is None:
                return Status.RUNNING
            interruption, self._check = self._check.interruption, None
            task.world.observe(tuple(Literal(*entry) for entry in seen.items()))
            if interruption:
                task.is_cancelled, self.feedback_message = True, interruption
            if self.outcome or interruption:
                return self._conclude(seen)
            super().initialise()  # The wait for the server begins now.
        if self.goal_id is None:
            self._reports_at_start = task.world.reports
        if super().update() == Status.RUNNING:
            return Status.RUNNING
        if self.outcome and self.outcome.is_decided and not self.is_cancelled:
            has_failed = self.outcome is Outcome.FAILED
            groups = self.act.success + self.act.failure * has_failed
            self._check = self._begin_check(expected_after(groups), may_search=not has_failed)
        return Status.RUNNING if self._check else self._conclude({})

    def terminate(self, new_status: Status) -> None:
        task, is_halted = self._task, new_status == Status.INVALID
        self.cancel()
        if task.halt and is_halted and self.status == Status.RUNNING and not self.outcome:
            self._cut_short()
        if self._check:
            self._check.halt()
            self._check = None
            if self.outcome:  # The goal has ended, so its effects are there, seen or not.
                self._conclude({})
        super().terminate(new_status)
        if self._since_start:
            if self._is_by_hand or (self._sent and self._failure is not Failure.REJECTED):
                position = self.site.position
                task.without_goal -= {position[:depth] for depth in range(len(position))}
            has_worked = new_status == Status.SUCCESS
            reason = (task.halt or "it was halted") if is_halted else self._reason
            step = StepRun(
                position=self.act.site.number,
                step=str(self.act.call),
                duration=self._since_start.read(),
                succeeded=has_worked,
                reason=reason,
            )
            self._since_start = None
            task.on_step(step)

    def _cut_short(self) -> None:
        """Takes the effects of a failure. The log gets only a cancel: the action did not fail."""
        if self._sent:
            self._task.assume(check_effects(self.act, False, {}).assumed, self._reports_at_start)

    def _begin_check(self, expected: list[Literal], *, may_search: bool = True) -> FactCheck | None:
        world_state = self._task.world_state
        if not (expected and world_state and world_state.is_ready):
            return None
        perception = self._task.domain.sight if may_search else None
        return world_state.check(expected, perception, self._stopwatch)

    def _conclude(self, seen: dict[Call, bool]) -> Status:
        task, has_succeeded = self._task, self.outcome is Outcome.SUCCEEDED
        found = self._readings() + [Literal(*entry) for entry in seen.items()]
        if self._failure is Failure.CONDITION_LOST:
            found += (x for required in self.act.lasting for x in self._values(required.test))
        assumed, missing = check_effects(self.act, has_succeeded, seen)
        if self._is_by_hand or self.has_goal:
            task.assume(assumed, self._reports_at_start)
        if missing:
            opposite = f"{missing.fact} {'does not hold' if missing.holds else 'holds'}"
            claim = "was said to be done" if self._is_by_hand else "reported success"
            self.feedback_message = f"it {claim}, but {opposite}"
        if task.preemption and self.outcome is Outcome.CANCELLED:  # It ended before this tick.
            self._fail(task.preemption, Failure.PREEMPTED)
        silent_failure = self.feedback_message if missing else ""
        self._report_outcome(effects=_entries(found), silent_failure=silent_failure)
        task.is_cancelled |= self.is_cancelled
        if has_succeeded and not missing and not task.is_cancelled:
            return Status.SUCCESS
        self._reason = task.preemption or self.feedback_message
        task.fail(self.act.site, self._reason)
        return Status.FAILURE

    def _reason_to_stop(self, *, is_running: bool) -> tuple[Failure, str] | None:
        if self._task.preemption:
            return Failure.PREEMPTED, self._task.preemption
        checked = self.act.lasting if is_running else self.act.requirements
        reason = next(filter(None, map(self._task.unmet, checked)), "")
        return (Failure.CONDITION_LOST, reason) if reason else None

    def _goal_context(self) -> GoalContext:
        world_state, act = self._task.world_state, self.act
        return GoalContext(
            act.call.name if act.action.binding.server else "",
            self._arguments,
            _entries(self._values(act.pre) + self._readings()),
            effects_follow=bool(act.success + act.failure and world_state and world_state.is_ready),
        )

    def _values(self, test: GroundCondition) -> list[Literal]:
        """The current values of the facts that a condition reads."""
        facts = self._task.world.facts
        literals = (x for disjunct in test.condition.disjuncts for x in disjunct)
        held = (x._replace(holds=x._replace(holds=True).is_met(facts)) for x in literals)
        return [x for x in held if not (x.holds and ANYTHING in x.fact.arguments)]

    def _readings(self) -> list[Literal]:
        """The sensed facts other than the step's effects. The assessor learns how they change."""
        groups, task = self.act.success + self.act.failure, self._task
        effects = [x.fact for group in groups for change in group for x in change.literals]
        sensed = (sensor.fact for sensor in task.domain.sensors[:_MAX_READINGS])
        return [
            Literal(fact, fact in task.world.facts)
            for fact in sensed
            if task.world.is_reported(fact) and not any(matches(e, fact) for e in effects)
        ]


def _entries(literals: list[Literal]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(map(str, literals)))[:MAX_ENTRIES]
