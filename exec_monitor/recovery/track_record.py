"""How recoveries have gone, against what the assessor expected of them."""

from collections.abc import Sequence

from exec_monitor.domain.calls import Call
from exec_monitor.experience.events import Recovery
from exec_monitor.recovery.options import ASK, NEXT_GOAL, REDO, REPLAN, RETRY

# Until the robot's own record says otherwise. On a real log, 81% of attempts succeed and 7% of
# immediate retries; a slip of the fingers repeats far less than a blocked corridor does.
_PRIOR_RATIOS = {RETRY: 0.3, REDO: 0.7, REPLAN: 0.7, NEXT_GOAL: 1.0, ASK: 0.5}
_PRIOR_WEIGHT = 3.0


def ratio(recoveries: Sequence[Recovery], kind: str, step: Call | None) -> float:
    """Successes over those expected, after this action, shrunk to that after any other."""
    estimate = _PRIOR_RATIOS[kind]
    alike = [recovery for recovery in recoveries if recovery.kind == kind]
    for is_own in (False, True):
        seen = [r for r in alike if (r.step.partition("(")[0] == (step and step.name)) == is_own]
        successes, expected = sum(r.succeeded for r in seen), sum(r.assessed for r in seen)
        estimate = min((successes + _PRIOR_WEIGHT * estimate) / (expected + _PRIOR_WEIGHT), 1.0)
    return estimate
