"""Tells leaves from control nodes, in a log that has only the nodes' names.

A control node gives itself away as it ends, for it resets its children just before, or in the
case of some decorators just after. Each run that ends is a vote, and the majority decides.
"""

import re
from collections import Counter
from collections.abc import Sequence

from exec_monitor.experience.executives.changes import Node, Role
from exec_monitor.experience.executives.runs import Event, Kind, Run

# A node with no name of its own is logged by its ID. The last two lines are Nav2's own names.
_CONTROL = re.compile(
    r"(Async|Reactive|Pipeline|Nonblocking|Persistent)?(Sequence|Fallback)|Sequence(Star|WithMemory)"
    r"|Parallel(All)?|IfThenElse|WhileDoElse|Switch\d|TryCatch|Inverter|Force(Success|Failure)"
    r"|Repeat|RetryUntilSuccess?ful|KeepRunningUntilFailure|Timeout|Delay|RunOnce|Precondition"
    r"|Loop(Bool|Double|Int|String)|BlackboardCheck\w+|SkipUnlessUpdated|WaitValueUpdate"
    r"|SubTree(Plus)?|RecoveryNode|RoundRobin|SingleTrigger|GoalUpdater|PathLongerOnApproach"
    r"|(Rate|Distance|Speed|GoalUpdated|PauseResume)Controller"
    r"|Navigate(Recovery|WithReplanning)|Recovery(Fallback|Actions)|ClearingActions"
)
# Nav2's conditions, and names that ask a question as most of those do.
_CONDITION = re.compile(
    r"(?i:is|are|has|can|would)[A-Z_ ].*|.*\?"
    r"|(Goal|GlobalUpdated)(Reached|Updated|Goal)|TransformAvailable"
    r"|DistanceTraveled|TimeExpired|PathExpiringTimer|InitialPoseReceived|ScriptCondition"
)
_BOOKKEEPING = "AlwaysSuccess", "AlwaysFailure", "SetBlackboard", "UnsetBlackboard", "Script"
_IDLING = Kind.RESET, Kind.HALT


class Roles:
    """Learns each node's role from how its runs end."""

    def __init__(self) -> None:
        self._control_votes = Counter[tuple[Node, int]]()  # Less those for a leaf.
        self._has_run = set[tuple[Node, int]]()

    def learn(self, tick: Sequence[Event]) -> None:
        """Takes the events of a tick."""
        for index, event in enumerate(tick):
            run = event.run
            if event.kind is Kind.START:
                self._has_run.add(run.key)
            elif event.kind is Kind.END and not run.node.role:
                judge = _vote_by_order if run.node.uid is None else _vote_by_uid
                self._control_votes[run.key] += judge(tick, index)

    def of(self, run: Run) -> Role | None:
        """Returns the role of a run's node, or None while it has only ever been halted."""
        name, role, votes = run.node.name, run.node.role, self._control_votes
        if role and role is not Role.LEAF:
            return role
        if not role and (_CONTROL.fullmatch(name) or is_bookkeeping(name) or votes[run.key] > 0):
            return Role.CONTROL
        if run.key in self._has_run:
            return Role.ACTION if role or run.key in votes else None
        return Role.CONDITION if _CONDITION.fullmatch(name) else Role.ACTION


def is_bookkeeping(node_id: str) -> bool:
    """Tells whether a leaf is one of the engine's own that do nothing on the robot."""
    return node_id in _BOOKKEEPING


def _reset_child(tick: Sequence[Event], index: int) -> Run | None:
    """Returns the run that was reset as the one at an index ended, which may be its child."""
    if index and (before := tick[index - 1]).kind is not Kind.START:
        after = tick[index + 1 : index + 2]
        if before.kind in _IDLING or any(
            e.kind is Kind.RESET and e.run is before.run for e in after
        ):
            return before.run
    return None


def _vote_by_uid(tick: Sequence[Event], index: int) -> int:
    """Returns 1 if a run ends as a control node's does, and otherwise -1."""
    end, child = tick[index], _reset_child(tick, index)
    run = end.run
    first, last = run.node.uid or 0, (child.node.uid or 0) if child else 0
    if not child or first >= last:
        return -1
    if any(first < (each.node.uid or 0) < last and each.order > run.order for each in end.running):
        return -1
    return 1 if not run.is_instant or _ran_just_before(child, run, tick[:index]) else -1


def _vote_by_order(tick: Sequence[Event], index: int) -> int:
    """Does the same with no uids, and returns 0 where a leaf could end in the same way."""
    run, child = tick[index].run, _reset_child(tick, index)
    if child is None:
        return -1
    if index > 1 and all(event.kind in _IDLING for event in tick[index - 2 : index]):
        return 1
    # A lone reset also comes before a quick recovery, and with the guard of a running leaf.
    is_new = any(event.kind is Kind.START and event.run is run for event in tick[:index])
    if run.is_instant or (child.is_instant and not is_new):
        return 0
    return 1 if tick[index - 1].kind in _IDLING or child.order > run.order else -1


def _ran_just_before(child: Run, run: Run, earlier: Sequence[Event]) -> bool:
    """Tells whether the child's whole run came in this tick, and since the node's last change."""
    for event in reversed(earlier):
        if event.run.key == run.key:
            return False
        if event.run is child and event.kind is (Kind.END if child.is_instant else Kind.START):
            return True
    return False
