"""Follows one running goal, and predicts it from what has been heard of it so far."""

from collections.abc import Sequence

import numpy as np

from exec_monitor.models.distribution import Distribution, even_shares, normal_scores
from exec_monitor.models.in_flight.model import POINTS, InFlightModel
from exec_monitor.models.in_flight.past_goal import Feedback, InnerFailure
from exec_monitor.models.in_flight.signs import WORK
from exec_monitor.models.in_flight.stall import StallTracker
from exec_monitor.models.time_left import OVERDUE_SHARE, TimeLeft, after_waiting

_GRACE = 0.12  # Any goal may stall for this share of its predicted duration.
_SPREAD = np.exp(0.15 * normal_scores(POINTS))
# What remains of a stall, as a multiple of what has passed, if stalls have a Pareto tail.
_REST_OF_STALL = even_shares(POINTS) ** -0.5 - 1
# The prior for the length of a harmless stall, as a share of that at which a goal is overdue.
_HARMLESS = Distribution.of(np.sqrt(np.log(even_shares(400)) / np.log(OVERDUE_SHARE)))
_FATAL = Distribution.of(3 * _HARMLESS.seconds)  # The stalls of failures are longer.


class Flight:
    """A running goal. `start` is its prediction at the start, which may still be revised."""

    def __init__(self, model: InFlightModel, start: TimeLeft) -> None:
        self.model = model
        self.start = start
        self.feedback: Feedback | None = None
        self._tracker = StallTracker()
        self._lateness = 0.0  # The stall over the longest harmless one. Above 1, it is overdue.

    @property
    def is_informed(self) -> bool:
        """Whether the model has what it needs. Feedback may be late, or of an unknown type."""
        return self.feedback is not None or not self.model.field

    def hear(self, feedback: Feedback) -> None:
        """Takes a feedback message. One that has no numbers could not be decoded."""
        if feedback.numbers:
            self.feedback = feedback
            self.model.reader.hear(self._tracker, feedback, self.start.median)
            if not self._tracker.stall:
                self._lateness = 0.0

    def predict(self, elapsed: float, failures: Sequence[InnerFailure]) -> TimeLeft:
        """Returns the goal's time left, given its inner goals' failures so far."""
        reader, start, feedback = self.model.reader, self.start, self.feedback
        by_clock = after_waiting(start, elapsed)
        if not self.is_informed:
            return by_clock
        if not (reader.gauge and feedback):
            feedback = Feedback(elapsed, feedback.numbers if feedback else {})
        failures = [each for each in failures if each.action in reader.inner_actions]
        signs = np.array(
            reader.signs(self._tracker, feedback, failures, start.chance, start.median)
        )
        if not reader.gauge:
            return self.model.predict(signs, elapsed, by_clock)
        # The signs are as of the last message. Silence since then may be progress, or a stall.
        silence = max(elapsed - feedback.elapsed, 0.0)
        stall = self._tracker.stall + silence
        prior = self._prior(float(signs[WORK]), stall, by_clock.if_failure)
        left = self.model.predict(signs, stall, prior)
        if self._tracker.work is None:  # With no reading yet, the start says most about the time.
            return left._replace(if_success=prior.if_success)
        return left._replace(if_success=after_waiting(left, silence).if_success)

    def _prior(self, work: float, stall: float, if_failure: Distribution) -> TimeLeft:
        """Predicts the goal without past moments: its work is left, and the rest of its stall."""
        start, tracker, model = self.start, self._tracker, self.model
        median, longest = start.if_success.quantiles([0.5, 0.95]).tolist()
        harmless = max(model.longest_stall, min(work * float(_SPREAD[-1]), longest))
        grace = _GRACE * median + 1e-3
        self._lateness = max(
            self._lateness,
            stall / (harmless + grace),
            tracker.unread / (model.longest_unread + grace),
        )
        chance = after_waiting(TimeLeft(start.chance, _HARMLESS, _FATAL), self._lateness).chance
        seconds = work * _SPREAD
        if tracker.work is None:
            seconds = start.if_success.quantiles(even_shares(POINTS))
        if_success = Distribution.of(seconds + stall * _REST_OF_STALL)
        return TimeLeft(chance, if_success, if_failure, self._lateness > 1)
