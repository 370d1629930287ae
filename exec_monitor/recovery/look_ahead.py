"""Values each recovery option by what the best later choices make of it.

The task's future is a graph of steps, failures and options, which `utility.induction` solves. To
keep the graph small, an imagined future retries a call three times at most, makes one new plan in
a stage, and takes a stage's goals in the predicted order, each once. It neither waits nor asks.
"""

from collections import Counter
from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from exec_monitor.domain.calls import Call, parse_call
from exec_monitor.domain.task import Act, Task, nominal_acts
from exec_monitor.models.distribution import Distribution, Floats
from exec_monitor.models.time_left import TimeLeft
from exec_monitor.recovery.candidates import Candidates, FailureCounts, Setback, banned_calls
from exec_monitor.recovery.causes import Entry
from exec_monitor.recovery.chances import Chances
from exec_monitor.recovery.library import Facts, apply_literals
from exec_monitor.recovery.options import ASK, NEXT_GOAL, REPLAN, RETRY, RecoveryOption
from exec_monitor.recovery.planner import Plan
from exec_monitor.recovery.short_plans import TooLargeError
from exec_monitor.utility.induction import Choice, Ending, Values, time_grid
from exec_monitor.world_state.effects import check_effects

OTHER_GOALS = 2  # How many other goals are weighed after a real failure.
_IMAGINED_RETRIES = 3
_WAITS = (10.0, 30.0, 120.0)
_MIN_WAIT_GAIN = 1.2  # A wait is weighed only if it multiplies a retry's chance by this much.
# Giving up is better than an option with less than this chance, or this product of factors.
_MIN_CHANCE, _MIN_FACTOR = 0.001, 0.01
# A success that comes after this many times the length of the longest option counts half.
_PATIENCE = 20.0
_MAX_SETBACKS, _MAX_STATES = 500, 100_000


class _Past(NamedTuple):
    """What has happened in an imagined future, since its stage began.

    A call's `failures` are forgotten once it succeeds, and all of them when the goal changes.
    """

    failures: frozenset[tuple[Call | None, int]] = frozenset()
    goals_left: frozenset[str] = frozenset()
    has_replanned: bool = False

    def count(self, call: Call | None) -> int:
        return dict(self.failures).get(call, 0)

    def after(self, call: Call | None, *, has_failed: bool) -> "_Past":
        others = frozenset(entry for entry in self.failures if entry[0] != call)
        own = {(call, self.count(call) + 1)} if has_failed else set()
        return self._replace(failures=others | own)


class _Running(NamedTuple):
    """A plan at the start of a step. Its option's `factor` applies to the call `doubted`."""

    goal: str
    plan: str
    entry: Entry
    facts: Facts
    past: _Past
    doubted: Call | None = None
    factor: float = 1.0


class _Failed(NamedTuple):
    setback: Setback
    past: _Past


class _Reached(NamedTuple):
    """The end of a plan."""

    facts: Facts


