"""Advises giving up the running goals that are doomed, and says when that may be acted on."""

import math
import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from exec_monitor.assessment.names import logged_name
from exec_monitor.experience import Attempt, Outcome
from exec_monitor.models.in_flight.flight import Flight
from exec_monitor.models.in_flight.giving_up import GiveUpRecord
from exec_monitor.models.in_flight.replay import Study
from exec_monitor.models.in_flight.stopping import next_check
from exec_monitor.models.observation import observe
from exec_monitor.models.time_left import TimeLeft, after_waiting
from exec_monitor.utility.progress import ProgressEstimator
from exec_monitor.utility.service import RunningGoal


class GiveUpAdvice(NamedTuple):
    """Why to give a goal up. `may_act` is false unless that is proven, and for a spared goal."""

    reason: str
    may_act: bool


@dataclass
class _Judged:
    """A running goal as its action's study sees it, and what was advised at its last check."""

    study: Study
    start: TimeLeft
    flight: Flight | None
    heard_until: float = -math.inf
    next_check: float = 0.0
    advice: GiveUpAdvice | None = None


class GiveUpAdviser:
    """Judges running goals just as the past goals were judged, so that their record holds.

    That is why it follows a goal itself: the published chance may rest on a stated prior, or on
    the classifier, and no record has checked advice from those.
    """

    def __init__(self, estimator: ProgressEstimator, spared_share: float) -> None:
        self.estimator = estimator
        self._models, self._spared_share = estimator.models, spared_share
        self._goals: dict[bytes, _Judged] = {}

    def study(self, actions: Iterable[str], seconds: float) -> None:
        """Learns from these actions' past goals, in this order, for about that long."""
        until = time.monotonic() + seconds
        for action in actions:
            if not self._models.study(self._logged(action), until - time.monotonic()):
                return

    def records(self) -> list[GiveUpRecord]:
        """Returns the record of each action whose advice has been checked."""
        records = (study.learner.giving_up.record for study in self._models.studies())
        return list(filter(None, records))

    def advise(self, goals: Sequence[RunningGoal]) -> dict[bytes, GiveUpAdvice]:
        """Returns the advice for each goal that should be given up, by the goal's id."""
        judged = {goal.id: self._judge(goal) for goal in goals}
        self._goals = {goal_id: each for goal_id, each in judged.items() if each}
        return {goal_id: each.advice for goal_id, each in self._goals.items() if each.advice}

    def _judge(self, goal: RunningGoal) -> _Judged | None:
        study = self._models.studied(self._logged(goal.action))
        # The first check comes after a goal's first second, when its features are complete.
        if not (study and goal.news.is_heard_from_start and goal.elapsed >= next_check(0)):
            return None
        if (rule := study.learner.giving_up.rule) is None:
            return None
        judged = self._goals.get(goal.id)
        if judged is None or judged.study is not study:
            judged = self._follow(goal, study)
        if judged and goal.elapsed >= judged.next_check:
            judged.next_check, judged.advice = next_check(goal.elapsed), None
            chance, learner = self._chance(goal, judged), study.learner.giving_up
            if chance is not None and rule.gives_up(chance):
                may_act = learner.test.is_on and not learner.spares(goal.id, self._spared_share)
                judged.advice = GiveUpAdvice(rule.reason, may_act)
        return judged

    def _follow(self, goal: RunningGoal, study: Study) -> _Judged | None:
        so_far = Attempt(
            action=self._logged(goal.action),
            outcome=Outcome.LOST,
            start=max(time.time() - goal.elapsed, 0.0),
            robot=study.attempts[-1].robot,
            arguments=goal.context.arguments,
            conditions=goal.context.conditions,
            features=goal.news.features or {},
        )
        start = study.start_of(observe(so_far, self.estimator.assessor.domain))
        if start is None:
            return None
        model = study.model()
        return _Judged(study, start, Flight(model, start) if model else None)

    def _chance(self, goal: RunningGoal, judged: _Judged) -> float | None:
        """Returns None if the model needs feedback, and none has been heard."""
        if (flight := judged.flight) is None:
            return after_waiting(judged.start, goal.elapsed).chance
        for feedback in goal.news.feedback_after(judged.heard_until):
            flight.hear(feedback)
            judged.heard_until = feedback.elapsed
        failures = []
        if goal.news.start is not None:
            failures = self._models.inner_failures(flight.model, goal.news.start, goal.elapsed)
        return flight.predict(goal.elapsed, failures).chance if flight.is_informed else None

    def _logged(self, action: str) -> str:
        return logged_name(action, self.estimator.assessor.totals)
