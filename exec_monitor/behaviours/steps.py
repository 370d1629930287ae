"""One behaviour for each kind of node in a ground task."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from py_trees.behaviour import Behaviour
from py_trees.common import Status
from py_trees.composites import Composite

from exec_monitor.behaviours.run_action import RunAction
from exec_monitor.behaviours.world import World
from exec_monitor.domain import Domain
from exec_monitor.domain.conditions import ANYTHING
from exec_monitor.domain.facts import Change
from exec_monitor.domain.goal_template import fill_template
from exec_monitor.domain.task import Act, Alternatives, Assume, Block, Jump, Node, Requirement, Site
from exec_monitor.experience import Outcome
from exec_monitor.experience.goal_log import GoalContext


@dataclass
class Shared:
    """What the behaviours of one task have in common."""

    domain: Domain
    world: World
    leaf_options: dict[str, Any] = field(default_factory=dict)
    jump: Jump | None = None  # On its way up to the block that it leads into.
    failure: str = ""
    is_cancelled: bool = False  # By someone else, who would not want the step tried again.

    def unmet(self, required: Requirement | None) -> str:
        """Why a requirement is not met; empty if it is."""
        if required is None or required.test.condition.holds(self.world.facts):
            return ""
        return f"its {required.kind} does not hold: {required.test.condition}"

    def apply(self, change: Change) -> None:
        """Makes a change that needs no action."""
        self.world.assume(change.literals, since=self.world.reports)

    def fail(self, site: Site, reason: str) -> None:
        """Notes the latest failure."""
        self.failure = f"Step {site.number}, {site.call}: {reason}."


def behaviour_for(node: Node, shared: Shared) -> Behaviour:
    """The node's tree. Raises `DomainError` if a goal cannot be filled in."""
    if isinstance(node, Act):
        return ActStep(node, shared)
    if isinstance(node, Assume | Jump):
        return _Instant(node, shared)
    children = [behaviour_for(inner, shared) for inner in node.nodes]
    return (
        _Steps(node, shared, children)
        if isinstance(node, Block)
        else _Tries(node, shared, children)
    )


class ActStep(RunAction):
    """Checks an action's conditions, runs it, and takes its effects as true."""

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

    def update(self) -> Status:
        if self.goal_id is None:
            self._reports_at_start = self._shared.world.reports
        status = super().update()
        if status == Status.FAILURE:
            self._shared.fail(self.act.site, self.feedback_message)
        self._shared.is_cancelled = self.outcome is Outcome.CANCELLED
        if status != Status.RUNNING and self._sent and self._sent.is_accepted:
            for first, *others in (
                self.act.success if self.outcome is Outcome.SUCCEEDED else self.act.failure
            ):
                # Which alternative came about only a sensor can tell.
                sure = tuple(
                    x for x in first.literals if all(x in other.literals for other in others)
                )
                self._shared.world.assume(sure, since=self._reports_at_start)
        return status

    def _obstacle(self, *, is_running: bool) -> str:
        checked = (r for r in self.act.requirements if r.is_lasting or not is_running)
        return next(filter(None, map(self._shared.unmet, checked)), "")

    def _told(self) -> GoalContext:
        facts = self._shared.world.facts
        literals = (x for disjunct in self.act.pre.condition.disjuncts for x in disjunct)
        held = (x._replace(holds=x._replace(holds=True).is_met(facts)) for x in literals)
        conditions = [str(x) for x in held if not (x.holds and ANYTHING in x.fact.arguments)]
        name = self.act.call.name if self.act.action.binding.server else ""
        return GoalContext(name, self._arguments, tuple(dict.fromkeys(conditions)))


class _Instant(Behaviour):
    def __init__(self, node: Assume | Jump, shared: Shared) -> None:
        name = f"{node.site.number} goes on"
        if isinstance(node, Jump):
            name = f"jump {'if' if node.when else 'unless'} {str(node.test.condition) or 'always'}"
        super().__init__(name)
        self._node, self._shared = node, shared

    def update(self) -> Status:
        node = self._node
        if isinstance(node, Assume):
            for change in node.changes:
                self._shared.apply(change)
        elif node.test.condition.holds(self._shared.world.facts) == node.when:
            self._shared.jump = node
        return Status.SUCCESS


class Branching(Composite):
    """Ticks one child at a time. Going back waits for the next tick, so a loop cannot hang one."""

    def __init__(
        self, node: Block | Alternatives, shared: Shared, children: Sequence[Behaviour]
    ) -> None:
        kind = "steps" if isinstance(node, Block) else "until one succeeds"
        super().__init__(str(node.site.call or kind), list(children))
        self.node = node
        self.index = 0
        self._shared = shared

    def tick(self) -> Iterator[Behaviour]:
        status = Status.RUNNING
        if self.status != Status.RUNNING:
            self.stop(Status.INVALID)
            self.index = 0
            status = self._begin()
        while status == Status.RUNNING and self.index < len(self.children):
            before, child = self.index, self.children[self.index]
            self.current_child = child
            yield from child.tick()
            if child.status != Status.RUNNING:
                status = self._after(child.status)
            if self.index <= before:
                break
        if status == Status.RUNNING and self.index == len(self.children):
            status = self._finish()
        self.status = status
        yield self

    def _begin(self) -> Status:
        return Status.RUNNING

    def _after(self, status: Status) -> Status:
        """Moves `index` on after a child has ended, or ends."""
        raise NotImplementedError

    def _finish(self) -> Status:
        """After the last child."""
        return Status.FAILURE


class _Steps(Branching):
    node: Block

    def _begin(self) -> Status:
        if reason := self._shared.unmet(self.node.pre):
            self._shared.fail(self.node.site, reason)
        return Status.FAILURE if reason else Status.RUNNING

    def _after(self, status: Status) -> Status:
        shared = self._shared
        if status == Status.FAILURE:
            shared.apply(self.node.failure)
            return status
        if shared.jump is None:
            self.index += 1
        elif shared.jump.key is self.node.key:
            self.index, shared.jump = shared.jump.index, None
        else:
            return Status.SUCCESS
        return Status.RUNNING

    def _finish(self) -> Status:
        if reason := self._shared.unmet(self.node.goal):
            self._shared.fail(self.node.site, reason)
        self._shared.apply(self.node.failure if reason else self.node.success)
        return Status.FAILURE if reason else Status.SUCCESS


class _Tries(Branching):
    node: Alternatives

    def _after(self, status: Status) -> Status:
        if status == Status.SUCCESS or self._shared.is_cancelled:
            return status
        self.index = (self.index + 1) % len(self.children) if self.node.repeats else self.index + 1
        return Status.RUNNING
