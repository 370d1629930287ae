"""Builds the twist insertion tree of Watson and Correll from a robot's own moves."""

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
    """Returns a tree that moves to contact, then twists, lifts and pushes until the part is seated.

    `twist` builds the twisting behaviour. It is given a function that returns the angle to turn
    by, in radians, whose sign alternates from one try to the next. A twist, lift or push may fail
    and still make progress, so only `is_seated` decides whether a try succeeded. The tree fails at
    once if someone else cancels or replaces one of its goals.
    """
    namespace = f"/twist_insertion_{uuid.uuid4().hex[:8]}"
    sign_key, angle_key = f"{namespace}/sign", f"{namespace}/turn"
    moves = (twist(lambda: float(Blackboard.get(angle_key))), lift, push)
    one_try = Sequence(
        "one try",
        memory=True,
        children=[
            Expression(sign_key, f"-${{{sign_key}}}"),
            Expression(angle_key, f"${{{sign_key}}} * {float(angle)!r}"),
            *(_FailureIsSuccessUnlessCancelled(f"try {move.name}", move) for move in moves),
            is_seated,
        ],
    )
    loop = _RetryUnlessCancelled(f"up to {tries} tries", one_try, num_failures=tries)
    return Sequence(
        "twist insertion", memory=True, children=[Expression(sign_key, "-1"), approach, loop]
    )


# py_trees has one status for all failures. Its plain decorators would therefore send the next move
# after an operator has stopped the robot.
class _FailureIsSuccessUnlessCancelled(FailureIsSuccess):
    def update(self) -> Status:
        return Status.FAILURE if _was_cancelled(self.decorated) else super().update()


class _RetryUnlessCancelled(Retry):
    def update(self) -> Status:
        return Status.FAILURE if _was_cancelled(self.decorated) else super().update()


def _was_cancelled(tree: Behaviour) -> bool:
    failed = (leaf for leaf in tree.iterate() if leaf.status == Status.FAILURE)
    return any(isinstance(leaf, RunAction) and leaf.is_cancelled for leaf in failed)
