"""The behaviours that run a task's steps one at a time, and where a tree of them stands."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from py_trees.behaviour import Behaviour
from py_trees.common import Status
from py_trees.composites import Composite

from exec_monitor.behaviours.act_step import ActStep, TaskContext
from exec_monitor.behaviours.classifier_client import ClassifierClient, VerdictListener
from exec_monitor.domain import task as ground
from exec_monitor.domain.bookmarks import Bookmark
from exec_monitor.domain.controls import Loop, Move, Turn
from exec_monitor.domain.task import Alternatives, Assume, Block, Control, Jump

_NAMES: dict[type, str] = {Block: "steps", Alternatives: "until one succeeds"}


class InstantStep(Behaviour):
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
        self, node: ground.Composite, task: TaskContext, children: Sequence[Behaviour]
    ) -> None:
        site = node.site
        name = site.call or site.label or _NAMES.get(type(node)) or site.kind or "steps"
        super().__init__(str(name), list(children))
        self.node = node
        self.index = 0
        self._task = task

    @property
    def runs(self) -> int:
        """The runs that its rule has counted."""
        return 0

    def turns(self) -> list[int]:
        """The indexes of the children whose turn it is, while it runs."""
        return [self.index]

    def at_fault(self) -> int | None:
        """The index of the child at which it failed, or None if the failure was its own."""
        index = min(self.index, len(self.children) - 1)
        return index if self.children and self.children[index].status == Status.FAILURE else None

    def bookmarks(self, path: tuple[int, ...]) -> Iterator[Bookmark]:
        """How far it and the nodes inside it have come. `path` leads to it."""
        index = self.index if self.status == Status.RUNNING else self.at_fault()
        yield Bookmark(path, index, self.runs)
        if index is not None and self.children[index].status == self.status:
            yield from bookmarks_in(self.children[index], (*path, index))

    def tick(self) -> Iterator[Behaviour]:
        status = self._start()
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

    def _start(self) -> Status:
        """Begins a new run, unless it is running."""
        if self.status == Status.RUNNING:
            return Status.RUNNING
        self.stop(Status.INVALID)
        self.index, self.feedback_message = 0, ""
        bookmark = self._task.resumed.pop(self, None)
        if bookmark is None or bookmark.child is None:
            return self._begin()
        self.index = bookmark.child
        self._resume(bookmark)
        return Status.RUNNING

    def _begin(self) -> Status:
        return Status.RUNNING

    def _resume(self, bookmark: Bookmark) -> None:
        """Begins a run in the middle, at the child that `index` is already set to."""

    def _after(self, status: Status) -> Status:
        """Moves `index` on after a child has ended, or ends."""
        raise NotImplementedError

    def _finish(self) -> Status:
        """The status once the last child has ended."""
        return Status.FAILURE


class StepSequence(StepComposite):
    """Runs a script's steps in order, and checks the script's own conditions."""

    node: Block

    def terminate(self, new_status: Status) -> None:
        if self._task.halt and self.status == Status.RUNNING:
            self._task.assume(self.node.failure.literals)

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


class PreemptibleSequence(StepSequence):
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
            self._listener.keep_up(next(iter(goals), None), is_needed=_fails_with_its_step(self))
        yield from ticked

    def terminate(self, new_status: Status) -> None:
        super().terminate(new_status)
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


class Fallback(StepComposite):
    """Runs its children in turn until one succeeds."""

    node: Alternatives

    def _after(self, status: Status) -> Status:
        if status == Status.SUCCESS or self._task.is_cancelled:
            return status
        self.index = (self.index + 1) % len(self.children) if self.node.repeats else self.index + 1
        return Status.RUNNING


class ControlStep(StepComposite):
    """Runs the children that its node's rule chooses."""

    node: Control
    _turn = Turn()
    _cause = ""  # The failure that the node's own would be put down to.

    @property
    def runs(self) -> int:
        return self._turn.runs

    def at_fault(self) -> int | None:
        return None if self._turn.is_remedy else super().at_fault()

    def terminate(self, new_status: Status) -> None:
        if self.status == Status.RUNNING:
            self._task.memory[self.node] = self.node.rule.halted(self._turn)

    def _begin(self) -> Status:
        self._cause = ""
        return self._make(self.node.rule.begin(self._task.memory.get(self.node, 0)))

    def _resume(self, bookmark: Bookmark) -> None:
        self._cause = ""
        self._make(Turn(self.index, bookmark.runs))

    def _after(self, status: Status) -> Status:
        task, has_succeeded = self._task, status == Status.SUCCESS
        if not has_succeeded and (task.is_cancelled or task.preemption):
            return status
        if not self._turn.is_remedy:
            self._cause = "" if has_succeeded else task.failure
        return self._make(self.node.rule.after(self._turn, has_succeeded))

    def _make(self, move: Move) -> Status:
        task = self._task
        if isinstance(move, Turn):
            self._turn, self.index = move, move.child
            if isinstance(rule := self.node.rule, Loop) and rule.times:
                self.feedback_message = f"round {move.runs + 1} of {rule.times}"
            return Status.RUNNING
        task.memory[self.node] = move.memory
        if move.succeeded:
            return Status.SUCCESS
        task.fail(self.node.site, "it failed by its own rule")
        task.failure = self._cause or task.failure
        return Status.FAILURE


class TreePosition(NamedTuple):
    """Where a running task is. `entry` is the path of indexes in its ground tree.

    In a parallel step it leads into the first branch that is running, and `is_interruptible` is
    for all the branches.
    """

    entry: tuple[int, ...]
    step: ActStep | None
    is_interruptible: bool


def _fails_with_its_step(at: Behaviour) -> bool:
    """Whether no fallback, retry or other branch could make up for the running step's failure."""
    if isinstance(at, StepSequence):
        return _fails_with_its_step(at.children[at.index])
    return isinstance(at, ActStep)


def position_in(at: Behaviour) -> TreePosition:
    """Where a tree of steps is running."""
    if at.status != Status.RUNNING:
        return TreePosition((), None, True)
    if isinstance(at, ActStep):
        return TreePosition((), at, not at.goal_id or at.act.action.is_interruptible)
    if not isinstance(at, StepComposite):
        return TreePosition((), None, True)
    inner = {index: position_in(at.children[index]) for index in at.turns()}
    index, first = next(iter(inner.items()))
    is_protected = isinstance(at.node, Block) and not at.node.is_interruptible
    is_interruptible = not is_protected and all(each.is_interruptible for each in inner.values())
    return TreePosition((index, *first.entry), first.step, is_interruptible)


def bookmarks_in(at: Behaviour, path: tuple[int, ...] = ()) -> Iterator[Bookmark]:
    """How far the nodes of a running tree have come, or how far those of a failed one had."""
    if isinstance(at, StepComposite):
        yield from at.bookmarks(path)
    else:
        yield Bookmark(path, seconds=getattr(at, "elapsed", 0.0))
