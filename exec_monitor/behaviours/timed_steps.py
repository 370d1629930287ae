"""The behaviours whose ending depends on time: a wait, a timeout, and parallel branches.

Their times are on the node's clock, so they stand still while simulated time does.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from py_trees.behaviour import Behaviour
from py_trees.common import Status

from exec_monitor.behaviours.act_step import ActStep, TaskContext
from exec_monitor.behaviours.steps import StepComposite, bookmarks_in
from exec_monitor.domain.bookmarks import Bookmark
from exec_monitor.domain.task import Parallel, Timeout, Wait
from exec_monitor.experience.events import StepRun
from exec_monitor.experience.failures import timeout_message
from exec_monitor.ros.stopwatch import Stopwatch


class WaitStep(Behaviour):
    """Does nothing for a time, and then succeeds."""

    goal_id = time_limit = None

    def __init__(self, node: Wait, task: TaskContext) -> None:
        super().__init__(f"wait {node.seconds:g} s")
        self.site, self.seconds = node.site, node.seconds
        self._task = task
        self._stopwatch: Stopwatch | None = None

    @property
    def elapsed(self) -> float:
        """The seconds since it began."""
        return self._stopwatch.read() if self._stopwatch else 0.0

    def setup(self, **kwargs: Any) -> None:
        self._node = kwargs["node"]

    def initialise(self) -> None:
        self._stopwatch = Stopwatch(self._node)

    def update(self) -> Status:
        if self._task.preemption:
            self._task.fail(self.site, self._task.preemption)
            return Status.FAILURE
        return Status.SUCCESS if self.elapsed >= self.seconds else Status.RUNNING

    def terminate(self, new_status: Status) -> None:
        if self._stopwatch:
            task, has_ended = self._task, new_status == Status.SUCCESS
            step = StepRun(
                position=self.site.number,
                step=self.name,
                duration=self.elapsed,
                succeeded=has_ended,
                reason="" if has_ended else task.preemption or task.halt or "it was halted",
            )
            self._stopwatch = None
            task.on_step(step)


class _HaltingStep(StepComposite):
    """A composite that may end before its children have, and then halts them."""

    _left_off: Sequence[Bookmark] = ()  # How far they had come by then.

    def bookmarks(self, path: tuple[int, ...]) -> Iterator[Bookmark]:
        own = self._bookmarks() if self.status == Status.RUNNING else self._left_off
        return (each._replace(path=(*path, *each.path)) for each in own)

    def _bookmarks(self) -> Iterator[Bookmark]:
        """How far it has come, with paths that begin at itself."""
        raise NotImplementedError

    def _last_tick(self, child: Behaviour, reason: str) -> list[Behaviour]:
        """Ticks a child that is to be halted, so that a result that has just come still counts."""
        with self._task.halting(reason):
            return list(child.tick())

    def _end(self, status: Status, reason: str) -> None:
        self._left_off, failure = list(self._bookmarks()), self._task.failure
        with self._task.halting(reason):
            for child in self.children:
                if child.status == Status.RUNNING:
                    child.stop(Status.INVALID)
        self.status, self._task.failure = status, failure


class TimeoutStep(_HaltingStep):
    """Halts its child, and fails, if that has not ended in time."""

    node: Timeout
    _stopwatch: Stopwatch

    def __init__(self, node: Timeout, task: TaskContext, children: Sequence[Behaviour]) -> None:
        super().__init__(node, task, children)
        self.name = node.site.label or f"within {node.seconds:g} s"

    @property
    def seconds_left(self) -> float:
        """The seconds until it halts its child, while it runs."""
        return self.node.seconds - self._stopwatch.read()

    def setup(self, **kwargs: Any) -> None:
        self._node = kwargs["node"]

    def tick(self) -> Iterator[Behaviour]:
        if is_new := self.status != Status.RUNNING:
            self._start()
            self._stopwatch = Stopwatch(self._node)
        child = self.current_child = self.children[0]
        is_late = not is_new and self.seconds_left <= 0
        reason = f"step {self.node.site.number} ran out of time"
        yield from self._last_tick(child, reason) if is_late else child.tick()
        if child.status != Status.RUNNING:
            self._end(child.status, reason)
        elif is_late:
            self._time_out(reason)
        else:
            self.status = Status.RUNNING
        yield self

    def _time_out(self, reason: str) -> None:
        self.feedback_message = timeout_message(self.node.seconds)
        site = self.node.nodes[0].site
        halted = [each.step for each in running_steps(self.children[0])]
        where = " and ".join(f"step {x.site.number}, {x.name}" for x in halted if x.site != site)
        self._task.fail(site, self.feedback_message + f", and was halted at {where}" * bool(where))
        self._end(Status.FAILURE, reason)

    def _bookmarks(self) -> Iterator[Bookmark]:
        yield Bookmark((), 0, seconds=self._stopwatch.read())
        yield from bookmarks_in(self.children[0], (0,))


class ParallelStep(_HaltingStep):
    """Runs its children at once until its node has a verdict, and then halts the rest."""

    node: Parallel

    def __init__(self, node: Parallel, task: TaskContext, children: Sequence[Behaviour]) -> None:
        super().__init__(node, task, children)
        self._ended: dict[int, bool] = {}  # Whether each branch that has ended succeeded.
        self._failure = ""  # That of the branch `index`, which is the latest to have failed.

    def turns(self) -> list[int]:
        return [index for index in range(len(self.children)) if index not in self._ended]

    def tick(self) -> Iterator[Behaviour]:
        self._start()
        task, verdict = self._task, None
        reason = f"another branch ended step {self.node.site.number}"
        # The branch in which a run resumes comes first, since its step may be done by hand.
        for index in sorted(self.turns(), key=lambda index: index != self.index):
            child = self.children[index]
            if verdict is None:
                self.current_child = child
                yield from child.tick()
            elif child.status == Status.RUNNING and not task.is_cancelled:
                yield from self._last_tick(child, reason)
            else:
                continue
            if child.status == Status.RUNNING:
                continue
            self._ended[index] = child.status == Status.SUCCESS
            if verdict is None or task.is_cancelled:
                verdict = False if task.is_cancelled else self._verdict()
                if child.status == Status.FAILURE:
                    self._failure, self.index = task.failure, index
        if verdict is None:
            self.status = Status.RUNNING
        else:
            task.failure = self._failure
            self._end(Status.SUCCESS if verdict else Status.FAILURE, reason)
        yield self

    def _verdict(self) -> bool | None:
        succeeded = sum(self._ended.values())
        return self.node.verdict(succeeded, len(self._ended) - succeeded)

    def _begin(self) -> Status:
        self._ended = {}
        return Status.RUNNING

    def _resume(self, bookmark: Bookmark) -> None:
        """Takes the branches that had succeeded as done. Those that had failed go on again."""
        marks = enumerate(self._task.resumed.get(child) for child in self.children)
        self._ended = {index: True for index, mark in marks if mark and mark.succeeded}

    def _bookmarks(self) -> Iterator[Bookmark]:
        yield Bookmark((), self.index)
        for index, child in enumerate(self.children):
            if outcome := self._ended.get(index):
                yield Bookmark((index,), succeeded=True)
            elif child.status != Status.INVALID:
                own, *inner = bookmarks_in(child, (index,))
                yield from (own._replace(succeeded=outcome), *inner)


class RunningStep(NamedTuple):
    """An action or a wait that is running. A timeout ends it once its `elapsed` is `time_limit`."""

    step: ActStep | WaitStep
    time_limit: float | None


def running_steps(at: Behaviour, seconds_left: float = math.inf) -> Iterator[RunningStep]:
    """The steps that are running in a tree, which a timeout halts after `seconds_left`."""
    if at.status != Status.RUNNING:
        return
    if isinstance(at, ActStep | WaitStep):
        limit = min(at.time_limit or math.inf, at.elapsed + seconds_left)
        yield RunningStep(at, limit if limit < math.inf else None)
    if isinstance(at, TimeoutStep):
        seconds_left = min(seconds_left, at.seconds_left)
    for child in at.children:
        yield from running_steps(child, seconds_left)