class LookAhead:
    """Makes one decision. `failures` are the real ones so far, with that of `setback`."""

    def __init__(
        self,
        candidates: Candidates,
        chances: Chances,
        setback: Setback,
        failures: FailureCounts,
        tried_goals: set[str],
    ) -> None:
        self._candidates, self._chances = candidates, chances
        self._setback, self._failures, self._tried_goals = setback, failures, tried_goals
        self._setbacks_left, self._can_plan = _MAX_SETBACKS, True
        self._choices, self._quick_plan = cache(self._expand), cache(self._find_quickly)
        self._other_goals = cache(
            partial(candidates.other_goals, failures=failures, find_plan=self._quick_plan)
        )
        self._stage = cache(self._stage_of)
        self._task, self._calls = cache(candidates.task), cache(candidates.calls)
        self._effects, self._within_plan = cache(_effects), cache(self._retry_or_redo)

    def rank(
        self, options: Sequence[RecoveryOption], seconds_left: float, ask_weight: float | None
    ) -> list[RecoveryOption]:
        """Returns the options that beat giving up, best first, each with its chance.

        Unless `ask_weight` is None they include asking a person, whose value it multiplies.
        """
        real, past = self._setback, _Past()
        choices = dict(self._weighed(options, _Failed(real, past)))
        length = max((self._nominal(each, real.facts)[1] for each in choices), default=0.0)
        patience = _PATIENCE * max(length, 1.0)
        times = time_grid(0.0, seconds_left or patience)
        in_time = (times <= seconds_left if seconds_left else np.ones(len(times))).astype(float)
        chances = self._values(times, in_time, choices.values())
        scored = [
            (choice, replace(option, chance=chance, assessed=self._nominal(option, real.facts)[0]))
            for option, choice in choices.items()
            if (chance := min(chances.of(choice, 0.0), 1.0)) > _MIN_CHANCE
        ]
        if ask_weight is not None:
            step, factor = str(real.step or ""), self._chances.factor(ASK, real.step)
            helped = Ending(factor, self._chances.answer_seconds(), self._done_by_hand())
            chance = chances.of(Choice([helped]), 0.0)
            ask = RecoveryOption(kind=ASK, goal=real.goal, step=step, chance=chance)
            scored.append((Choice([helped._replace(chance=factor * ask_weight)]), ask))
        if len(scored) > 1:  # Of two options that are about as sure, the quicker is better.
            values = self._values(times, in_time / (1 + times / patience), choices.values())
            scored.sort(key=lambda pair: -values.of(pair[0], 0.0))
        return [option for _, option in scored]

    def _values(self, times: Floats, if_done: Floats, first: Iterable[Choice]) -> Values:
        def expand(state: Hashable) -> Sequence[Choice] | Floats:
            return if_done if (choices := self._choices(state)) is None else choices

        # All at once, so that the limit on setbacks cuts every option's future at the same depth.
        values = Values(times, expand, _MAX_STATES)
        values.solve(ending.state for choice in first for ending in choice.endings)
        return values

    def _expand(self, state: Hashable) -> list[Choice] | None:
        """Returns a state's choices, or None if the task is done."""
        if isinstance(state, _Running):
            return [Choice(self._run(state))]
        if isinstance(state, _Failed):
            self._setbacks_left -= 1
            options = list(self._imagined(state)) if self._setbacks_left > 0 else []
            return [choice for _, choice in self._weighed(options, state)]
        assert isinstance(state, _Reached)
        command = self._candidates.command
        if command is None or not command.due(state.facts):
            return None
        if (option := self._candidates.next_goal(state.facts, Counter())) is None:
            return []
        return [
            Choice([Ending(1.0, None, _Running(option.goal, option.plan, (), *state, _Past()))])
        ]

    def _imagined(self, failed: _Failed) -> Iterator[RecoveryOption]:
        """Yields the options after an imagined failure."""
        (setback, past), candidates = failed, self._candidates
        within, count = self._within_plan(setback), past.count(setback.step)
        if count <= _IMAGINED_RETRIES:
            yield from within
        if setback.goal and not (past.has_replanned or past.goals_left):
            avoided = banned_calls(self._failures)
            can_retry = any(option.kind == RETRY for option in within)
            avoided |= {setback.step} if setback.step and can_retry else set()
            yield from candidates.new_plan(setback, avoided, self._quick_plan)
        if len(self._stage(setback.goal)) > 1 and setback.plan.endswith(str(setback.step)):
            others = self._other_goals(setback._replace(plan="", entry=(), step=None))
            yield from [each for each in others if each.goal not in past.goals_left][:1]

    def _weighed(
        self, options: Sequence[RecoveryOption], failed: _Failed
    ) -> Iterator[tuple[RecoveryOption, Choice]]:
        """Yields the options that are worth weighing. A real retry may come after a wait."""
        (goal, _, _, facts, step), past = failed
        is_real, counts = not past.failures, self._failures + Counter(dict(past.failures))
        banned = banned_calls(counts)
        for option in options:
            calls = self._calls(option)
            # Whatever its kind, an option that begins with the failed call is in effect a retry.
            is_retry = calls[:1] == (step,)
            factor = self._chances.factor(RETRY if is_retry else option.kind, step)
            repeats = max(counts[call] - (call == step) for call in (*calls, None))
            if not banned.isdisjoint(calls):
                continue
            then = past
            if option.kind == NEXT_GOAL and not is_real:
                then = _Past(goals_left=past.goals_left | {goal})
            elif option.kind == REPLAN and not is_real:  # One count is enough to end its retries.
                kept = frozenset(entry for entry in past.failures if entry[0] in calls)
                then = _Past(kept, past.goals_left, has_replanned=True)
            doubted = step if step is None or step in calls else calls[-1] if calls else None
            # The factor stands for the latest failure, which the call's count includes too.
            retry_factor = self._chances.factor(RETRY, step)
            running = _Running(option.goal, option.plan, option.entry, facts, then, doubted)
            for wait, gain in self._waits(running) if is_retry and is_real else [(0.0, 1.0)]:
                if factor * gain * retry_factor**repeats >= _MIN_FACTOR:
                    own = factor * gain / (retry_factor if doubted == step else 1.0)
                    pause = Distribution.exactly(wait) if wait else None
                    ending = Ending(1.0, pause, running._replace(factor=own))
                    yield replace(option, wait=wait) if wait else option, Choice([ending])

    def _waits(self, running: _Running) -> list[tuple[float, float]]:
        """Returns 0 and each wait that helps a retry, with what it multiplies the chance by."""
        found, task = [(0.0, 1.0)], self._task(running.plan, running.entry, running.facts)
        if act := next(nominal_acts(task.root, task.entry), None):
            for wait in _WAITS:
                if (gain := self._chances.wait_gain(act, wait)) > _MIN_WAIT_GAIN * found[-1][1]:
                    found.append((wait, gain))
        return found

    def _run(self, running: _Running) -> list[Ending]:
        """Returns the ways in which the next step ends. A plan with control flow is one step."""
        goal, plan, entry, facts, past, doubted, factor = running
        task, extra = self._task(plan, entry, facts), 0
        if not self._chances.is_stepwise(plan, task):
            call, done = doubted, self._after_plan(task, facts)
            prediction, setback = (
                self._chances.plan(plan, entry, facts),
                Setback(*running[:4], call),
            )
        else:
            index = entry[0] if entry else 0
            act = task.root.nodes[index]
            assert isinstance(act, Act)
            call, setback = act.call, Setback(goal, plan, (index,), facts, act.call)
            if any(each.test.first_true(task.initial) is None for each in act.requirements):
                return [Ending(1.0, None, _Failed(setback, past.after(call, has_failed=True)))]
            prediction = self._step(act, running, is_last=(is_last := act is task.root.nodes[-1]))
            # When one of several goals fails, the goal itself is in doubt, and not just the step.
            extra = int(is_last and len(self._stage(goal)) > 1)
            setback = setback._replace(facts=self._effects(act, facts, succeeds=False))
            done = self._after_step(running, task, index)
        factor = factor if call == doubted else 1.0
        if count := self._failures[call] + past.count(call):
            factor *= self._chances.factor(RETRY, call) ** (count + extra)
        chance = min(prediction.chance * factor, 1.0)
        failed = _Failed(setback, past.after(call, has_failed=True))
        return [
            Ending(chance, prediction.if_success, done),
            Ending(1 - chance, prediction.if_failure, failed),
        ]

    def _step(self, act: Act, running: _Running, *, is_last: bool) -> TimeLeft:
        """Predicts a step, before any factor. The last one of a plan decides its goal."""
        has_failed = bool(self._failures[act.call])
        prediction = self._chances.step(
            act, has_failed=has_failed, is_retry=bool(running.past.count(act.call))
        )
        if has_failed or not is_last or len(self._stage(running.goal)) < 2:
            return prediction
        return prediction._replace(chance=prediction.chance * self._plausibility(running))

    def _plausibility(self, running: _Running) -> float:
        """Returns a goal's probability, as a share of that of the likeliest untried one like it.

        The goal predictor knows where things tend to be long before each call has a record.
        """
        command, goal = self._candidates.command, parse_call(running.goal)
        assert command
        facts = self._setback.facts if goal in command.due(self._setback.facts) else running.facts
        shares = self._candidates.shares(facts, self._stage(running.goal))
        untried = (share for each, share in shares.items() if str(each) not in self._tried_goals)
        best = max(untried, default=0.0)
        return shares[goal] / best if shares[goal] < best else 1.0

    def _stage_of(self, goal: str) -> tuple[Call, ...]:
        stages = self._candidates.command.stages if self._candidates.command else ()
        return next((stage for stage in stages if goal in map(str, stage)), ())

    def _after_step(self, running: _Running, task: Task, index: int) -> Hashable:
        act = task.root.nodes[index]
        assert isinstance(act, Act)
        facts = self._effects(act, running.facts, succeeds=True)
        if index + 1 == len(task.root.nodes):
            return _Reached(facts)
        past = running.past.after(act.call, has_failed=False)
        later = running._replace(entry=(index + 1,), facts=facts, past=past)
        return later._replace(doubted=None, factor=1.0) if act.call == running.doubted else later

    def _after_plan(self, task: Task, facts: Facts) -> Hashable:
        for act in nominal_acts(task.root, task.entry):
            facts = self._effects(act, facts, succeeds=True)
        return _Reached(facts)

    def _done_by_hand(self) -> Hashable:
        """Returns the state once a person has got the task past its failed step."""
        goal, plan, entry, facts, _ = self._setback
        task = self._task(plan, entry, facts)
        if entry and self._chances.is_stepwise(plan, task):
            return self._after_step(_Running(goal, plan, entry, facts, _Past()), task, entry[0])
        undone = (
            self._chances.factor(RETRY, self._setback.step) ** self._failures[self._setback.step]
        )
        return _Running(goal, plan, entry, facts, _Past(), self._setback.step, 1 / undone)

    def _nominal(self, option: RecoveryOption, facts: Facts) -> tuple[float, float]:
        """Returns the chance, before any factor, and the seconds of an option's own plan."""
        task = self._task(option.plan, option.entry, facts)
        running = _Running(option.goal, option.plan, option.entry, facts, _Past())
        if self._chances.is_stepwise(option.plan, task):
            acts = list(nominal_acts(task.root, task.entry))
            steps = [self._step(act, running, is_last=act is acts[-1]) for act in acts]
        else:
            steps = [self._chances.plan(option.plan, option.entry, facts)]
        gain = dict(self._waits(running))[option.wait] if option.wait else 1.0
        chance = gain * float(np.prod([step.chance for step in steps]))
        return min(chance, 1.0), sum(step.if_success.mean for step in steps)

    def _retry_or_redo(self, setback: Setback) -> list[RecoveryOption]:
        # Going back is imagined only if a retry cannot start, which keeps the graph small.
        return list(self._candidates.within_plan(setback))[:1]

    def _find_quickly(self, facts: Facts, goal: Call, banned: frozenset[Call]) -> Plan | None:
        """Plans for an imagined failure, unless the problem needs the full planner."""
        if not self._can_plan:
            return None
        try:
            return self._candidates.library.short_plan(
                self._candidates.command, facts, goal, banned
            )
        except TooLargeError:
            self._can_plan = False
            return None


def _effects(act: Act, facts: Facts, *, succeeds: bool) -> Facts:
    return apply_literals(facts, check_effects(act, succeeds, {}).assumed)
