"""Implements the preemptive behaviour tree of Watson and Correll as one decorator."""

from collections.abc import Iterator
from typing import Any

from py_trees.behaviour import Behaviour
from py_trees.common import ParallelPolicy, Status
from py_trees.composites import Parallel, Selector
from py_trees.decorators import Decorator, SuccessIsFailure

from exec_monitor.behaviours.classifier_client import ClassifierClient, VerdictListener
from exec_monitor.behaviours.expression import Expression
from exec_monitor.behaviours.holds import Holds
from exec_monitor.behaviours.run_action import RunAction


class Preemptive(Decorator):
    """Retries a subtree until it succeeds, and aborts an attempt that is predicted to fail.

    As in the paper's figure 4C, three children run in parallel during an attempt: one records, one
    is the subtree, and one classifies. `retreat` runs between attempts, and if it fails, so does
    this decorator. The last attempt is never aborted, since that could gain nothing.
    """

    def __init__(
        self,
        action: str,
        child: Behaviour,
        *,
        retreat: Behaviour | None = None,
        attempts: int | None = 3,
    ) -> None:
        """`action` names the model and the recordings. None for `attempts` sets no limit."""
        if not action.strip(" /"):
            raise ValueError("Name the action, such as 'insert': its model goes by that name.")
        if attempts is not None and attempts < 1:
            raise ValueError(f"attempts is {attempts}. Give at least 1, or None for no limit.")
        self.attempts_made = self.preemptions = 0
        self._attempts, self._retreat = attempts, retreat
        self._record = _Record(self, action, child)
        policy = ParallelPolicy.SuccessOnSelected([child], synchronise=False)
        self._attempt = Parallel("attempt", policy, [self._record, child, _Classify(self._record)])
        branches: list[Behaviour] = [self._attempt]
        if retreat:
            branches.append(_Retreat(self, self._record, retreat))
        super().__init__(f"preemptive {action}", Selector("try", memory=True, children=branches))

    @property
    def failure_probability(self) -> float | None:
        """The running attempt's probability of failure, if the classifier has given one."""
        return self._record.listener.failure_probability if self._record.listener else None

    @property
    def has_attempts_left(self) -> bool:
        """Whether another attempt may follow the latest one."""
        is_capped = self._attempts is not None and self.attempts_made >= self._attempts
        return not is_capped and not self._record.is_cancelled

    def initialise(self) -> None:
        self.attempts_made = self.preemptions = 0

    def update(self) -> Status:
        if self.decorated.status != Status.FAILURE:
            return self.decorated.status
        if self._record.is_cancelled:
            self.feedback_message = "its goal was cancelled"
        elif not self.has_attempts_left:
            self.feedback_message = f"attempt {self.attempts_made} failed, and it was the last"
        elif self._retreat and self._retreat.status == Status.FAILURE:
            self.feedback_message = f"the retreat failed: {self._retreat.feedback_message}"
        else:
            return Status.RUNNING
        return Status.FAILURE


class _Record(Behaviour):
    """Reports the attempt and its outcome to the classifier node, which records it."""

    def __init__(self, owner: Preemptive, action: str, subtree: Behaviour) -> None:
        super().__init__("record")
        self.listener: VerdictListener | None = None
        self.subtree = subtree
        self.is_cancelled = False  # By someone else, who would not want it tried again.
        self.has_moved = False
        self._owner, self._action = owner, action
        self._client: ClassifierClient | None = None

    def setup(self, **kwargs: Any) -> None:
        if "node" not in kwargs:
            raise KeyError(
                f"{self._owner.name} needs a ROS node: call setup(node=node) on the tree."
            )
        self._client = ClassifierClient.of(kwargs["node"])

    def initialise(self) -> None:
        if self._client is None:
            raise RuntimeError(f"{self._owner.name} was ticked before setup(node=node).")
        self._owner.attempts_made += 1
        self.is_cancelled = self.has_moved = False
        may_preempt = self._owner.has_attempts_left
        self.listener = VerdictListener(
            self._client, self._action, may_preempt=may_preempt, halt=self._halt
        )

    def update(self) -> Status:
        assert self.listener
        # Only a lone action's goal has the same outcome as the attempt.
        leaf = self.subtree
        goal_id = leaf.goal_id if isinstance(leaf, RunAction) else None
        self.listener.keep_up(goal_id if leaf.status == Status.RUNNING else None)
        return Status.RUNNING

    def terminate(self, new_status: Status) -> None:
        self.end(None)

    def end(self, has_succeeded: bool | None) -> None:
        """Ends the attempt. Later calls do nothing."""
        if listener := self.listener:
            self.listener = None
            listener.end(has_succeeded)
            if listener.reason and not has_succeeded:
                self._owner.preemptions += 1
                self._owner.feedback_message = f"preempted: {listener.reason}"

    def note_motion(self) -> None:
        """Notes whether the robot may have moved. Any leaf counts, unless it is known not to."""
        ticked = (
            b for b in self.subtree.iterate() if not b.children and b.status != Status.INVALID
        )
        self.has_moved |= any(map(_may_have_moved, ticked))

    def actions(self) -> list[RunAction]:
        """Returns the subtree's action leaves."""
        return [leaf for leaf in self.subtree.iterate() if isinstance(leaf, RunAction)]

    def _halt(self) -> bool:
        for leaf in self.actions():
            leaf.cancel()
        return True


class _Classify(Behaviour):
    """Fails the attempt when it is preempted. It is ticked last, so it also sees the outcome."""

    def __init__(self, record: _Record) -> None:
        super().__init__("classify")
        self._record = record

    def update(self) -> Status:
        listener, subtree = self._record.listener, self._record.subtree
        self._record.note_motion()
        if listener and subtree.status != Status.RUNNING:
            failed = self._record.actions() if subtree.status == Status.FAILURE else []
            is_void = any(leaf.is_void for leaf in failed)
            self._record.is_cancelled = any(leaf.is_void and leaf.is_cancelled for leaf in failed)
            self._record.end(None if is_void else subtree.status == Status.SUCCESS)
        elif listener and listener.reason:
            self._record.end(has_succeeded=False)
            return Status.FAILURE
        return Status.RUNNING


class _Retreat(SuccessIsFailure):
    """Runs the retreat, unless no attempt is to follow or the last one did not move the robot."""

    def __init__(self, owner: Preemptive, record: _Record, retreat: Behaviour) -> None:
        super().__init__("between attempts", retreat)
        self._owner, self._record = owner, record

    def tick(self) -> Iterator[Behaviour]:
        if self._owner.has_attempts_left and self._record.has_moved:
            yield from super().tick()
        else:
            self.stop(Status.FAILURE)
            yield self


def _may_have_moved(leaf: Behaviour) -> bool:
    if isinstance(leaf, RunAction):
        return leaf.has_goal
    return not isinstance(leaf, Holds | Expression)
