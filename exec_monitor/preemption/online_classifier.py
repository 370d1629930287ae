"""Follows one running attempt: keeps its signal, and judges it as samples come."""

import math
from typing import NamedTuple

import numpy as np

from exec_monitor.common.wording import percent, span
from exec_monitor.models.distribution import Floats
from exec_monitor.preemption.inputs import VIEWS
from exec_monitor.preemption.model import Model
from exec_monitor.preemption.resampling import ResampledSignal
from exec_monitor.preemption.rules import Decision
from exec_monitor.preemption.signals import WRENCH, Signal
from exec_monitor.preemption.wrench import Wrenches

MAX_SAMPLES = 1_000_000
SILENCE = 0.5  # Seconds, and at least three samples' time.
_JUMP_BACK, _LONGEST_WAIT = 0.25, 0.15
_RATE_TOLERANCE = 1.25
_SAMPLES_FOR_A_RATE = 50


class Classification(NamedTuple):
    """`chance` is of failure, or None. With a `problem`, nothing can be said."""

    chance: float | None
    is_doomed: bool
    problem: str


class OnlineClassifier:
    """`began`, `arrivals` and `now` are on one wall clock. The signal follows its own stamps."""

    def __init__(self, model: Model | None, began: float, period: float) -> None:
        """`period` is the sensor's usual seconds between samples."""
        self.model = model
        self.decision = Decision()
        self.reason = ""
        self.stamp = 0  # Nanoseconds, of the latest sample that was judged.
        self.frame = ""
        self.is_stamped = True
        self._classifier = model.description.classifier if model else None
        self._trace = ResampledSignal(self._classifier.grid) if self._classifier else None
        self._began = self._last_news = began
        self._silence = max(SILENCE, 3 * period)
        self._first: tuple[int, float] | None = None
        self._chunks: list[Floats] = []
        self._count, self._seconds = 0, 0.0
        self._due = 0.0
        self._chance: float | None = None
        self._missing: list[str] = []
        self._spoilt = ""

    @property
    def has_contact(self) -> bool:
        """Whether first contact has been found."""
        return self._trace is not None and self._trace.contact is not None

    @property
    def next_news(self) -> float:
        """When the sample for the next judgement should arrive. In the past if that is unknown."""
        if self.model is None or self._spoilt:
            return math.inf
        if self._first is None or self._seconds <= 0:
            return self._began
        pace = min((self._last_news - self._first[1]) / self._seconds, 1.0)
        return self._last_news + (self._due - self._seconds) * pace

    def can_wait(self, stamp: int, now: float) -> bool:
        """Whether samples up to this stamp could change nothing yet. Fewer feeds cost less."""
        if self._first is None or now > self._last_news + _LONGEST_WAIT:
            return False
        seconds = (stamp - self._first[0]) / 1e9
        return self._trace is None or (self.is_stamped and seconds < self._due)

    def feed(self, wrenches: Wrenches, arrivals: Floats) -> bool:
        """Takes the samples since the last call. Returns whether there is a new chance."""
        if self._spoilt or not len(arrivals):
            return False
        times = self._times(wrenches, arrivals)
        self._spoilt = self._flaw(wrenches, times, arrivals)
        if self._spoilt:
            return False
        self._chunks.append(np.column_stack([arrivals, times, wrenches.values]))
        self.frame = wrenches.frame
        if times[-1] > self._seconds:
            self._last_news = float(arrivals[-1])
        self._count, self._seconds = self._count + len(times), float(times[-1])
        if self._trace is None or self._mismatch():
            return False
        channels, known = self._trace.grid.channels, len(self._trace)
        values = Signal(times, wrenches.values, WRENCH).columns(channels)
        is_known = np.isfinite(values[-1]).tolist()
        self._missing = [
            name for name, is_there in zip(channels, is_known, strict=True) if not is_there
        ]
        self._trace.extend(times, values)
        if self._classifier:
            self._due = VIEWS[self._classifier.kind].due(self._trace)
        return self._judge(self._trace, known)

    def opinion(self, elapsed: float, now: float) -> Classification:
        """`elapsed` is seconds on the robot's clock, for a time limit."""
        limit = self.model.description.rule.time_limit if self.model else None
        if limit and elapsed > limit and not self.reason:
            self.decision = Decision(elapsed)
            self.reason = f"It has run for {span(elapsed)}, past the limit of {span(limit)}."
        problem = self._problem(now)
        return Classification(None if problem else self._chance, bool(self.reason), problem)

    def warnings(self) -> list[str]:
        """How the sensor differs from the one that the model was trained on, or from a good one."""
        warnings = [self._spoilt, self._mismatch()]
        if self._missing:
            warnings.append(f"The sensor gives no {', '.join(self._missing)}.")
        if not self.is_stamped:
            warnings.append("The sensor's stamps are zero, so times of arrival are used.")
        if self._classifier and self._count >= _SAMPLES_FOR_A_RATE and self._seconds > 0:
            rate, trained = (self._count - 1) / self._seconds, self._classifier.rate
            if not 1 / _RATE_TOLERANCE < rate / trained < _RATE_TOLERANCE:
                warnings.append(
                    f"The sensor's rate is {'above' if rate > trained else 'below'} the "
                    f"{trained:.0f} Hz that the model was trained at. Train it again."
                )
        return list(filter(None, warnings))

    def signal(self, ended: float) -> Signal:
        """What arrived before the attempt's end. Empty if it would mislead training."""
        rows = np.vstack([np.zeros((0, 2 + len(WRENCH))), *([] if self._spoilt else self._chunks)])
        rows = rows[rows[:, 0] <= ended]
        return Signal(np.maximum.accumulate(rows[:, 1]), rows[:, 2:], WRENCH, self.frame)

    def _times(self, wrenches: Wrenches, arrivals: Floats) -> Floats:
        if self._first is None:
            self._first = int(wrenches.stamps[0]), float(arrivals[0])
            self.is_stamped = bool(self._first[0])
        stamp, arrival = self._first
        return (wrenches.stamps - stamp) / 1e9 if self.is_stamped else arrivals - arrival

    def _flaw(self, wrenches: Wrenches, times: Floats, arrivals: Floats) -> str:
        """Why the rest of this attempt cannot be used."""
        if not self._count and arrivals[0] - self._began > self._silence:
            return "The sensor was silent when the attempt began."
        if (np.diff(times, prepend=self._seconds) < -_JUMP_BACK).any():
            return "The sensor's stamps jumped back during the attempt."
        if self._count and wrenches.frame != self.frame:
            return "The sensor's frame changed during the attempt."
        if self._count > MAX_SAMPLES:
            return f"The attempt has over {MAX_SAMPLES:,} samples."
        return ""

    def _mismatch(self) -> str:
        trained = self._classifier
        if trained and (others := [c for c in trained.grid.channels if c not in WRENCH]):
            return f"The model reads {', '.join(others)}, which a wrench does not have."
        if trained and trained.frame and self._count and trained.frame != self.frame:
            return (
                f"The sensor's frame is {self.frame!r}, and the model was trained in "
                f"{trained.frame!r}. Train it again."
            )
        return ""

    def _judge(self, trace: ResampledSignal, since: int) -> bool:
        assert self.model
        assert self._first
        beliefs, rule = self.model.believe(trace, since), self.model.description.rule
        if not len(beliefs.times):
            if len(trace) > since and not trace.is_fresh[since:].all():
                self._chance = None
            return False
        index = len(beliefs.times) - 1
        if not rule.is_final(self.decision):
            self.decision = rule.decide(beliefs)
            if (abort_time := self.decision.abort_time) < math.inf:
                index = int(np.searchsorted(beliefs.times, abort_time))
                self.reason = (
                    f"After {span(abort_time)} the chance of failure is "
                    f"{percent(beliefs.chances[index])}, so a fresh attempt should succeed sooner."
                )
        self._chance = float(beliefs.chances[index])
        self.stamp = self._first[0] + round(beliefs.times[index] * 1e9)
        return True

    def _problem(self, now: float) -> str:
        if self.model is None:
            return "There is no model."
        if self._trace is None:
            return "" if self.model.description.rule.time_limit else "The model never aborts."
        if problem := self._spoilt or self._mismatch():
            return problem
        if now - self._last_news > self._silence:
            return "The sensor is silent, or its stamps stand still."
        if self._missing:
            return f"The sensor gives no {', '.join(self._missing)}."
        if len(self._trace) >= self._trace.grid.horizon:
            return "The attempt has outlasted all that the model was trained on."
        return "It is too early to tell." if self._chance is None else ""
