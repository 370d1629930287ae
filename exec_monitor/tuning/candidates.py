"""Lists the settings that the log supports for each step, and says where it has too little.

A model answers for any setting, also far from what the robot has done. These rules keep the search
to settings whose effect the log has shown.
"""

import math
import re
from collections.abc import Callable, Collection, Iterator, Sequence
from itertools import groupby, islice, permutations

import numpy as np

from exec_monitor.common.wording import counted, span
from exec_monitor.domain.task import (
    Act,
    Block,
    Node,
    StepLocation,
    acts_in,
    children,
    nominal_acts,
    walk,
)
from exec_monitor.models.distribution import wilson_interval
from exec_monitor.tuning.evidence import Evidence, retries_at
from exec_monitor.tuning.steps import RETRIES, TaskStep

MIN_ATTEMPTS = 20
MIN_SLOW = 3  # How many attempts must show what happens after a timeout.
MIN_RETRIES = 5
MAX_ATTEMPTS = 10
# A timeout is at least MARGIN times the duration that the share TAIL of successes stay within.
TAIL, MARGIN = 0.98, 1.2
# Retries work if their chance is surely above the first, and are futile if surely below the second.
WORKING, FUTILE = 0.1, 0.25
_TIMEOUT_FACTORS = (3.0, 2.0, 1.5, 1.25, 1.0)
_GENEROUS_FACTOR = 1.5
_MAX_ORDERS = 24
_INSTANT_SECONDS = 0.1
_CHECK_NAME = re.compile(r"(?i:is|has|are|can|check|would|should)(?![a-z])")
_OPTION_KINDS = ("", "action", "script", "steps", "timeout", "retry", "Sequence", "Timeout")


