"""Builds the behaviour tree of a ground task, with one behaviour for each kind of node."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from py_trees.behaviour import Behaviour
from py_trees.common import Status
from py_trees.composites import Composite

from exec_monitor.behaviours.act_step import ActStep, TaskContext
from exec_monitor.behaviours.classifier_client import ClassifierClient, VerdictListener
from exec_monitor.domain import DomainError
from exec_monitor.domain.task import Act, Alternatives, Assume, Block, Jump, Node


def behaviour_for(node: Node, task: TaskContext) -> Behaviour:
    """Builds the node's tree. Raises `DomainError` if a goal cannot be filled in."""
    if isinstance(node, Act):
        return ActStep(node, task)
    if isinstance(node, Assume | Jump):
        return _ControlStep(node, task)
    if not isinstance(node, Block | Alternatives):
        raise DomainError(f"The executor cannot run a step of the kind {node.site.kind!r}.")
    children = [behaviour_for(inner, task) for inner in node.nodes]
    if isinstance(node, Block):
        return (_PreemptibleSequence if node.watched else _Sequence)(node, task, children)
    return _Fallback(node, task, children)


class _ControlStep(Behaviour):
    """A step that sends no goal: it assumes facts, or jumps within its script."""

    def __init__(self, node: Assume | Jump, task: TaskContext) -> None:
        name = f"{node.site.number} goes on"
        if isinstance(node, Jump):
            name = f"jump {'if' if node.when else 'unless'} {str(node.test.condition) or 'always'}"
        super().__init__(name)
        self._node, self._task = node, task

    def update(self) -> Status:
        node = self._node
        if isinstance(node, Assume):
            for change in node.changes:
                self._task.assume(change.literals)
        elif node.test.condition.holds(self._task.world.facts) == node.when:
            self._task.jump = node
        return Status.SUCCESS


class StepComposite(Composite):
    """A composite that runs one child at a time, and can begin in the middle.

    A move back to an earlier child waits for the next tick, so a loop cannot hang a tick.
    """

    def __init__(
        self, node: Block | Alternatives, task: TaskContext, children: Sequence[Behaviour]
    ) -> None:
        kind = "steps" if isinstance(node, Block) else "until one succeeds"
        super().__init__(str(node.site.call or kind), list(children))
        self.node = node
        self.index = 0
        self.resume_index: int | None = None  # Where its next run begins, if in the middle.
        self._task = task

    def tick(self) -> Iterator[Behaviour]:
        status = Status.RUNNING
        if self.status != Status.RUNNING:
            self.stop(Status.INVALID)
            status = self._begin() if self.resume_index is None else Status.RUNNING
            self.index, self.resume_index = self.resume_index or 0, None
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
        """The status once the last child has ended."""
        return Status.FAILURE


class _Sequence(StepComposite):
    """Runs a script's steps in order, and checks the script's own conditions."""

    node: Block

    def _begin(self) -> Status:
        position = self.node.site.position
        if self.node.is_retreat and position in self._task.without_goal:
            return Status.SUCCESS
        if self.node.watched:
            self._task.without_goal.add(position)
        if reason := self._task.unmet(self.node.pre):
            self._task.fail(self.node.site, reason)
        return Status.FAILURE if reason else Status.RUNNING

    def _after(self, status: Status) -> Status:
        task = self._task
        if status == Status.FAILURE:
            task.assume(self.node.failure.literals)
            return status
        if task.jump is None:
            self.index += 1
        elif task.jump.key is self.node.key:
            self.index, task.jump = task.jump.index, None
        else:
            return Status.SUCCESS
        return Status.RUNNING

    def _finish(self) -> Status:
        if reason := self._task.unmet(self.node.goal):
            self._task.fail(self.node.site, reason)
        self._task.assume((self.node.failure if reason else self.node.success).literals)
        return Status.FAILURE if reason else Status.SUCCESS


class _PreemptibleSequence(_Sequence):
    """One attempt of a `preempt` step. The classifier watches it from its first goal on."""

    _listener: VerdictListener | None = None

    def setup(self, **kwargs: Any) -> None:
        self._classifier = ClassifierClient.of(kwargs["node"])

    def tick(self) -> Iterator[Behaviour]:
        task, outer = self._task, self._task.preemption
        reason = self._listener.reason if self._listener else ""
        # The running step fails by itself, so that its failure effects apply.
        task.preemption = outer or (reason and f"it was preempted. {reason.rstrip('.')}")
        ticked = list(super().tick())
        task.preemption = outer
        goals = [step.goal_id for step in self._steps() if step.status == Status.RUNNING]
        if self.status != Status.RUNNING:
            is_void = self.status == Status.FAILURE and any(s.is_void for s in self._steps())
            self._end(None if is_void else self.status == Status.SUCCESS)
        elif reason:
            self.stop(Status.INVALID)
            self.status = Status.FAILURE
        elif self._listener or any(goals):
            assert self.node.watched
            name, may_preempt = self.node.watched
            self._listener = self._listener or VerdictListener(
                self._classifier, name, may_preempt=may_preempt, halt=self._halt
            )
            self._listener.keep_up(next(iter(goals), None))
        yield from ticked

    def terminate(self, new_status: Status) -> None:
        self._end(None)

    def _end(self, has_succeeded: bool | None) -> None:
        if self._listener:
            self._listener.end(has_succeeded)
        self._listener = None

    def _steps(self) -> list[ActStep]:
        return [behaviour for behaviour in self.iterate() if isinstance(behaviour, ActStep)]

    def _halt(self) -> bool:
        _, step, is_interruptible = position_in(self)
        if not is_interruptible or (step and step.outcome):  # Or its goal has ended already.
            return False
        if step:
            step.cancel()
        return True


class _Fallback(StepComposite):
    """Runs its children in turn until one succeeds."""

    node: Alternatives

    def _after(self, status: Status) -> Status:
        if status == Status.SUCCESS or self._task.is_cancelled:
            return status
        self.index = (self.index + 1) % len(self.children) if self.node.repeats else self.index + 1
        return Status.RUNNING


class TreePosition(NamedTuple):
    """Where a running task is. `entry` is the path of indexes in its ground tree."""

    entry: tuple[int, ...]
    step: ActStep | None
    is_interruptible: bool


def position_in(at: Behaviour) -> TreePosition:
    """Where a tree of steps is running."""
    entry, is_interruptible = list[int](), True
    while isinstance(at, StepComposite) and at.status == Status.RUNNING:
        is_interruptible &= not isinstance(at.node, Block) or at.node.is_interruptible
        entry.append(at.index)
        at = at.children[at.index]
    step = at if isinstance(at, ActStep) and at.status == Status.RUNNING else None
    if step and step.goal_id:
        is_interruptible &= step.act.action.is_interruptible
    return TreePosition(tuple(entry), step, is_interruptible)
