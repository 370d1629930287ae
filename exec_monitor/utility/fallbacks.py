"""Looks ahead over the listed plans of a task, so that each gets credit for its fallbacks."""

from collections.abc import Hashable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from exec_monitor.assessment import AssessmentError
from exec_monitor.assessment.chain import Chain, ChainState, Detail, Edge
from exec_monitor.assessment.instructions import ChainTooLargeError
from exec_monitor.assessment.places.itinerary import Itinerary
from exec_monitor.assessment.solution import RunEnding
from exec_monitor.assessment.step_probabilities import StepProbabilities
from exec_monitor.domain.calls import Call, parse_task
from exec_monitor.domain.goals import Plan
from exec_monitor.domain.grounding import ground
from exec_monitor.domain.task import Act, Block, Node, StepLocation, Task, can_start, children, walk
from exec_monitor.models.distribution import Distribution
from exec_monitor.models.model import MAX_STREAK, EarlierSteps
from exec_monitor.models.time_left import TimeLeft
from exec_monitor.utility.entries import join_entries, may_retry
from exec_monitor.utility.induction import Choice, Ending
from exec_monitor.utility.learned import LearnedModel, SuccessCurve
from exec_monitor.utility.look_ahead import (
    LookAhead,
    Option,
    Staying,
    Succeeded,
    endings_of,
    retry_times,
)
from exec_monitor.utility.situation import Entry, FailedStep, TaskSituation

MAX_PLANS = 8
_MAX_STATES = 500  # Of one plan. A larger one gets no credit for what follows its failure.
_MAX_NEW_CHAINS = 60  # For one answer. What lies further ahead than those gets no credit.
_INSTANT = Distribution.exactly(0.0)


class _History(NamedTuple):
    """What limits the later choices: the plans that are closed, and the steps that have failed.

    Only the failures of plans with retries are kept. `depth` counts those that are only imagined.
    """

    closed: frozenset[int]
    failed: tuple[FailedStep, ...]
    depth: int = 0


class _Deciding(NamedTuple):
    """No plan runs. `failure` is the step that has just failed, and `left` a plan just given up."""

    facts: int
    history: _History
    failure: FailedStep | None = None
    left: int | None = None


class _Starting(NamedTuple):
    """A plan begins at a step. With an `outcome`, that step has just ended so.

    `failed` is a call of the plan that has just failed in another.
    """

    plan: int
    entry: Entry
    facts: int
    history: _History
    outcome: bool | None = None
    failed: Call | None = None


class _Running(NamedTuple):
    """A plan is about to make a step."""

    plan: int
    state: ChainState
    history: _History


