"""The behaviour that runs a whole task, with one behaviour inside it for each ground node."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

from py_trees.behaviour import Behaviour
from py_trees.common import Status
from py_trees.decorators import Decorator

from exec_monitor.behaviours.act_step import ActStep, TaskContext
from exec_monitor.behaviours.fact_check import WorldStateClient
from exec_monitor.behaviours.run_action import SERVER_TIMEOUT
from exec_monitor.behaviours.steps import (
    ControlStep,
    Fallback,
    InstantStep,
    PreemptibleSequence,
    StepComposite,
    StepSequence,
    TreePosition,
    bookmarks_in,
    position_in,
)
from exec_monitor.behaviours.timed_steps import ParallelStep, TimeoutStep, WaitStep
from exec_monitor.domain import Domain, DomainError
from exec_monitor.domain.bookmarks import Bookmark
from exec_monitor.domain.calls import clean_text
from exec_monitor.domain.checking import argument_faults
from exec_monitor.domain.grounding import ground
from exec_monitor.domain.refusals import assumption_faults, step_faults
from exec_monitor.domain.task import (
    Act,
    Alternatives,
    Assume,
    Block,
    Control,
    Jump,
    Node,
    Parallel,
    Timeout,
    Wait,
)
from exec_monitor.ros.action_client.task_check import TaskCheck, field_faults, refuse
from exec_monitor.world_state.world import World

_COMPOSITES: dict[type, type[StepComposite]] = {
    Block: StepSequence,
    Alternatives: Fallback,
    Control: ControlStep,
    Timeout: TimeoutStep,
    Parallel: ParallelStep,
}


class TaskTree(Decorator):
    """Runs a script call, or actions in a row. `feedback_message` says where and why it failed."""

    def __init__(
        self, task: str, domain: Domain | None = None, world: World | None = None, **options: Any
    ) -> None:
        """With no `world`, it makes one from the domain's initial facts.

        `options` are `server_timeout`, `cancel_timeout` and `rules`, as for `RunAction`, and
        `on_step`, which is called with a record of each step as it ends.
        """
        domain = domain or Domain()
        if world is None:
            world = World()
            world.assume(domain.initial, since=world.reports)
        self.world = world
        on_step = options.pop("on_step", lambda _: None)
        self._task = TaskContext(domain, world, options, on_step=on_step)
        grounded = ground(task, domain)
        refuse(assumption_faults(grounded))
        self._root = grounded.root
        super().__init__(clean_text(task), _behaviour_for(self._root, self._task))
        refuse([*argument_faults(self._root, domain), *step_faults(self._root, domain)])
        self._node: Any = None
        self._check: TaskCheck | None = None
        self._is_resuming = False
        self._left_off: list[Bookmark] = []  # How far its latest run had come when it failed.

    def setup(self, **kwargs: Any) -> None:
        """Takes the ROS `node`. Raises `DomainError` for the faults that the graph shows by now."""
        self._node = kwargs["node"]
        self._task.world_state = WorldStateClient.of(self._node)
        refuse(step_faults(self._root, self._task.domain, self._node.resolve_topic_name))
        requests = [step.request for step in self._steps()]
        refuse(fault for each in requests for fault in field_faults([each], each.type_name))
        refuse(TaskCheck(self._node, requests, self._task.domain, math.inf).poll())

    @property
    def is_cancelled(self) -> bool:
        """Whether it failed because someone else cancelled or replaced its goal."""
        return self._task.is_cancelled

    def tick(self) -> Iterator[Behaviour]:
        """Ticks the steps. A new run first checks all its servers, so as not to stop halfway."""
        if self.status != Status.RUNNING and not self._is_resuming:
            requests = (step.request for step in self._steps())
            timeout = self._task.leaf_options.get("server_timeout", SERVER_TIMEOUT)
            self._check = TaskCheck(self._node, requests, self._task.domain, timeout)
            self._task.is_cancelled, self._task.memory, self._left_off = False, {}, []
        self._is_resuming = False
        try:
            if self._check is None or self._check.has_passed():
                self._check = None
                yield from super().tick()
                self._task.resumed.clear()  # A branch may have been halted before it began.
                return
            self.status, self.feedback_message = (
                Status.RUNNING,
                f"waiting: {self._check.waiting_for}",
            )
        except DomainError as error:
            self.feedback_message = str(error)
            self.stop(Status.FAILURE)
        yield self

    def initialise(self) -> None:
        self._task.is_cancelled = False

    def update(self) -> Status:
        has_failed = self.decorated.status == Status.FAILURE
        self.feedback_message = self._task.failure if has_failed else ""
        self._left_off = list(bookmarks_in(self.decorated)) if has_failed else []
        return self.decorated.status

    def place(self) -> TreePosition:
        """Where it is running."""
        return position_in(self.decorated)

    def acts(self) -> list[Act]:
        """Every call of an action."""
        return [step.act for step in self._steps()]

    def failed_entry(self) -> tuple[int, ...]:
        """The path to the step or the script at which it failed, or which a timeout halted."""
        turns = {each.path: each.child for each in self._left_off}
        entry: tuple[int, ...] = ()
        while (index := turns.get(entry)) is not None:
            entry += (index,)
        return entry

    def resume_at(self, entry: tuple[int, ...], *, is_done_by_hand: bool = False) -> None:
        """Makes the next run begin at the step with this path, or take that step as done.

        After a failure, the repeats around that step go on from their round, and the other branches
        of a parallel step from where they had come to.
        """
        left_off = {each.path: each for each in self._left_off}
        resumed: dict[Behaviour, Bookmark] = {}
        at: Behaviour = self.decorated
        for depth, index in enumerate(entry):
            if not isinstance(at, StepComposite) or not 0 <= index < len(at.children):
                raise DomainError("The step is not in the plan. Is the domain file the same?")
            path = entry[:depth]
            resumed[at] = left_off.get(path, Bookmark(path))._replace(child=index, succeeded=None)
            for other, branch in enumerate(at.children if isinstance(at, ParallelStep) else ()):
                if other != index:
                    resumed |= _marked(branch, (*path, other), left_off)
            at = at.children[index]
        self._task.resumed, self._is_resuming = resumed, bool(entry)
        self._task.is_done_by_hand = is_done_by_hand and isinstance(at, ActStep)

    def _steps(self) -> list[ActStep]:
        return [behaviour for behaviour in self.iterate() if isinstance(behaviour, ActStep)]


def _behaviour_for(node: Node, task: TaskContext) -> Behaviour:
    """Builds the node's tree. Raises `DomainError` if a goal cannot be filled in."""
    if isinstance(node, Act):
        return ActStep(node, task)
    if isinstance(node, Wait):
        return WaitStep(node, task)
    if isinstance(node, Assume | Jump):
        return InstantStep(node, task)
    is_watched = isinstance(node, Block) and node.watched
    kind = PreemptibleSequence if is_watched else _COMPOSITES[type(node)]
    return kind(node, task, [_behaviour_for(inner, task) for inner in node.nodes])


def _marked(
    at: Behaviour, path: tuple[int, ...], bookmarks: Mapping[tuple[int, ...], Bookmark]
) -> dict[Behaviour, Bookmark]:
    """The behaviours of a tree that have a bookmark, each with its own."""
    if path not in bookmarks:
        return {}
    marked = {at: bookmarks[path]}
    for index, child in enumerate(at.children):
        marked |= _marked(child, (*path, index), bookmarks)
    return marked
