"""A task as one behaviour."""

from typing import Any

from py_trees.behaviour import Behaviour
from py_trees.common import Status
from py_trees.decorators import Decorator

from exec_monitor.behaviours.act_step import ActStep, Shared
from exec_monitor.behaviours.action_types import installed_action, served_type
from exec_monitor.behaviours.checks import WorldLink
from exec_monitor.behaviours.goal_messages import build_message
from exec_monitor.behaviours.steps import Branching, Place, behaviour_for, place_in
from exec_monitor.behaviours.world import World
from exec_monitor.domain import Domain, DomainError
from exec_monitor.domain.domain_schema import ROS_NAME
from exec_monitor.domain.grounding import ground
from exec_monitor.domain.task import Act


class TaskTree(Decorator):
    """Runs a script call, or actions in a row. `feedback_message` says where and why it failed."""

    def __init__(
        self, task: str, domain: Domain | None = None, world: World | None = None, **options: Any
    ) -> None:
        """With no `world`, it has one of the domain's initial facts.

        `options` are `server_timeout`, `cancel_timeout` and `rules`, as for `RunAction`.
        """
        domain = domain or Domain()
        if world is None:
            world = World()
            world.assume(domain.initial, since=world.reports)
        self.world = world
        self._shared = Shared(domain, world, options)
        super().__init__(task, behaviour_for(ground(task, domain).root, self._shared))
        for step in self._steps():
            if not ROS_NAME.fullmatch(step.server):
                raise DomainError(f"{step.server!r} is no ROS name. Give the action a 'server'.")

    def setup(self, **kwargs: Any) -> None:
        """Checks each goal whose type is known by now, before the robot moves."""
        self._shared.link = WorldLink.of(kwargs["node"])
        for step in self._steps():
            stated = step.act.action.binding.type_name
            type_name = stated or served_type(
                kwargs["node"], kwargs["node"].resolve_topic_name(step.server)
            )
            action = installed_action(type_name)
            try:
                if action:
                    build_message(action.Goal, step.goal_fields)
                elif type_name:
                    raise DomainError(f"The type {type_name} is not installed.")
            except DomainError as error:
                raise DomainError(f"{step.act.call}: {error}") from None

    @property
    def is_cancelled(self) -> bool:
        """Whether it failed because someone else cancelled its goal at the server."""
        return self._shared.is_cancelled

    def initialise(self) -> None:
        self._shared.is_cancelled = False

    def update(self) -> Status:
        has_failed = self.decorated.status == Status.FAILURE
        self.feedback_message = self._shared.failure if has_failed else ""
        return self.decorated.status

    def place(self) -> Place:
        """Where it is running."""
        return place_in(self.decorated)

    def acts(self) -> list[Act]:
        """Every call of an action."""
        return [step.act for step in self._steps()]

    def failed_entry(self) -> tuple[int, ...]:
        """The path to the step or the script at which it failed."""
        entry: list[int] = []
        at: Behaviour = self.decorated
        while isinstance(at, Branching) and at.children:
            index = min(at.index, len(at.children) - 1)
            if (at := at.children[index]).status != Status.FAILURE:
                break
            entry.append(index)
        return tuple(entry)

    def resume_at(self, entry: tuple[int, ...], *, is_done_by_hand: bool = False) -> None:
        """Has the next run begin at the step with this path, or take that step as done."""
        at: Behaviour = self.decorated
        for index in entry:
            if not isinstance(at, Branching) or not 0 <= index < len(at.children):
                raise DomainError("The step is not in the plan. Is the domain file the same?")
            at.resume_index, at = index, at.children[index]
        self._shared.is_done_by_hand = is_done_by_hand and isinstance(at, ActStep)

    def _steps(self) -> list[ActStep]:
        return [behaviour for behaviour in self.iterate() if isinstance(behaviour, ActStep)]
