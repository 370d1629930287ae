"""A cache of ground plans, so that each is expanded once and can then start from any state."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

from exec_monitor.domain import Domain
from exec_monitor.domain.bookmarks import Bookmark
from exec_monitor.domain.calls import Call
from exec_monitor.domain.grounding import ground
from exec_monitor.domain.task import Task, can_start, facts_read

_MAX_PLANS = 5_000


class GroundPlans:
    """Caches the ground trees of one domain's plans."""

    def __init__(self, domain: Domain) -> None:
        @lru_cache(_MAX_PLANS)
        def ground_with_facts_read(plan: str) -> tuple[Task, int]:
            task = ground(plan, domain)
            return task, facts_read(task.root)

        self._ground_with_facts_read = ground_with_facts_read

    def whole(self, plan: str, facts: frozenset[Call]) -> Task:
        """Returns the plan as a task with all its facts, whether it can start or not."""
        task, _ = self._ground_with_facts_read(plan)
        return replace(task, initial=task.facts.bits_of(facts))

    def starting(
        self,
        plan: str,
        facts: frozenset[Call],
        entry: tuple[int, ...] | None,
        bookmarks: Sequence[Bookmark] = (),
    ) -> Task | None:
        """Returns the plan as a task that starts from these facts, at the step `entry`.

        With no `entry`, the task starts at its beginning, and the result is None if its
        preconditions do not hold. Facts that the plan never reads are left out.
        """
        task, relevant = self._ground_with_facts_read(plan)
        initial = task.facts.bits_of(facts) & relevant
        if entry is None and not can_start(task.root, initial):
            return None
        ended = {each.path for each in bookmarks if each.succeeded is not None}
        marked = {
            replace(task, entry=each.path).node_at_entry(): each
            for each in bookmarks
            if ended.isdisjoint(each.path[:depth] for depth in range(len(each.path)))
        }
        return Task(task.root, task.facts, initial, entry or (), bookmarks=marked)
