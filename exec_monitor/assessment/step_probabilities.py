"""The chances of a task's steps, under every assumption at once.

A chance is an array. Column 0 is the best estimate. Then comes one column for each action, in which
that action fails half as often. The rest are draws from what the rates might truly be.
"""

from collections.abc import Callable, Hashable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from exec_monitor.assessment.draws import Draws
from exec_monitor.assessment.run_state import RunState, Stop
from exec_monitor.assessment.step_effects import StepEffects, Way
from exec_monitor.domain.calls import Call
from exec_monitor.domain.facts import union
from exec_monitor.domain.task import Act, StepLocation
from exec_monitor.experience.failures import Failure
from exec_monitor.models.distribution import Distribution, Floats
from exec_monitor.models.learner import EarlierSteps
from exec_monitor.models.predictor import Predictor, Subject
from exec_monitor.models.rates import Rate
from exec_monitor.models.step_odds import StepOdds, step_odds
from exec_monitor.models.time_left import TimeLeft
from exec_monitor.models.traits import traits_of

DRAWS = 1_000
MAX_IMPROVED = 200
_FIRST = EarlierSteps()


class StepEnding(NamedTuple):
    """One way in which a step can end, and what follows from it. `reason` is for a failure."""

    failure: Failure | None
    reason: str
    chance: Floats
    groups: list[list[Way]]
    seconds: Distribution | None

    def stop(self, site: StepLocation) -> Stop | None:
        """Where the run stops, unless a retry or a fallback goes on."""
        return Stop(site, site, self.reason) if self.failure else None


class StepProbabilities:
    """`names` gives each action's name in the store. With no draws, there is only column 0.

    `running` gives what is left of the task's first action, if that has already begun.
    """

    def __init__(
        self,
        predictor: Predictor,
        names: Mapping[str, str],
        now: float,
        *,
        seed: int = 0,
        draws: int = DRAWS,
        running: Callable[[Subject], TimeLeft | None] | None = None,
    ) -> None:
        self.improved = list(dict.fromkeys(names.values()))[: MAX_IMPROVED if draws else 0]
        self.columns = 1 + len(self.improved) + draws
        self.draws = range(self.columns - max(draws, 1), self.columns)
        self.is_mid_step = running is not None
        self._running = running
        self._predictor = predictor
        self._names = names
        self._now = now
        self._draws = Draws(draws, seed)
        self._bits: dict[Call, int] = {}
        self._reports: dict[Hashable, list[StepEnding]] = {}
        # For each step, the first with the same odds, and the facts on which those depend.
        self._places: dict[Act, tuple[Act, int]] = {}
        self._kinds: dict[Hashable, Act] = {}

    def subject(self, act: Act, disjunct: int | None = None) -> Subject:
        """What the models know the call as."""
        traits = traits_of(act.call.arguments, act.action, disjunct)
        return Subject(self._names[act.call.name], act.action, traits)

    def bit(self, act: Act) -> int:
        """The call's bit in a `RunState`; 0 if its chance is the same in every situation."""
        if act.call not in self._bits:
            self._bits[act.call] = self._predictor.is_situational(self.subject(act)) << len(
                self._bits
            )
        return self._bits[act.call]

    def reports(self, act: Act, state: RunState) -> list[StepEnding]:
        """The ways in which the step can end from this state. What cannot happen is left out."""
        bit, disjunct = self.bit(act), act.pre.first_true(state.facts)
        situation = state.situation(bit) if bit else _FIRST
        if act not in self._places:
            lasting = act.lasting
            read = union(act.facts.sensed.values()) | union(r.test.reads for r in lasting)
            alike = self._kinds.setdefault((act.call, act.may_preempt, *lasting), act)
            self._places[act] = alike, read
        alike, read = self._places[act]
        key = alike, disjunct, situation, state.is_mid_step, state.facts & read
        if key not in self._reports:
            subject = self.subject(act, disjunct)
            effects = StepEffects(self._predictor, act, subject, state.facts, self._chances)
            odds = step_odds(
                self._predictor,
                subject,
                self._now,
                situation,
                more_losses=effects.more_losses(),
                may_preempt=act.may_preempt,
            )
            if state.is_mid_step and self._running and (left := self._running(subject)):
                odds = _mid_step(odds, left)
            self._reports[key] = list(self._endings(subject, odds, effects))
        return self._reports[key]

    def _endings(
        self, subject: Subject, odds: StepOdds, effects: StepEffects
    ) -> Iterator[StepEnding]:
        works = self._chances(odds.rate, subject, "report")
        chances = {None: works} | {kind: (1 - works) * s for kind, s in odds.failures.items()}
        for failure, chance in chances.items():
            for share, reason, groups in effects.after(failure) if chance[0] > 0 else ():
                yield StepEnding(failure, reason, chance * share, groups, odds.seconds[failure])

    def _chances(
        self, rate: Rate, subject: Subject, part: Hashable, can_improve: bool = True
    ) -> Floats:
        chances = np.full(self.columns, rate.mean)
        if can_improve and rate.mean > 0 and subject.name in self.improved:
            chances[1 + self.improved.index(subject.name)] = (1 + rate.mean) / 2
        if self.columns > 1:
            chances[self.draws.start :] = self._draws.of(rate, (subject.name, part), subject.traits)
        return chances


def _mid_step(odds: StepOdds, left: TimeLeft) -> StepOdds:
    """The odds of a step whose goal is running, and so was not rejected."""
    possible = {kind: share for kind, share in odds.failures.items() if kind.had_goal}
    shares = {kind: share / sum(possible.values()) for kind, share in possible.items()}
    shares = shares or {Failure.REPORTED: 1.0}
    seconds: dict[Failure | None, Distribution | None] = dict.fromkeys(shares, left.if_failure)
    return StepOdds(odds.rate._replace(mean=left.chance), shares, seconds | {None: left.if_success})
