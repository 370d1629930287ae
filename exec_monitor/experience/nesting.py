"""Recognises goals inside goals, such as the planning and the following within a navigation.

It goes by the attempts' times alone, when they are read. `nesting_evidence` says how.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

from exec_monitor.experience.attempt import TREE_LEAF, Attempt, Outcome
from exec_monitor.experience.executives.changes import Role
from exec_monitor.experience.nesting_evidence import Pair, nested_pairs
from exec_monitor.experience.reader import Reader
from exec_monitor.experience.timeline import Span, timelines

# A store is judged by its latest attempts, and by older stretches for actions that those lack.
SAMPLE, _STRETCH, _MAX_STRETCHES = 5_000, 500, 6
_RELEARN_GROWTH, _RELEARN_ATTEMPTS = 0.1, 1_000
MOSTLY, NEARLY_ALL = 0.5, 0.95


@dataclass
class Tally:
    """Counts one action's attempts, or their seconds: all that were seen, and the inner ones."""

    seen: float = 0.0
    inner: float = 0.0

    def outer_part(self, total: float, usual_share: float) -> float:
        """Returns how much of a store's total is not inner.

        What was not seen is taken to be like what was, or else to have the `usual_share` inside.
        """
        share = self.inner / self.seen if self.seen else usual_share
        unseen = (total - self.seen) * (1 - share) * (share < NEARLY_ALL)
        return min(max(self.seen - self.inner + unseen, 0.0), total)


@dataclass
class InnerAction:
    """Describes an action that runs inside others. `outers` counts its goals by their outer one."""

    outers: Counter[str] = field(default_factory=Counter)
    attempts: dict[Outcome, Tally] = field(default_factory=lambda: defaultdict(Tally))
    seconds: dict[Outcome, Tally] = field(default_factory=lambda: defaultdict(Tally))

    @property
    def share(self) -> float:
        """The share of its attempts that ran inside another goal."""
        return self.outers.total() / sum(tally.seen for tally in self.attempts.values())

    @property
    def outer(self) -> str:
        """The action that it most often runs inside."""
        return self.outers.most_common(1)[0][0]

    def outer_attempts(self, outcome: Outcome, total: int) -> int:
        """Returns how many of its `total` attempts with an outcome were sent by themselves."""
        return round(self.attempts.get(outcome, Tally()).outer_part(total, self.share))

    def outer_seconds(self, outcome: Outcome, total: float) -> float:
        """Returns how many of its `total` seconds with an outcome were in such attempts."""
        return round(self.seconds.get(outcome, Tally()).outer_part(total, self.share), 3)


@dataclass(frozen=True)
class Nesting:
    """Tells which actions run inside which, and so which goals do.

    `leaves` are the leaves of behaviour trees that count in no total. In a store with goals that is
    all of them, since they wrap goals or run inside them. Otherwise it is only the conditions.
    """

    pairs: frozenset[Pair] = frozenset()
    actions: Mapping[str, InnerAction] = field(default_factory=dict)
    leaves: frozenset[str] = frozenset()

    def is_inner(self, action: str) -> bool:
        """Tells whether an action mostly runs inside other goals, or is one of `leaves`."""
        return action in self.leaves or self._has_outer(action)

    def _has_outer(self, action: str) -> bool:
        return action in self.actions and self.actions[action].share > MOSTLY

    def inner_actions(self, action: str) -> frozenset[str]:
        """Returns the actions that run inside an action's goals, at any depth."""
        found = {action}
        while new := {inner for outer, inner in self.pairs if outer in found} - found:
            found |= new
        return frozenset(found - {action})

    def outer_actions(self, actions: Iterable[str]) -> list[str]:
        """Returns the actions, once each, with each inner one replaced by what it runs inside."""
        found = []
        for action in dict.fromkeys(actions):
            chain = [action]
            while self._has_outer(chain[-1]) and self.actions[chain[-1]].outer not in chain:
                chain.append(self.actions[chain[-1]].outer)
            found.append(chain[-1])
        return list(dict.fromkeys(found))

    def outer_goals(self, attempts: Iterable[Attempt]) -> dict[str, Attempt]:
        """Returns the goal that each inner goal ran directly inside, by the inner goal's id."""
        lines = timelines(attempts) if self.pairs else []
        links = (link for line in lines for link in _links(line, self.pairs))
        return {inner.attempt.id: outer.attempt for inner, outer in links if outer}

    def inner_goals(self, attempts: Sequence[Attempt]) -> dict[str, list[Attempt]]:
        """Returns the goals inside each outer goal, at any depth, by the outer goal's id."""
        outer_of, inside = self.outer_goals(attempts), defaultdict(list)
        for attempt in sorted(attempts, key=lambda attempt: attempt.start):
            goal = attempt
            while goal.id in outer_of:
                goal = outer_of[goal.id]
                inside[goal.id].append(attempt)
        return dict(inside)


