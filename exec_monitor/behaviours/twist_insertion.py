"""The twist insertion of Watson and Correll, on any robot's own moves."""

import uuid
from collections.abc import Callable

from py_trees.behaviour import Behaviour
from py_trees.blackboard import Blackboard
from py_trees.common import Status
from py_trees.composites import Sequence
from py_trees.decorators import FailureIsSuccess, Retry

from exec_monitor.behaviours.expression import Expression
from exec_monitor.behaviours.run_action import RunAction


def twist_insertion(
    *,
    approach: Behaviour,
    twist: Callable[[Callable[[], float]], Behaviour],
    lift: Behaviour,
    push: Behaviour,
    is_seated: Behaviour,
    angle: float = 0.25,
    tries: int = 6,
) -> Behaviour:
    """Moves to contact, then twists, lifts and pushes until the part is seated.

    `twist` makes its behaviour from a function that gives the radians to turn by, whose sign
    alternates. Those three moves may fail and still make progress, so only `is_seated` decides.
    It fails at once if someone else cancels or replaces a goal.
    """
    own = f"/twist_insertion_{uuid.uuid4().hex[:8]}"
    sign, turn = f"{own}/sign", f"{own}/turn"
    moves = (twist(lambda: float(Blackboard.get(turn))), lift, push)
    one_try = [
        Expression(sign, f"-${{{sign}}}"),
        Expression(turn, f"${{{sign}}} * {float(angle)!r}"),
        *(_Try(f"try {move.name}", move) for move in moves),
        is_seated,
    ]
    loop = _Tries(f"up to {tries} tries", Sequence("one try", True, one_try), tries)
    return Sequence("twist insertion", True, [Expression(sign, "-1"), approach, loop])


class _Try(FailureIsSuccess):
    def update(self) -> Status:
        return Status.FAILURE if _was_stopped(self.decorated) else super().update()


class _Tries(Retry):
    def update(self) -> Status:
        return Status.FAILURE if _was_stopped(self.decorated) else super().update()


def _was_stopped(tree: Behaviour) -> bool:
    failed = (leaf for leaf in tree.iterate() if leaf.status == Status.FAILURE)
    return any(isinstance(leaf, RunAction) and leaf.is_cancelled for leaf in failed)
