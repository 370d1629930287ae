"""The learned model of one store, kept up to date by reading a bounded part of it."""

from collections import Counter, deque
from collections.abc import Sequence

from exec_monitor.domain import Domain
from exec_monitor.experience import Attempt, Outcome, Reader
from exec_monitor.experience.peers import PeerRecord
from exec_monitor.models.drift_warnings import NEWS_FOR, drift_warnings
from exec_monitor.models.learner import ACTION_WINDOW, COMMON_WINDOW, ActionHistory, Learner
from exec_monitor.models.timeline import in_order_of_ending
from exec_monitor.models.traits import observe

# Attempts are stored as they end, so a long one may come after others that began later.
_MAX_LATENESS = 3_600.0
_CALL_WINDOW = 60


class ModelCache:
    """It knows the store as it was at the last `refresh`."""

    def __init__(self, store: Reader, domain: Domain) -> None:
        self.store = store
        self.domain = domain
        self.learner = Learner()
        self.totals: dict[str, Counter[Outcome]] = {}
        self.latest_actions: deque[str] = deque(maxlen=NEWS_FOR)
        self.peers: dict[str, PeerRecord] = {}
        self._peers_time: float | None = None
        self._count = 0
        self._last_number = 0
        self._latest = 0.0
        self._is_all_learned = True
        self._studied: dict[str, deque[Attempt]] = {}

    def refresh(self) -> set[str]:
        """Learns what has been stored since the last call. Returns the actions that it changed."""
        count, last_number, peers_time = self.store.extent()
        changed = set[str]()
        if peers_time != self._peers_time:
            changed, self.peers, self._peers_time = (
                {*self.peers},
                self.store.peer_records(),
                peers_time,
            )
            changed |= self.peers.keys()
        if (count, last_number) == (self._count, self._last_number):
            return changed
        self.totals = self.store.totals()
        new = self.store.added_after(self._last_number, COMMON_WINDOW) if self._count else []
        is_continuation = len(new) == count - self._count and all(
            attempt.happened >= self._latest - _MAX_LATENESS for attempt in new
        )
        changed |= {attempt.action for attempt in new}
        if not is_continuation:  # An import of older attempts, a flood, or a deletion.
            changed |= {*self._studied, *self.totals}
            new = self.store.recent(COMMON_WINDOW)
            self.learner, self._studied, self._latest = Learner(self._counts_before(new)), {}, 0.0
            self._is_all_learned = len(new) == count
        for seen in in_order_of_ending(observe(attempt, self.domain) for attempt in new):
            self.learner.learn(seen)
        for attempt in new:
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
                history = ActionHistory(*_counts(self._outcomes_before(action, recent)))
                self.learner.actions[action] = self.learner.taught(
                    history, (observe(a, self.domain) for a in recent)
                )
        return self._studied[action]

    def outcomes(self, action: str) -> Counter[Outcome]:
        """How often the action has ended each way as a step, where a timeout is a failure."""
        recent = Counter(observe(attempt, self.domain).outcome for attempt in self.study(action))
        return recent + self._outcomes_before(action, self.study(action))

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

    def peer_history(self, action: str) -> ActionHistory:
        """From the latest attempts of the fleet's other robots."""
        attempts = self.store.peer_attempts(action)
        return self.learner.taught(ActionHistory(), (observe(a, self.domain) for a in attempts))

    def peer_warning(self, action: str) -> str:
        """Empty unless the robot is worse at the action than its peers."""
        own, peers = self.totals.get(action, Counter()), self.peers.get(action)
        return peers.warning(action, own[Outcome.SUCCEEDED], own[Outcome.FAILED]) if peers else ""

    def drift(self, action: str) -> list[str]:
        """Warnings that the action has lately changed."""
        self.study(action)
        return list(drift_warnings(action, list(self.learner.actions[action].decided)))

    def _counts_before(self, recent: Sequence[Attempt]) -> dict[str, tuple[int, int]]:
        """Each action's successes and decided attempts before these."""
        by_action: dict[str, list[Attempt]] = {action: [] for action in self.totals}
        for attempt in recent:
            by_action[attempt.action].append(attempt)
        return {a: _counts(self._outcomes_before(a, own)) for a, own in by_action.items()}

    def _outcomes_before(self, action: str, recent: Sequence[Attempt]) -> Counter[Outcome]:
        """Of the attempts that only the totals count. They fail as steps as the latest ones do."""
        stored = Counter(attempt.outcome for attempt in recent)
        older = self.totals.get(action, Counter()) - stored
        read_as = Counter((a.outcome, observe(a, self.domain).outcome) for a in recent if older)
        outcomes = older.copy()
        for (outcome, as_step), count in read_as.items():
            moved = older[outcome] * count // stored[outcome]
            outcomes[outcome] -= moved
            outcomes[as_step] += moved
        return +outcomes


def _counts(outcomes: Counter[Outcome]) -> tuple[int, int]:
    return outcomes[Outcome.SUCCEEDED], outcomes[Outcome.SUCCEEDED] + outcomes[Outcome.FAILED]