def find_nesting(attempts: Iterable[Attempt]) -> Nesting:
    """Learns from attempts which actions run inside which."""
    return _learn(timelines(attempts), is_partial=False)


class NestingCache:
    """Learns a store's nesting from a sample of bounded size, and again once it has grown."""

    def __init__(self, store: Reader) -> None:
        self._store = store
        self._nesting, self._count = Nesting(), 0
        self._count_of_leaves = 0  # The store's count when its leaves were last looked up.
        self._all_leaves = frozenset[str]()

    def read(self) -> Nesting:
        """Returns the nesting of the store's actions."""
        with self._store.snapshot():
            count, old = self._store.extent().count, self._count
            if count != self._count_of_leaves:
                self._all_leaves, self._count_of_leaves = self._store.leaf_actions(), count
                if (leaves := self._uncounted_leaves()) != self._nesting.leaves:
                    self._nesting = replace(self._nesting, leaves=leaves)
            if abs(count - old) > min(_RELEARN_GROWTH * old, _RELEARN_ATTEMPTS):
                totals = self._goal_totals()
                lines = [line for stretch in self._sample(totals) for line in timelines(stretch)]
                learned = _learn(
                    lines, is_partial=sum(map(Counter.total, totals.values())) > SAMPLE
                )
                self._nesting, self._count = replace(learned, leaves=self._nesting.leaves), count
        return self._nesting

    def recent(self, limit: int) -> list[Attempt]:
        """Returns the latest attempts, oldest first, without those of the nesting's `leaves`."""
        leaves = self.read().leaves
        has_no_goals = leaves != self._all_leaves
        return [a for a in self._store.recent(limit, leaves=has_no_goals) if a.action not in leaves]

    def _goal_totals(self) -> dict[str, Counter[Outcome]]:
        return {a: each for a, each in self._store.totals().items() if a not in self._all_leaves}

    def _uncounted_leaves(self) -> frozenset[str]:
        if not self._all_leaves or self._goal_totals():
            return self._all_leaves
        latest = (each for a in self._all_leaves for each in self._store.recent(1, action=a))
        return frozenset(a.action for a in latest if a.context[TREE_LEAF] == Role.CONDITION.value)

    def _sample(self, totals: Mapping[str, Counter[Outcome]]) -> list[list[Attempt]]:
        store = self._store
        if len(totals) < 2:
            return []
        stretches = [store.recent(SAMPLE, leaves=False)]
        ids, actions = {a.id for a in stretches[0]}, {a.action for a in stretches[0]}
        for action in sorted(totals, key=lambda action: -totals[action].total()):
            if len(stretches) <= _MAX_STRETCHES and action not in actions:
                (last,) = store.recent(1, action=action)
                end = last.happened + (last.duration or 0.0)
                around = store.recent(_STRETCH, until=end, leaves=False)
                stretches.append([attempt for attempt in around if attempt.id not in ids])
                ids.update(attempt.id for attempt in around)
                actions.update(attempt.action for attempt in around)
        return stretches


def _learn(lines: Sequence[Sequence[Span]], *, is_partial: bool) -> Nesting:
    """Learns from timelines. Partial ones may begin with goals whose outer goal is cut off."""
    pairs = frozenset(nested_pairs(lines))
    actions = {inner: InnerAction() for _, inner in pairs}
    for line in lines if pairs else ():
        links = list(_links(line, pairs))
        first, outers = 0.0, [outer for _, outer in links if outer]
        if is_partial and outers:
            first = min(
                min(outer.start for outer in outers),
                line[0].start + max(outer.seconds for outer in outers),
            )
        for span, outer in links:
            if span.start >= first and (action := actions.get(span.action)):
                action.outers.update([outer.action] if outer else [])
                for tallies, amount in ((action.attempts, 1), (action.seconds, span.seconds)):
                    tally = tallies[span.attempt.outcome]
                    tally.seen += amount
                    tally.inner += amount * bool(outer)
    return Nesting(pairs, {name: action for name, action in actions.items() if action.outers})


def _links(line: Sequence[Span], pairs: frozenset[Pair]) -> Iterator[tuple[Span, Span | None]]:
    """Yields each goal with the goal that it ran directly inside, or None."""
    # Goals that had ended before the logger started have no duration, and go by their order.
    untimed: dict[str, Span] = {}
    for span in line:
        holders = span.holders
        untimed.pop(span.action, None)
        if span.attempt.duration is None:
            holders = [*holders, *reversed(untimed.values())]
            untimed[span.action] = span
        yield span, next((each for each in holders if (each.action, span.action) in pairs), None)