class PlanLookAhead(LookAhead):
    """Values a plan by its own steps, and by the best choice at each and after each failure.

    It compares only the `chosen` plans, which are grounded together so that they share their facts.
    """

    def __init__(self, plans: Sequence[Plan], model: LearnedModel, chosen: Sequence[int]) -> None:
        super().__init__(plans, model)
        self.chosen = chosen
        texts = [plans[index].task for index in chosen]
        self._whole = ground("; ".join(texts), model.assessor.domain)
        nodes, cuts = (
            self._whole.root.nodes,
            accumulate(map(len, map(parse_task, texts)), initial=0),
        )
        self._roots = {
            index: Block(StepLocation(()), nodes[start:end], object())
            for index, (start, end) in zip(chosen, pairwise(cuts), strict=True)
        }
        self._entries = {i: dict(_entries_in(root, ())) for i, root in self._roots.items()}
        self._calls = {
            i: {x.call for x in walk(root) if isinstance(x, Act)} for i, root in self._roots.items()
        }
        self._max_depth = 3 if len(chosen) <= 3 else 2 if len(chosen) <= 5 else 1
        self._forget()

    def options(self, situation: TaskSituation, *, is_late: bool = False) -> list[Option]:
        self._chains_left = _MAX_NEW_CHAINS
        return super().options(situation, is_late=is_late)

    def staying(self, situation: TaskSituation, step: TimeLeft) -> Staying | None:
        self._chains_left = _MAX_NEW_CHAINS
        return super().staying(situation, step)

    def _forget(self) -> None:
        self._chains: dict[Hashable, Chain | Choice] = {}
        self._joins: dict[tuple[int, int], list[Entry]] = {}
        self._retries: dict[Hashable, TimeLeft | None] = {}

    def _deciding(self, situation: TaskSituation) -> _Deciding:
        facts, history = self._whole.facts.bits_of(situation.facts), self._history(situation)
        if running := situation.running:
            closed = history.closed | {running.index}
            return _Deciding(facts, history._replace(closed=closed), left=running.index)
        last = situation.failed_steps[-1]._replace(elapsed=0.0) if situation.failed_steps else None
        return _Deciding(facts, history, last)

    def _history(self, situation: TaskSituation) -> _History:
        failed = (x for x in situation.failed_steps if self._plans[x.plan_index].retries)
        return _History(situation.excluded, tuple(x._replace(elapsed=0.0) for x in failed))

    def _after_step(self, situation: TaskSituation) -> tuple[Hashable, Hashable] | None:
        running = situation.running
        if (
            not running
            or running.index not in self._roots
            or any(x.runs for x in running.bookmarks)
        ):
            return None
        facts, history = self._whole.facts.bits_of(situation.facts), self._history(situation)
        state = _Starting(running.index, running.entry, facts, history, True)
        if not isinstance(self._chain(state), Chain):
            return None
        return state, state._replace(outcome=False)

    def _options(self, state: Hashable, waited: float) -> list[tuple[Option, Choice]]:
        assert isinstance(state, _Deciding)
        facts, history, failure, left = state
        options = list(self._retry_options(state, waited))
        failed = self._call_at(failure) if failure else None
        for plan in (plan for plan in self.chosen if plan not in history.closed):
            entries: list[Entry] = [()] * can_start(self._roots[plan], facts)
            if failure or left is not None:  # A task begins at the start of a plan.
                entries = [*entries, *self._join_entries(plan, facts)]
            cost = 0.0 if left is None else self._switch_cost(plan)
            shared = failed if failed in self._calls[plan] else None
            for entry in entries:
                start = _Starting(plan, entry, facts, history, failed=shared)
                options.append((Option(plan, entry), Choice([Ending(1.0, None, start)], cost)))
        return options

    def _retry_options(self, state: _Deciding, waited: float) -> Iterator[tuple[Option, Choice]]:
        facts, history, failure, _ = state
        if not (failure and (call := self._call_at(failure))):
            return
        plan, entry = failure.plan_index, failure.entry
        task = self._task(plan, entry, facts)
        if not (self._plans[plan].retries and may_retry(self._plans[plan], task, history.failed)):
            return
        streak = min(history.failed.count(failure), MAX_STREAK)
        again = _Starting(
            plan, entry, facts, history._replace(closed=history.closed - {plan}), True
        )
        for pause, wait in retry_times(waited):
            if (key := (call, streak, pause)) not in self._retries:
                earlier = EarlierSteps(False, streak, True, False, streak, pause)
                predicted = self._model.assessor.predict(call, self._model.now(), earlier)
                self._retries[key] = predicted and predicted.from_start()
            if step := self._retries[key]:
                endings = endings_of(step, wait, again, again._replace(outcome=False))
                option = Option(plan, entry, wait=wait, is_retry=True)
                yield option, Choice(endings, self._waiting_cost(plan, wait))

    def _choices(self, state: Hashable) -> Sequence[Choice]:
        if isinstance(state, _Deciding):
            is_too_far = state.history.depth > self._max_depth
            return [] if is_too_far else [choice for _, choice in self._options(state, 0.0)]
        if isinstance(state, _Starting):
            if not isinstance(chain := self._chain(state), Chain):
                return [chain]
            return [self._following(state.plan, chain.start, state.history)]
        assert isinstance(state, _Running)
        plan, at, history = state
        choices = [self._following(plan, at, history)]
        # Leaving a plan between two steps is only imagined once, and not as it begins.
        if not history.depth and self._may_leave(plan, at):
            left = _History(history.closed | {plan}, history.failed, 1)
            choices.append(Choice([Ending(1.0, None, _Deciding(at.run.facts, left, left=plan))]))
        return choices

    def _may_leave(self, plan: int, at: ChainState) -> bool:
        entry = self._entries[plan].get(at.instruction.site, ())
        if not any(entry) or at.run.is_mid_step:
            return False
        nodes = (self._task(plan, entry[:n], 0).node_at_entry() for n in range(len(entry) + 1))
        parts = (x.action if isinstance(x, Act) else x for x in nodes if isinstance(x, Act | Block))
        return all(part.is_interruptible for part in parts)

    def _following(self, plan: int, state: ChainState, history: _History) -> Choice:
        """Returns the choice of making a plan's next step."""
        return Choice(
            [
                Ending(edge.best_chance, edge.ending and edge.ending.duration, target)
                for edge in state.edges
                if (target := self._target(plan, edge, history))
            ]
        )

    def _target(self, plan: int, edge: Edge, history: _History) -> Hashable:
        if isinstance(edge.target, ChainState):
            return _Running(plan, edge.target, history)
        if not isinstance(edge.target, RunEnding):
            return None
        if (stop := edge.target.stop) is None:
            return Succeeded(plan)
        failure = FailedStep(plan, self._entries[plan].get(stop.site, ()))
        failed = history.failed + (failure,) * bool(self._plans[plan].retries)
        after = _History(history.closed | {plan}, failed, history.depth + 1)
        # Which step failed matters only to a retry, or to another plan that makes the same call.
        call = self._call_at(failure)
        is_shared = any(call in self._calls[x] for x in self.chosen if x not in after.closed)
        if not (is_shared or self._plans[plan].retries):
            failure = FailedStep(plan, ())
        return _Deciding(edge.target.facts, after, failure)

    def _chain(self, start: _Starting) -> Chain | Choice:
        """Returns a plan's chain, or else a choice that has only its success."""
        if (key := start._replace(history=_History(frozenset(), ()))) in self._chains:
            return self._chains[key]
        if (left := self._chains_left - 1) < 0:
            return Choice([])
        self._chains_left, assessor = left, self._model.assessor
        task = self._task(start.plan, start.entry, start.facts)
        ended = (
            None if start.outcome is None else TimeLeft(float(start.outcome), _INSTANT, _INSTANT)
        )
        try:
            with assessor.store.snapshot():
                probabilities = StepProbabilities(
                    assessor.predictor,
                    assessor.logged_names(task),
                    self._model.now(),
                    Itinerary(assessor.site, task, nesting=assessor.nesting),
                    draws=0,
                    running=ended and (lambda *_: ended),
                    failed=start.failed,
                )
                self._chains[key] = _timed(
                    Chain(task, probabilities, Detail.END_STATES, _MAX_STATES)
                )
        except ChainTooLargeError:
            self._chains[key] = self._as_one_step(start)
        except AssessmentError:
            self._chains[key] = Choice([])
        return self._chains[key]

    def _as_one_step(self, start: _Starting) -> Choice:
        facts = frozenset(fact for fact, _ in self._whole.facts.within(start.facts))
        with suppress(AssessmentError):
            curve = (
                None if start.entry else self._model.outlook(self._plans[start.plan].task, facts)
            )
            if isinstance(curve, SuccessCurve):
                seconds = Distribution.of(np.maximum(curve.seconds[1:-1], 0.0))
                return Choice([Ending(curve.chance, seconds, Succeeded(start.plan))])
        return Choice([])

    def _task(self, plan: int, entry: Entry, facts: int) -> Task:
        return replace(self._whole, root=self._roots[plan], initial=facts, entry=entry)

    def _call_at(self, failure: FailedStep) -> Call | None:
        if failure.plan_index not in self._roots:
            return None
        node = self._task(failure.plan_index, failure.entry, 0).node_at_entry()
        return node.call if isinstance(node, Act) else None

    def _join_entries(self, plan: int, facts: int) -> list[Entry]:
        if (plan, facts) not in self._joins:
            self._joins[plan, facts] = join_entries(self._roots[plan], facts)
        return self._joins[plan, facts]


def _timed(chain: Chain) -> Chain:
    """Returns the chain, or raises if a duration in it is unknown."""
    if any(e.ending and not e.ending.duration for state in chain.states for e in state.edges):
        raise AssessmentError("An action has no timed success.")
    return chain


def _entries_in(node: Node, entry: Entry) -> Iterator[tuple[StepLocation, Entry]]:
    """Yields the path to each action. In a retry, its last attempt comes last."""
    if isinstance(node, Act):
        yield node.site, entry
    for index, inner in enumerate(children(node)):
        yield from _entries_in(inner, (*entry, index))
