"""A behaviour that computes a blackboard value, after Watson and Correll's expression node."""

from py_trees.behaviour import Behaviour
from py_trees.common import Access, Status

from exec_monitor.domain import DomainError
from exec_monitor.domain.arithmetic import Formula


class Expression(Behaviour):
    """Sets a blackboard key from others: `Expression("angle", "-$angle")`.

    A key with a slash is written `${arm/angle}`. It fails on an unset key, and on infinity or NaN.
    """

    def __init__(self, key: str, expression: str) -> None:
        """Raises `DomainError` for anything but arithmetic."""
        self._key, self._formula = key, Formula(expression)
        super().__init__(f"{key} = {expression}")
        self._board = self.attach_blackboard_client()
        for name in set(self._formula.keys) - {key}:
            self._board.register_key(name, Access.READ)
        self._board.register_key(key, Access.WRITE)

    def update(self) -> Status:
        try:
            values = {name: self._board.get(name) for name in self._formula.keys}
            self._board.set(self._key, value := self._formula.value(values))
        except (DomainError, KeyError) as error:
            self.feedback_message = str(error.args[0])
            return Status.FAILURE
        self.feedback_message = str(value)
        return Status.SUCCESS
