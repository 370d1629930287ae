"""The behaviour of one action in a task."""

from dataclasses import dataclass, field, replace
from typing import Any

from py_trees.common import Status

from exec_monitor.behaviours.checks import Check, WorldLink
from exec_monitor.behaviours.run_action import RunAction
from exec_monitor.behaviours.world import World
from exec_monitor.domain import Domain
from exec_monitor.domain.calls import Call
from exec_monitor.domain.conditions import ANYTHING, Conjunction, Literal
from exec_monitor.domain.goal_template import fill_template
from exec_monitor.domain.task import Act, Jump, Requirement, Site
from exec_monitor.experience import Outcome
from exec_monitor.experience.attempt import MAX_ENTRIES
from exec_monitor.experience.goal_log import GoalContext
from exec_monitor.recovery.effects import aftermath, expected_after, expected_before


@dataclass
class Shared:
    """What the behaviours of one task have in common."""

    domain: Domain
    world: World
    leaf_options: dict[str, Any] = field(default_factory=dict)
    link: WorldLink | None = None
    jump: Jump | None = None  # On its way up to the block that it leads into.
    failure: str = ""
    is_cancelled: bool = False  # By someone else, who would not want the step tried again.
    preemption: str = ""  # Why the attempt that is being ticked must end.
    is_done_by_hand: bool = False  # The next action is.

    def unmet(self, required: Requirement | None) -> str:
        """Why a requirement is not met; empty if it is."""
        reason = self.world.why_not(required.test.condition) if required else ""
        return f"its {required.kind} {reason}" if required and reason else ""

    def assume(self, literals: Conjunction, since: int | None = None) -> None:
        """Takes effects as true, but for facts reported after the report numbered `since`."""
        taken = self.world.assume(literals, since=self.world.reports if since is None else since)
        if self.link:
            self.link.tell(taken)

    def fail(self, site: Site, reason: str) -> None:
        """Notes the latest failure."""
        self.failure = f"Step {site.number}, {site.call}: {reason}."


class ActStep(RunAction):
    """Checks an action's conditions, runs it, and checks its effects. The unseen is assumed."""

    def __init__(self, act: Act, shared: Shared) -> None:
        binding, parameters = act.action.binding, act.action.parameters
        names = parameters or [str(number + 1) for number in range(len(act.call.arguments))]
        arguments = dict(zip(names, act.call.arguments, strict=True))
        self.act = act
        self.server = binding.server or act.call.name
        self.goal_fields = fill_template(binding.goal, arguments, shared.domain.values)
        super().__init__(
            str(act.call),
            self.server,
            self.goal_fields,
            action_type=binding.type_name,
            arguments=arguments,
            timeout=binding.timeout,
            **shared.leaf_options,
        )
        self._shared = shared
        self._reports_at_start = 0
        self._is_by_hand = False
        self._check: Check | None = None
        self._promised: GoalContext | None = None  # To the logger, which waits for the effects.

    def initialise(self) -> None:
        super().initialise()
        self._reports_at_start = self._shared.world.reports
        self._is_by_hand = False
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
            self._check = None
            shared.world.observe(tuple(Literal(*entry) for entry in seen.items()))
            if self.outcome:
                return self._conclude(seen)
            super().initialise()  # The wait for the server begins now.
        if self.goal_id is None:
            self._reports_at_start = shared.world.reports
        if super().update() == Status.RUNNING:
            return Status.RUNNING
        if self.outcome and self.outcome.is_decided:
            has_failed = self.outcome is Outcome.FAILED
            groups = self.act.success + self.act.failure * has_failed
            self._check = self._begin_check(expected_after(groups), insists=not has_failed)
        return Status.RUNNING if self._check else self._conclude({})

    def terminate(self, new_status: Status) -> None:
        super().terminate(new_status)
        if self._check:
            self._check.halt()
            self._check = None
            if self.outcome:  # The goal has ended, so its effects are there, seen or not.
                self._conclude({})
        self._keep_promise()

    def _begin_check(self, expected: list[Literal], *, insists: bool = True) -> Check | None:
        link = self._shared.link
        if not (expected and link and link.client.service_is_ready()):
            return None
        sight = self._shared.domain.sight if insists else None
        return Check(link, expected, sight, self._stopwatch)

    def _conclude(self, seen: dict[Call, bool]) -> Status:
        shared, has_succeeded = self._shared, self.outcome is Outcome.SUCCEEDED
        assumed, missing = aftermath(self.act, has_succeeded, seen)
        if self._is_by_hand or (self._sent and self._sent.is_accepted):
            shared.assume(assumed, self._reports_at_start)
        if missing:
            opposite = f"{missing.fact} {'does not hold' if missing.holds else 'holds'}"
            claim = "was said to be done" if self._is_by_hand else "reported success"
            self.feedback_message = f"it {claim}, but {opposite}"
        effects = tuple(str(Literal(*entry)) for entry in seen.items())[:MAX_ENTRIES]
        self._keep_promise(effects=effects, silent_failure=self.feedback_message if missing else "")
        shared.is_cancelled = self.is_cancelled
        if has_succeeded and not missing:
            return Status.SUCCESS
        shared.fail(self.act.site, shared.preemption or self.feedback_message)
        return Status.FAILURE

    def _keep_promise(self, **found: Any) -> None:
        if self._promised and self.goal_id:
            self._commander.tell(self.goal_id, replace(self._promised, **found))
        self._promised = None

    def _obstacle(self, *, is_running: bool) -> str:
        checked = (r for r in self.act.requirements if r.is_lasting or not is_running)
        return self._shared.preemption or next(filter(None, map(self._shared.unmet, checked)), "")

    def _told(self) -> GoalContext:
        facts, link = self._shared.world.facts, self._shared.link
        literals = (x for disjunct in self.act.pre.condition.disjuncts for x in disjunct)
        held = (x._replace(holds=x._replace(holds=True).is_met(facts)) for x in literals)
        conditions = [str(x) for x in held if not (x.holds and ANYTHING in x.fact.arguments)]
        name = self.act.call.name if self.act.action.binding.server else ""
        told = GoalContext(name, self._arguments, tuple(dict.fromkeys(conditions)))
        if self.act.success + self.act.failure and link and link.client.service_is_ready():
            self._promised = told
        return replace(told, effects_follow=self._promised is not None)