class Candidates:
    """Gives each step's possible settings, the smallest change first, and collects `notes`."""

    def __init__(
        self,
        steps: Sequence[TaskStep],
        evidence: Callable[[Act], Evidence],
        is_logged_condition: Callable[[Act], bool],
        guarded: Collection[StepLocation],
    ) -> None:
        """`guarded` are the nodes that run only if a script says so, as with `_skipIf`."""
        self._guarded = guarded
        self.notes: list[str] = []
        self.lacks_evidence = False
        # The calls that have no timeout and no shown need of one, each with a generous one.
        self.unlimited: dict[str, float] = {}
        self._evidence = evidence
        self._is_logged_condition = is_logged_condition
        self._conditions = {
            x.node for each in steps if each.written.is_condition for x in each.uses
        }

    def timeouts(self, step: TaskStep) -> list[float]:
        """Returns timeouts that are clear of the successes' tail, and that the log shows to pay."""
        if step.written.kind != "action" or not self._is_tunable(step):
            return []
        acts, logs = step.acts, self._logs(step.acts)
        may_stop = all(use.is_interruptible for use in step.uses)
        if not (may_stop and all(act.action.is_interruptible for act in acts)):
            return []
        if (fewest := min(len(log.successes) for log in logs)) < MIN_ATTEMPTS:
            have = f"{fewest} of the {MIN_ATTEMPTS} timed successes"
            self._lack(f"{acts[0].call} has {have} that a timeout needs.")
            return []
        shortest = MARGIN * max(np.quantile(x.successes, TAIL, method="higher") for x in logs)
        values = [_round_up(max(shortest, 1.0) * factor) for factor in _TIMEOUT_FACTORS]
        present, ceiling = acts[0].time_limit or math.inf, acts[0].action.binding.timeout
        if sum(int(np.sum(log.successes > present)) for log in logs) >= MIN_SLOW:
            return [x for x in reversed(values) if present < x <= (ceiling or math.inf)]
        if values[-1] > present and (cut := sum(x.timed_out(present) for x in logs)) >= MIN_SLOW:
            self._lack(
                f"{acts[0].call} met its timeout {cut:,} times, and successes come close to it. "
                "Try a longer one for a while, to see whether those attempts would work."
            )
        if step.written.must_end_itself and not acts[0].timeout:
            return []
        slow = [sum(log.slow_failures(x, present) for log in logs) for x in values]
        if slow[-1] < MIN_SLOW and math.isinf(present):
            self.unlimited[str(acts[0].call)] = _round_up(values[-1] * _GENEROUS_FACTOR)
        if 0 < slow[-1] < MIN_SLOW and values[-1] < present:
            self._lack(
                f"{acts[0].call} has {counted(slow[-1], 'failure')} after {span(values[-1])}, "
                f"and a timeout needs {MIN_SLOW}."
            )
        return [
            value
            for value, count in zip(values, slow, strict=True)
            if value < present and count >= MIN_SLOW and any(_pays(x, value, present) for x in logs)
        ]

    def attempts(self, step: TaskStep) -> list[int]:
        """Returns more attempts as far as retries have worked, and fewer where they have not."""
        written, acts = step.written, step.acts
        is_call = written.kind == "action"
        if written.options or not acts or not self._is_tunable(step):
            return []
        # Under two retries, the failures in a row are not those that one of them counts.
        is_nested = any(
            use.retries or any(x.site.kind in RETRIES for x in walk(use.body)) for use in step.uses
        )
        if is_call and is_nested:
            return []
        present, logs = written.attempts, self._logs([x for x in acts if not _is_stated(x)])
        more = []
        for count in range(int(min(present, MAX_ATTEMPTS)) + 1, MAX_ATTEMPTS + 1):
            if is_nested or (logs and not _do_work(*retries_at(logs, count - 1, count - 1))):
                break
            more.append(count)
        counts = range(int(min(present - 1, MAX_ATTEMPTS)), written.fewest_attempts - 1, -1)
        fewer = [n for n in counts if _are_futile(*retries_at(logs, n, math.inf))]
        worked, made = retries_at(logs, 1, math.inf)
        name = name_of(step.uses[0].node)
        if made < MIN_RETRIES and any(not x.succeeded for log in logs for x in log.decided):
            self._lack(f"{name} was retried {counted(made, 'time')}, too few to count on retries.")
        elif _are_futile(worked, made):
            self.notes.append(f"Retries of {name} seldom work: {worked:,} of {made:,} did.")
        return more + fewer

    def orders(self, step: TaskStep) -> Iterator[tuple[int, ...]]:
        """Yields new orders of a fallback, in which no option passes one that must stay."""
        count = step.written.options
        uses = [children(use.node) for use in step.uses]
        # The model knows how often a recovery ends well, but not whether it then helps.
        if any(x.is_remedy or not x.is_plain for x in step.uses) or {*map(len, uses)} != {count}:
            return
        movable = [all(self._is_movable(options[i]) for options in uses) for i in range(count)]
        for is_movable, group in groupby(range(count), key=movable.__getitem__):
            run = tuple(group)
            if not is_movable or len(run) < 2:
                continue
            passes = {
                (early, late): all(self._may_pass(x[late], x[early]) for x in uses)
                for early in run
                for late in run
                if early < late
            }
            for order in islice(_orders_of(run), _MAX_ORDERS):
                if all(passes.get((b, a), True) for i, a in enumerate(order) for b in order[i:]):
                    yield (*range(run[0]), *order, *range(run[-1] + 1, count))

    def _is_tunable(self, step: TaskStep) -> bool:
        is_check = step.written.kind == "action" and any(map(self._is_check, step.acts))
        return not is_check and all(use.is_plain for use in step.uses)

    def _is_check(self, act: Act) -> bool:
        """Returns whether a call may be a condition, which fails only to say no."""
        if act in self._conditions or self._is_logged_condition(act):
            return True
        seconds = self._evidence(act).successes
        usual = np.median(seconds) if len(seconds) else act.action.prior.duration or math.inf
        return bool(usual < _INSTANT_SECONDS or _CHECK_NAME.match(act.call.name))

    def _is_movable(self, option: Node) -> bool:
        """Returns whether an option only acts: nothing in it tests, waits or guards."""
        for node in walk(option):
            if isinstance(node, Act):
                if all(node.action.pre.disjuncts) or self._is_check(node):
                    return False
            elif node.site.kind not in (*_OPTION_KINDS, *RETRIES) or not children(node):
                return False
            if node.site in self._guarded:
                return False
            if isinstance(node, Block) and node.pre and all(node.pre.test.disjuncts):
                return False
        return True

    def _may_pass(self, late: Node, early: Node) -> bool:
        """Returns whether one option does the same job as an earlier one, and without it."""
        own, other = acts_in(late), acts_in(early)
        if {x.call for x in own} & {x.call for x in other} or _effects(own) != _effects(other):
            return False
        for act in (x for x in (*own, *other) if not _is_stated(x)):
            if (count := len(self._evidence(act).decided)) < MIN_ATTEMPTS:
                have = f"{count} of the {MIN_ATTEMPTS} attempts"
                self._lack(f"{act.call} has {have} that a new order needs.")
                return False
        apart = self._evidence(own[0]).attempts_apart_from(self._logs(other))
        if apart < MIN_ATTEMPTS / 2 and not _is_stated(own[0]):
            self._lack(
                f"{own[0].call} has run almost only after {name_of(early)} failed, which does not "
                f"show how it does in first place. Run it first {MIN_ATTEMPTS // 2} times."
            )
            return False
        return True

    def _logs(self, acts: Sequence[Act]) -> list[Evidence]:
        return list(dict.fromkeys(map(self._evidence, acts)))

    def _lack(self, note: str) -> None:
        self.lacks_evidence = True
        self.notes.append(note)


def name_of(node: Node) -> str:
    """Returns a node's own name, or else the calls that it makes if all goes well."""
    own = node.site.label or node.site.call
    return str(own or "; ".join(str(act.call) for act in nominal_acts(node)) or node.site.name)


def _orders_of(run: tuple[int, ...]) -> Iterator[tuple[int, ...]]:
    """Yields the orders that bring one option to the front, and then all the other new ones."""
    fronts = [(first, *(x for x in run if x != first)) for first in run]
    yield from fronts[1:]
    yield from (order for order in permutations(run) if order not in fronts)


def _effects(acts: Sequence[Act]) -> set[object]:
    return {x for act in acts for group in act.success for change in group for x in change.literals}


def _is_stated(act: Act) -> bool:
    """Returns whether the domain file fixes the action's chance, whatever the log shows."""
    return act.action.prior.success is not None and math.isinf(act.action.prior.weight)


def _pays(log: Evidence, timeout: float, present: float) -> bool:
    return bool(np.quantile(log.timeout_gains(timeout, present), 0.05) > 0)


def _do_work(worked: int, made: int) -> bool:
    return made >= MIN_RETRIES and wilson_interval(worked, made)[0] > WORKING


def _are_futile(worked: int, made: int) -> bool:
    return wilson_interval(worked, made)[1] < FUTILE


def _round_up(seconds: float) -> float:
    """Rounds up to two significant digits."""
    unit = 10.0 ** (math.floor(math.log10(seconds)) - 1)
    return round(math.ceil(seconds / unit - 1e-9) * unit, 1)
