"""The plan-switching algorithm of Ziparo et al. (2010).

`PlanMonitor.tick` is one pass of the paper's loop. It computes the utilities (equation 4), calls
`select_plan`, and then decides whether the switch should wait. See docs/methods/switching.md.
"""

from collections.abc import Sequence


def select_plan(
    executable: Sequence[int], current: int, utility: Sequence[float], switch_cost: Sequence[float]
) -> int:
    """Returns the plan to run, as in lines 5 to 9 of Algorithm 1.

    A plan is an index into `utility` and `switch_cost`. The paper ranks the other plans by utility
    alone. We rank them net of the switch cost, so that a costly one cannot hide a better choice.
    """
    others = [plan for plan in executable if plan != current]
    best = max(others, key=lambda plan: utility[plan] - switch_cost[plan], default=current)
    if utility[best] - switch_cost[best] > utility[current]:
        return best
    return current
