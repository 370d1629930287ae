"""The behaviour of one action in a task."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from py_trees.common import Status

from exec_monitor.behaviours.fact_check import FactCheck, WorldStateClient
from exec_monitor.behaviours.run_action import RunAction
from exec_monitor.behaviours.world import World
from exec_monitor.domain import Domain
from exec_monitor.domain.calls import Call
from exec_monitor.domain.checking import goal_request
from exec_monitor.domain.conditions import ANYTHING, Conjunction, Literal, matches
from exec_monitor.domain.facts import GroundCondition
from exec_monitor.domain.task import Act, Jump, Requirement, StepLocation
from exec_monitor.experience import Outcome
from exec_monitor.experience.attempt import MAX_ENTRIES
from exec_monitor.experience.events import StepRun
from exec_monitor.experience.failures import Failure
from exec_monitor.experience.goal_log import GoalContext
from exec_monitor.ros.stopwatch import Stopwatch
from exec_monitor.world_state.effects import check_effects, expected_after, expected_before

_MAX_READINGS = 64


@dataclass
class TaskContext:
    """What the behaviours of one task have in common."""

    domain: Domain
    world: World
    leaf_options: dict[str, Any] = field(default_factory=dict)
    link: WorldStateClient | None = None
    jump: Jump | None = None  # On its way up to the block that it leads into.
    failure: str = ""
    is_cancelled: bool = False  # By someone else, who would not want the step tried again.
    preemption: str = ""  # Why the attempt that is being ticked must end.
    is_done_by_hand: bool = False  # The next action is.
    # The positions of the attempts of a `preempt` in which no goal has been accepted.
    unmoved: set[tuple[int, ...]] = field(default_factory=set)
    on_step: Callable[[StepRun], None] = lambda _: None  # Its `elapsed` is not filled in.

    def unmet(self, required: Requirement | None) -> str:
        """Why a requirement is not met; empty if it is."""
        reason = self.world.why_not(required.test.condition) if required else ""
        return f"its {required.kind} {reason}" if required and reason else ""

    def assume(self, literals: Conjunction, since: int | None = None) -> None:
        """Takes effects as true, but for facts reported after the report numbered `since`."""
        taken = self.world.assume(literals, since=self.world.reports if since is None else since)
        if self.link:
            self.link.tell(taken)

    def fail(self, site: StepLocation, reason: str) -> None:
        """Notes the latest failure."""
        self.failure = f"Step {site.number}, {site.call}: {reason}."


class ActStep(RunAction):
    """Checks an action's conditions, runs it, and checks its effects. The unseen is assumed."""

    def __init__(self, act: Act, shared: TaskContext) -> None:
        binding, parameters = act.action.binding, act.action.parameters
        names = parameters or [str(number + 1) for number in range(len(act.call.arguments))]
        arguments = dict(zip(names, act.call.arguments, strict=True))
        self.act = act
        self.request = goal_request(act.call, act.action, shared.domain)
        super().__init__(
            str(act.call),
            self.request.server,
            self.request.fields,
            action_type=binding.type_name,
            arguments=arguments,
            timeout=binding.timeout,
            **shared.leaf_options,
        )
        self._shared = shared
        self._reports_at_start = 0
        self._is_by_hand = False
        self._check: FactCheck | None = None
        self._since_start: Stopwatch | None = None
        self._reason = ""

    def initialise(self) -> None:
        super().initialise()
        self._reports_at_start = self._shared.world.reports
        self._is_by_hand, self._since_start, self._reason = False, Stopwatch(self._node), ""
        self._check = self._begin_check(expected_before(self.act))

    def update(self) -> Status:
        shared = self._shared
        if shared.is_done_by_hand:
            shared.is_done_by_hand, self._is_by_hand, self.outcome = False, True, Outcome.SUCCEEDED
            self._check = self._begin_check(expected_after(self.act.success))
            return Status.RUNNING if self._check else self._conclude({})
        if self._check:
            if (seen := self._check.poll()) is None:
                return Status.RUNNING
            interruption, self._check = self._check.interruption, None
            shared.world.observe(tuple(Literal(*entry) for entry in seen.items()))
            if interruption:
                shared.is_cancelled, self.feedback_message = True, interruption
            if self.outcome or interruption:
                return self._conclude(seen)
            super().initialise()  # The wait for the server begins now.
        if self.goal_id is None:
            self._reports_at_start = shared.world.reports
        if super().update() == Status.RUNNING:
            return Status.RUNNING
        if self.outcome and self.outcome.is_decided and not self.is_cancelled:
            has_failed = self.outcome is Outcome.FAILED
            groups = self.act.success + self.act.failure * has_failed
            self._check = self._begin_check(expected_after(groups), insists=not has_failed)
        return Status.RUNNING if self._check else self._conclude({})

    def terminate(self, new_status: Status) -> None:
        self.cancel()
        if self._check:
            self._check.halt()
            self._check = None
            if self.outcome:  # The goal has ended, so its effects are there, seen or not.
                self._conclude({})
        super().terminate(new_status)
        if self._since_start:
            if self._is_by_hand or (self._sent and self._failure is not Failure.REJECTED):
                self._shared.unmoved.clear()
            has_worked = new_status == Status.SUCCESS
            reason = "it was halted" if new_status == Status.INVALID else self._reason
            step = StepRun(
                position=self.act.site.number,
                step=str(self.act.call),
                duration=self._since_start.read(),
                succeeded=has_worked,
                reason=reason,
            )
            self._since_start = None
            self._shared.on_step(step)

    def _begin_check(self, expected: list[Literal], *, insists: bool = True) -> FactCheck | None:
        link = self._shared.link
        if not (expected and link and link.is_ready):
            return None
        sight = self._shared.domain.sight if insists else None
        return link.check(expected, sight, self._stopwatch)

    def _conclude(self, seen: dict[Call, bool]) -> Status:
        shared, has_succeeded = self._shared, self.outcome is Outcome.SUCCEEDED
        found = self._readings() + [Literal(*entry) for entry in seen.items()]
        if self._failure is Failure.CONDITION_LOST:
            found += (x for required in self.act.lasting for x in self._values(required.test))
        assumed, missing = check_effects(self.act, has_succeeded, seen)
        if self._is_by_hand or self.has_goal:
            shared.assume(assumed, self._reports_at_start)
        if missing:
            opposite = f"{missing.fact} {'does not hold' if missing.holds else 'holds'}"
            claim = "was said to be done" if self._is_by_hand else "reported success"
            self.feedback_message = f"it {claim}, but {opposite}"
        if shared.preemption and self.outcome is Outcome.CANCELLED:  # It ended before this tick.
            self._fail(shared.preemption, Failure.PREEMPTED)
        silent_failure = self.feedback_message if missing else ""
        self._keep_promise(effects=_entries(found), silent_failure=silent_failure)
        shared.is_cancelled |= self.is_cancelled
        if has_succeeded and not missing and not shared.is_cancelled:
            return Status.SUCCESS
        self._reason = shared.preemption or self.feedback_message
        shared.fail(self.act.site, self._reason)
        return Status.FAILURE

    def _obstacle(self, *, is_running: bool) -> tuple[Failure, str] | None:
        if self._shared.preemption:
            return Failure.PREEMPTED, self._shared.preemption
        checked = self.act.lasting if is_running else self.act.requirements
        reason = next(filter(None, map(self._shared.unmet, checked)), "")
        return (Failure.CONDITION_LOST, reason) if reason else None

    def _told(self) -> GoalContext:
        link, act = self._shared.link, self.act
        return GoalContext(
            act.call.name if act.action.binding.server else "",
            self._arguments,
            _entries(self._values(act.pre) + self._readings()),
            effects_follow=bool(act.success + act.failure and link and link.is_ready),
        )

    def _values(self, test: GroundCondition) -> list[Literal]:
        """What the facts that a test reads are now."""
        facts = self._shared.world.facts
        literals = (x for disjunct in test.condition.disjuncts for x in disjunct)
        held = (x._replace(holds=x._replace(holds=True).is_met(facts)) for x in literals)
        return [x for x in held if not (x.holds and ANYTHING in x.fact.arguments)]

    def _readings(self) -> list[Literal]:
        """What sensors show, but for the step's effects. The assessor learns how that changes."""
        groups, shared = self.act.success + self.act.failure, self._shared
        effects = [x.fact for group in groups for change in group for x in change.literals]
        sensed = (sensor.fact for sensor in shared.domain.sensors[:_MAX_READINGS])
        return [
            Literal(fact, fact in shared.world.facts)
            for fact in sensed
            if shared.world.is_reported(fact) and not any(matches(e, fact) for e in effects)
        ]


def _entries(literals: list[Literal]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(map(str, literals)))[:MAX_ENTRIES]
