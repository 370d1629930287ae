"""The learned model of one store, kept up to date by reading a bounded part of it."""

from collections import Counter, deque
from collections.abc import Sequence

from exec_monitor.domain import Domain
from exec_monitor.experience import Attempt, Outcome, Store
from exec_monitor.models.drift_warnings import NEWS_FOR, drift_warnings
from exec_monitor.models.learner import ACTION_WINDOW, COMMON_WINDOW, ActionHistory, Learner
from exec_monitor.models.traits import observe

# Attempts are stored as they end, so a long one may come after others that began later.
_MAX_LATENESS = 3_600.0
_CALL_WINDOW = 60


class Knowledge:
    """It knows the store as it was at the last `refresh`."""

    def __init__(self, store: Store, domain: Domain) -> None:
        self.store = store
        self.domain = domain
        self.learner = Learner()
        self.totals: dict[str, Counter[Outcome]] = {}
        self.latest_actions: deque[str] = deque(maxlen=NEWS_FOR)
        self._count = 0
        self._last_number = 0
        self._latest = 0.0
        self._is_all_learned = True
        self._studied: dict[str, deque[Attempt]] = {}

    def refresh(self) -> set[str]:
        """Learns what has been stored since the last call. Returns the actions that it changed."""
        count, last_number = self.store.extent()
        if (count, last_number) == (self._count, self._last_number):
            return set()
        self.totals = self.store.totals()
        new = self.store.added_after(self._last_number, COMMON_WINDOW) if self._count else []
        is_continuation = len(new) == count - self._count and all(
            attempt.happened >= self._latest - _MAX_LATENESS for attempt in new
        )
        changed = {attempt.action for attempt in new}
        if not is_continuation:  # An import of older attempts, a flood, or a deletion.
            changed |= {*self._studied, *self.totals}
            new = self.store.recent(COMMON_WINDOW)
            self.learner, self._studied, self._latest = Learner(), {}, 0.0
            self._is_all_learned = len(new) == count
        for attempt in new:
            self.learner.learn(observe(attempt, self.domain))
            self.latest_actions.append(attempt.action)
            self._latest = max(self._latest, attempt.happened)
            if attempt.action in self._studied:
                self._studied[attempt.action].append(attempt)
        self._count, self._last_number = count, last_number
        return changed

    def study(self, action: str) -> Sequence[Attempt]:
        """The action's latest attempts. The learner gets them, and the totals of the rest."""
        if action not in self._studied:
            recent = self.store.recent(ACTION_WINDOW, action=action, up_to=self._last_number)
            self._studied[action] = deque(recent, maxlen=ACTION_WINDOW)
            if not self._is_all_learned:
                older = self.totals.get(action, Counter()) - Counter(a.outcome for a in recent)
                successes = older[Outcome.SUCCEEDED]
                history = ActionHistory(successes, successes + older[Outcome.FAILED])
                self.learner.actions[action] = self.learner.taught(
                    history, (observe(a, self.domain) for a in recent)
                )
        return self._studied[action]

    def history(self, action: str, arguments: Sequence[str]) -> ActionHistory:
        """The action's history, reaching further back for a call that has become rare."""
        recent = self.study(action)
        shared = self.learner.actions[action]
        wanted = sorted(arguments)
        own = sum(sorted(attempt.arguments.values()) == wanted for attempt in recent)
        if not arguments or len(recent) < ACTION_WINDOW or own >= _CALL_WINDOW:
            return shared
        older = self.store.recent(
            _CALL_WINDOW, action=action, arguments=arguments, up_to=self._last_number
        )
        if len(older) <= own:
            return shared
        merged = {attempt.id: attempt for attempt in (*older, *list(recent)[_CALL_WINDOW:])}
        in_order = sorted(merged.values(), key=lambda attempt: attempt.happened)
        return self.learner.taught(ActionHistory(), (observe(a, self.domain) for a in in_order))

    def drift(self, action: str) -> list[str]:
        """Warnings that the action has lately changed."""
        self.study(action)
        return list(drift_warnings(action, list(self.learner.actions[action].decided)))
