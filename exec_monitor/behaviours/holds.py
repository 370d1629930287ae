"""The behaviour that tests a condition in a `World`."""

from py_trees.behaviour import Behaviour
from py_trees.common import Status

from exec_monitor.domain.conditions import parse_condition
from exec_monitor.world_state.world import World


class Holds(Behaviour):
    """Succeeds if a condition holds in the world, and fails if not."""

    def __init__(self, condition: str, world: World) -> None:
        super().__init__(condition)
        self._condition = parse_condition(condition)
        self._world = world

    def update(self) -> Status:
        return Status.FAILURE if self._world.why_not(self._condition) else Status.SUCCESS
