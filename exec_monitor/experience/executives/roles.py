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
    r"(Is|Are|Has|Can|Would)[A-Z]\w*|(Goal|GlobalUpdated)(Reached|Updated|Goal)|TransformAvailable"
    r"|DistanceTraveled|TimeExpired|PathExpiringTimer|InitialPoseReceived|ScriptCondition"
)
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
            if run.node.role:
                continue
            if event.kind is Kind.START:
                self._has_run.add(run.key)
            # With no uids, a quick leaf that follows a reset looks just like a quick control node.
            elif event.kind is Kind.END and (run.node.uid is not None or not run.is_instant):
                self._control_votes[run.key] += 1 if _ends_as_parent(tick, index) else -1

    def of(self, run: Run) -> Role | None:
        """Returns the role of a run's node, or None while it has only ever been halted."""
        if run.node.role:
            return run.node.role
        if _CONTROL.fullmatch(run.node.name) or self._control_votes[run.key] > 0:
            return Role.CONTROL
        if run.key in self._has_run:
            return Role.ACTION if run.key in self._control_votes else None
        return Role.CONDITION if _CONDITION.fullmatch(run.node.name) else Role.ACTION


def _ends_as_parent(tick: Sequence[Event], index: int) -> bool:
    if not index:
        return False
    end, before = tick[index], tick[index - 1]
    run, child = end.run, before.run
    if before.kind is Kind.END:
        after = tick[index + 1] if index + 1 < len(tick) else None
        if not (after and after.kind is Kind.RESET and after.run is child):
            return False
        if run.node.uid is None:
            return child.order > run.order
    elif before.kind not in _IDLING:
        return False
    if run.node.uid is None or child.node.uid is None:
        return True
    first, last = run.node.uid, child.node.uid
    if first >= last or any(
        first < (each.node.uid or 0) < last and each.order > run.order for each in end.running
    ):
        return False
    return not run.is_instant or _ran_just_before(child, run, tick[:index])


def _ran_just_before(child: Run, run: Run, earlier: Sequence[Event]) -> bool:
    """Tells whether the child's whole run came in this tick, and since the node's last change."""
    for event in reversed(earlier):
        if event.run.key == run.key:
            return False
        if event.run is child and event.kind is (Kind.END if child.is_instant else Kind.START):
            return True
    return False
