"""Keeps what has been learned from a store up to date, by reading only what is new."""

from collections import Counter, defaultdict, deque
from collections.abc import Iterable, Iterator, Sequence

from exec_monitor.domain import Domain
from exec_monitor.experience import Attempt, Outcome, Reader
from exec_monitor.experience.attempt import STREAK, TREE_LEAF, streak_after
from exec_monitor.experience.nesting import NestingCache
from exec_monitor.experience.peers import PeerRecord
from exec_monitor.models.drift import DRIFT_WINDOW, drift_warnings
from exec_monitor.models.learning.duration_log import CALL_WINDOW
from exec_monitor.models.learning.history import ACTION_WINDOW, ActionHistory
from exec_monitor.models.learning.learner import ROBOT_WINDOW, Learner
from exec_monitor.models.learning.streaks import STREAK_WINDOW, StreakRates
from exec_monitor.models.model import OutcomeModel
from exec_monitor.models.observation import (
    ContextKey,
    Observation,
    call_key,
    in_order_of_ending,
    observe,
)

# Attempts are stored as they end, so a long one may come after others that began later.
_MAX_LATENESS = 3_600.0
_MAX_LOOKED_UP = 1_000


class ModelCache:
    """Holds what has been learned from one store, as it was at the last `refresh`.

    `learner` is trained on a bounded part of the store. Besides the default model, it serves what
    is the same for every model: drift warnings, counts of evidence and the fleet's durations.
    """

    def __init__(self, store: Reader, domain: Domain) -> None:
        self.store = store
        self.domain = domain
        self.learner = Learner()
        self.nesting = NestingCache(store)
        self.totals: dict[str, Counter[Outcome]] = {}
        self.latest_actions: deque[str] = deque(maxlen=DRIFT_WINDOW)
        self.peers: dict[str, PeerRecord] = {}
        self._peers_time: float | None = None
        self._count = 0
        self._last_number = 0
        self._latest_start = 0.0
        self._recent: dict[str, deque[Attempt]] = {}
        self._looked_up: set[tuple[str, tuple[str, ...]]] = set()  # Calls, by their arguments.
        self._models: dict[type[OutcomeModel], OutcomeModel] = {}

    def refresh(self) -> set[str]:
        """Learns what has been stored since the last call, and returns the actions that changed."""
        count, last_number, peers_time = self.store.extent()
        changed = set[str]()
        if peers_time != self._peers_time:
            peers = self.store.peer_records()
            changed |= {*self.peers, *peers}
            self.peers, self._peers_time = peers, peers_time
        if (count, last_number) != (self._count, self._last_number):
            changed |= self._learn_new_attempts(count)
            self._count, self._last_number = count, last_number
            self._looked_up = {call for call in self._looked_up if call[0] not in changed}
        return changed

    def trained_model(self, model_class: type[OutcomeModel]) -> OutcomeModel:
        """Returns a model that has learned the whole store, and that `refresh` keeps up to date."""
        if model_class not in self._models:
            model = model_class()
            for observation in in_order_of_ending(self.store.attempts(), self.domain):
                model.learn(observation)
            self._models[model_class] = model
        return self._models[model_class]

    def recent_attempts(self, action: str) -> Sequence[Attempt]:
        """Returns the action's latest attempts.

        If the learner has not seen them all, its history of the action is rebuilt from these and
        from the totals of the older ones.
        """
        if action not in self._recent:
            recent = self.store.recent(ACTION_WINDOW, action=action, up_to=self._last_number)
            self._recent[action] = deque(recent, maxlen=ACTION_WINDOW)
            if self.learner.actions[action].learned < len(recent):
                older = _counts(self._outcomes_before(action, recent))
                self.learner.actions[action] = self._history_of(recent, older)
        return self._recent[action]

    def outcomes(self, action: str) -> Counter[Outcome]:
        """Counts the action's outcomes as steps, so that a timeout is a failure."""
        recent = Counter(
            observe(attempt, self.domain).outcome for attempt in self.recent_attempts(action)
        )
        return recent + self._outcomes_before(action, self.recent_attempts(action))

    def history(self, action: str, arguments: tuple[str, ...]) -> ActionHistory:
        """Returns the action's history, reaching further back for a call that has become rare."""
        is_truncated = len(self.recent_attempts(action)) == ACTION_WINDOW
        history = self.learner.actions[action]
        if arguments and is_truncated and (action, arguments) not in self._looked_up:
            if len(self._looked_up) > _MAX_LOOKED_UP:
                self._looked_up.clear()
            self._looked_up.add((action, arguments))
            for call, observations in self._stored_calls(action, arguments).items():
                self.learner.relearn_call(history, call, observations)
        return history

    def is_leaf(self, action: str) -> bool:
        """Returns whether the action's latest attempt is from a tree's log."""
        return bool(recent := self.recent_attempts(action)) and recent[-1].is_leaf

    def is_condition(self, action: str) -> bool:
        """Returns whether a tree's log shows it to be a condition, which fails only to say no."""
        return self.is_leaf(action) and self._recent[action][-1].context[TREE_LEAF] == "condition"

    def streak_rates(self, action: str) -> StreakRates:
        """Returns the rates of a leaf, or of an inner goal. They are empty for any other action."""
        streaks: Iterable[tuple[Attempt, float | None]] = ()
        if self.is_leaf(action):
            attempts = self.store.recent(STREAK_WINDOW, action=action, up_to=self._last_number)
            streaks = ((attempt, attempt.measurements.get(STREAK)) for attempt in attempts)
        elif (nesting := self.nesting.read()).is_inner(action):
            # With no log of the tree, each outer goal is taken for one of its runs.
            goals = self.store.recent(STREAK_WINDOW, leaves=False, up_to=self._last_number)
            runs = (
                [x for x in run if x.action == action]
                for run in nesting.inner_goals(goals).values()
            )
            streaks = (each for run in runs for each in _with_streaks(run))
        observed = (
            (observe(x, self.domain), streak) for x, streak in streaks if streak is not None
        )
        return StreakRates(
            (call_key(each.context_key), int(streak), each.succeeded)
            for each, streak in observed
            if each.outcome.is_decided
        )

    def peer_history(self, action: str) -> ActionHistory:
        """Returns a history of the action's latest attempts on the fleet's other robots."""
        return self._history_of(self.store.peer_attempts(action))

    def warnings(self, action: str) -> list[str]:
        """Returns warnings that the action has drifted, or goes worse than on the other robots."""
        self.recent_attempts(action)
        warnings = list(drift_warnings(action, self.learner.actions[action]))
        if peers := self.peers.get(action):
            own = self.totals.get(action, Counter())
            warnings.append(peers.warning(action, own[Outcome.SUCCEEDED], own[Outcome.FAILED]))
        return list(filter(None, warnings))

    def _learn_new_attempts(self, count: int) -> set[str]:
        self.totals = self.store.totals()
        new = self.store.added_after(self._last_number, ROBOT_WINDOW) if self._count else []
        # False if older attempts were imported, very many came, or some were deleted.
        is_continuation = len(new) == count - self._count and all(
            attempt.happened >= self._latest_start - _MAX_LATENESS for attempt in new
        )
        changed = {attempt.action for attempt in new}
        if not is_continuation:
            changed |= {*self._recent, *self.totals}
            new = self.store.recent(ROBOT_WINDOW, leaves=False)
            self.learner = Learner(self._counts_before(new))
            self._recent, self._models, self._latest_start = {}, {}, 0.0
        # A tree's leaves may repeat its goals, so each is learned apart, in `recent_attempts`.
        for leaf in {attempt.action for attempt in new if attempt.is_leaf}:
            self._recent.pop(leaf, None)
            self.learner.actions.pop(leaf, None)
        for observation in in_order_of_ending([a for a in new if not a.is_leaf], self.domain):
            self.learner.learn(observation)
        for observation in in_order_of_ending(new, self.domain) if self._models else ():
            for model in self._models.values():
                model.learn(observation)
        for attempt in new:
            self.latest_actions.append(attempt.action)
            self._latest_start = max(self._latest_start, attempt.happened)
            if attempt.action in self._recent:
                self._recent[attempt.action].append(attempt)
        return changed

    def _stored_calls(
        self, action: str, arguments: tuple[str, ...]
    ) -> dict[ContextKey, list[Observation]]:
        """Returns the latest attempts that have these arguments, in any order, by their call."""
        attempts = self.store.recent(
            CALL_WINDOW, action=action, arguments=arguments, up_to=self._last_number
        )
        calls = defaultdict(list)
        for observation in in_order_of_ending(attempts, self.domain):
            if call := call_key(observation.context_key):
                calls[call].append(observation)
        return calls

    def _history_of(
        self, attempts: Iterable[Attempt], older: tuple[int, int] = (0, 0)
    ) -> ActionHistory:
        return self.learner.separate_history(in_order_of_ending(attempts, self.domain), older)

    def _counts_before(self, recent: Sequence[Attempt]) -> dict[str, tuple[int, int]]:
        """Returns each action's successes and decided attempts before these."""
        by_action: dict[str, list[Attempt]] = {action: [] for action in self.totals}
        for attempt in recent:
            by_action[attempt.action].append(attempt)
        goals = by_action.keys() - self.store.leaf_actions()
        return {a: _counts(self._outcomes_before(a, by_action[a])) for a in by_action if a in goals}

    def _outcomes_before(self, action: str, recent: Sequence[Attempt]) -> Counter[Outcome]:
        """Estimates the outcomes, as steps, of the attempts that are known only from the totals.

        Their stored outcomes are reinterpreted in the same proportions as those of `recent`.
        """
        stored = Counter(attempt.outcome for attempt in recent)
        older = self.totals.get(action, Counter()) - stored
        pairs = Counter((a.outcome, observe(a, self.domain).outcome) for a in recent if older)
        outcomes = older.copy()
        for (outcome, as_step), count in pairs.items():
            moved = older[outcome] * count // stored[outcome]
            outcomes[outcome] -= moved
            outcomes[as_step] += moved
        return +outcomes


def _with_streaks(run: Iterable[Attempt]) -> Iterator[tuple[Attempt, int]]:
    """Yields the attempts of one action in one run, each with its `STREAK`."""
    streak = 0
    for attempt in run:
        yield attempt, streak
        streak = streak_after(streak, attempt.outcome)


def _counts(outcomes: Counter[Outcome]) -> tuple[int, int]:
    return outcomes[Outcome.SUCCEEDED], outcomes[Outcome.SUCCEEDED] + outcomes[Outcome.FAILED]
