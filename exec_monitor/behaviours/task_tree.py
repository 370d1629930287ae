"""The behaviour that runs a whole task."""

import math
from collections.abc import Iterator
from typing import Any

from py_trees.behaviour import Behaviour
from py_trees.common import Status
from py_trees.decorators import Decorator

from exec_monitor.behaviours.act_step import ActStep, TaskContext
from exec_monitor.behaviours.fact_check import WorldStateClient
from exec_monitor.behaviours.run_action import SERVER_TIMEOUT
from exec_monitor.behaviours.steps import StepComposite, TreePosition, behaviour_for, position_in
from exec_monitor.domain import Domain, DomainError
from exec_monitor.domain.calls import clean_text
from exec_monitor.domain.checking import argument_faults
from exec_monitor.domain.grounding import ground
from exec_monitor.domain.task import Act
from exec_monitor.ros.action_client.task_check import TaskCheck, field_faults, refuse
from exec_monitor.world_state.world import World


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
        root = ground(task, domain).root
        super().__init__(clean_text(task), behaviour_for(root, self._task))
        refuse(argument_faults(root, domain))
        self._node: Any = None
        self._check: TaskCheck | None = None
        self._is_resuming = False

    def setup(self, **kwargs: Any) -> None:
        """Takes the ROS `node`. Raises `DomainError` for the faults that the graph shows by now."""
        self._node = kwargs["node"]
        self._task.world_state = WorldStateClient.of(self._node)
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
            self._task.is_cancelled = False
        self._is_resuming = False
        try:
            if self._check is None or self._check.has_passed():
                self._check = None
                yield from super().tick()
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
        return self.decorated.status

    def place(self) -> TreePosition:
        """Where it is running."""
        return position_in(self.decorated)

    def acts(self) -> list[Act]:
        """Every call of an action."""
        return [step.act for step in self._steps()]

    def failed_entry(self) -> tuple[int, ...]:
        """The path to the step or the script at which it failed."""
        entry: list[int] = []
        at: Behaviour = self.decorated
        while isinstance(at, StepComposite) and at.children:
            index = min(at.index, len(at.children) - 1)
            if (at := at.children[index]).status != Status.FAILURE:
                break
            entry.append(index)
        return tuple(entry)

    def resume_at(self, entry: tuple[int, ...], *, is_done_by_hand: bool = False) -> None:
        """Makes the next run begin at the step with this path, or take that step as done."""
        at: Behaviour = self.decorated
        for index in entry:
            if not isinstance(at, StepComposite) or not 0 <= index < len(at.children):
                raise DomainError("The step is not in the plan. Is the domain file the same?")
            at.resume_index, at = index, at.children[index]
        self._is_resuming = bool(entry)
        self._task.is_done_by_hand = is_done_by_hand and isinstance(at, ActStep)

    def _steps(self) -> list[ActStep]:
        return [behaviour for behaviour in self.iterate() if isinstance(behaviour, ActStep)]
