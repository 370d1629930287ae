"""Plans, each grounded once and then started from any state."""

from functools import lru_cache

from exec_monitor.domain import Domain
from exec_monitor.domain.calls import Call
from exec_monitor.domain.grounding import ground
from exec_monitor.domain.task import Task, can_start, facts_read

_MAX_PLANS = 5_000


class GroundPlans:
    """The ground trees of one domain's plans."""

    def __init__(self, domain: Domain) -> None:
        @lru_cache(_MAX_PLANS)
        def grounded(plan: str) -> tuple[Task, int]:
            task = ground(plan, domain)
            return task, facts_read(task.root)

        self._grounded = grounded

    def starting(
        self, plan: str, facts: frozenset[Call], entry: tuple[int, ...] | None
    ) -> Task | None:
        """The plan with the facts that it reads. With no `entry`, None if it cannot start now."""
        task, read = self._grounded(plan)
        initial = task.facts.bits_of(facts) & read
        if entry is None and not can_start(task.root, initial):
            return None
        return Task(task.root, task.facts, initial, entry or ())
