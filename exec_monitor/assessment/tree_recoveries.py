"""Sums up how the recoveries of behaviour trees have worked, and what they have cost."""

from collections import defaultdict
from collections.abc import Sequence
from statistics import median
from typing import NamedTuple

from exec_monitor.experience import Attempt, Reader
from exec_monitor.experience.executives.recoveries import RECOVERS, STEP_SUCCEEDED, TREE_SUCCEEDED
from exec_monitor.models.learning.history import ACTION_WINDOW


class Share(NamedTuple):
    """How many runs were followed by a success, of those whose sequel is known."""

    successes: int
    known: int


class TreeRecovery(NamedTuple):
    """The runs of one leaf as a recovery from the failure of another.

    `step` tells whether the failed step then got through, and `tree` whether the tree did.
    """

    leaf: str
    failed_leaf: str
    runs: int
    step: Share
    tree: Share
    median_seconds: float | None
    total_seconds: float


def tree_recoveries(store: Reader) -> list[TreeRecovery]:
    """Returns the recoveries among each leaf's latest attempts, the costliest first."""
    groups = defaultdict(list)
    for leaf in sorted(store.leaf_actions()):
        for attempt in store.recent(ACTION_WINDOW, action=leaf):
            if RECOVERS in attempt.context:
                groups[leaf, attempt.context[RECOVERS]].append(attempt)
    recoveries = [_summed(*names, runs) for names, runs in groups.items()]
    return sorted(recoveries, key=lambda recovery: -recovery.total_seconds)


def _summed(leaf: str, failed_leaf: str, runs: Sequence[Attempt]) -> TreeRecovery:
    def share(name: str) -> Share:
        known = [run.measurements[name] for run in runs if name in run.measurements]
        return Share(sum(map(bool, known)), len(known))

    seconds = [run.duration for run in runs if run.duration is not None]
    typical = median(seconds) if seconds else None
    shares = share(STEP_SUCCEEDED), share(TREE_SUCCEEDED)
    return TreeRecovery(leaf, failed_leaf, len(runs), *shares, typical, sum(seconds))
