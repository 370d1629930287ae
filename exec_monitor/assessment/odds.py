"""The chances of a task's steps, under every assumption at once.

A chance is an array. Column 0 is the best estimate. Then comes one column for each action, in which
that action fails half as often. The rest are draws from what the rates might truly be.
"""

from collections.abc import Callable, Hashable, Mapping
from typing import NamedTuple

import numpy as np

from exec_monitor.assessment.draws import Draws
from exec_monitor.assessment.run_state import REPORTED_LAPSE, SILENT_LAPSE, RunState
from exec_monitor.domain.calls import Call
from exec_monitor.domain.facts import Change
from exec_monitor.domain.task import Act
from exec_monitor.experience import Outcome
from exec_monitor.experience.failures import Failure
from exec_monitor.models.distribution import Distribution, Floats
from exec_monitor.models.learner import Situation
from exec_monitor.models.predictor import Predictor, Subject
from exec_monitor.models.rates import Rate
from exec_monitor.models.time_left import TimeLeft
from exec_monitor.models.traits import traits_of

DRAWS = 1_000
MAX_IMPROVED = 200
_FIRST = Situation()
_OUTCOMES = Outcome.SUCCEEDED, Outcome.FAILED


class Way(NamedTuple):
    """One way in which a group of effects can turn out."""

    chance: Floats
    change: Change
    lapse: str = ""


class Report(NamedTuple):
    """One of the two things that an action can report, and what follows from it."""

    succeeded: bool
    chance: Floats
    groups: list[list[Way]]
    seconds: Distribution | None

    @property
    def failure(self) -> Failure | None:
        """Why the step fails."""
        return None if self.succeeded else Failure.REPORTED


class Odds:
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
        self._reports: dict[Hashable, list[Report]] = {}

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

    def reports(self, act: Act, state: RunState) -> list[Report]:
        """What the action can report from this state. What cannot happen is left out."""
        bit = self.bit(act)
        disjunct, situation = (
            act.pre.first_true(state.facts),
            state.situation(bit) if bit else _FIRST,
        )
        key = act.call, disjunct, situation, state.is_mid_step
        if key not in self._reports:
            subject = self.subject(act, disjunct)
            rate = self._predictor.rate(subject, self._now, situation)
            seconds = [
                self._predictor.duration(subject, o, situation.last_worked) for o in _OUTCOMES
            ]
            if state.is_mid_step and self._running and (left := self._running(subject)):
                rate = rate._replace(mean=left.chance)
                seconds = [left.if_success, left.if_failure]
            chance = self._chances(rate, subject, "report")
            self._reports[key] = [
                self._report(act, subject, *report)
                for report in zip(_OUTCOMES, (chance, 1 - chance), seconds, strict=True)
                if report[1][0] > 0
            ]
        return self._reports[key]

    def _report(
        self,
        act: Act,
        subject: Subject,
        outcome: Outcome,
        chance: Floats,
        seconds: Distribution | None,
    ) -> Report:
        succeeded = outcome is Outcome.SUCCEEDED
        sure = np.ones(self.columns)
        # What a failed step did not bring about is its fault, if a later step needs it.
        groups = [] if succeeded else [[Way(sure, g[0], REPORTED_LAPSE)] for g in act.success]
        effects = self._predictor.effects(subject, outcome)
        for index, changes in enumerate(act.success if succeeded else act.failure):
            rate, shares = effects[index]
            happens = self._chances(rate, subject, (outcome, index), can_improve=succeeded)
            ways = [Way(happens * s, change) for s, change in zip(shares, changes, strict=True)]
            ways.append(Way(1 - happens, changes[0] if succeeded else Change(), SILENT_LAPSE))
            groups.append([way for way in ways if way.chance[0] > 0])
        return Report(succeeded, chance, groups, seconds)

    def _chances(
        self, rate: Rate, subject: Subject, part: Hashable, *, can_improve: bool = True
    ) -> Floats:
        chances = np.full(self.columns, rate.mean)
        if can_improve and rate.mean > 0 and subject.name in self.improved:
            chances[1 + self.improved.index(subject.name)] = (1 + rate.mean) / 2
        if self.columns > 1:
            chances[self.draws.start :] = self._draws.of(rate, (subject.name, part), subject.traits)
        return chances
