"""Lays a robot's attempts out in time, and finds which of them ran during which."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from math import inf

from exec_monitor.experience.attempt import Attempt

# A goal may end this many seconds after the goal that sent it, as when it is slow to stop.
LATE_END = 0.5
# Goals that follow each other seem to overlap by up to this, since each end is heard late.
_LATENCY = 0.1
# A start that is this much earlier than the one before shows that a simulator was restarted.
_RESTART = 5.0
_ROUNDINGS = (60.0, 1.0, 0.1, 0.01)
_MAX_RUNNING = 16


@dataclass(eq=False)
class Span:
    """An attempt's place on a timeline.

    `holders` are the goals of other actions that it began and ended in, the innermost first.
    """

    attempt: Attempt
    action: str
    start: float
    end: float
    rounding: float
    holders: list["Span"] = field(default_factory=list)
    during: list["Span"] = field(default_factory=list)  # All that ran as it began, holders too.

    @property
    def seconds(self) -> float:
        """Its duration, which is 0 if that is unknown."""
        return self.end - self.start

    def could_hold(self, later: "Span") -> bool:
        """Tells whether a goal that began during this one ended in time to be part of it.

        A goal that was cut off may leave its inner goals running, as for the goal that replaces it.
        """
        is_in_time = later.end <= self.end + LATE_END + self.rounding
        return is_in_time or not self.attempt.outcome.is_decided

    def surely_overlaps(self, later: "Span") -> bool:
        """Tells whether the two ran at once, however their starts were rounded."""
        return later.start + self.rounding <= self.end and later.end >= self.start + self.rounding

    def crossings(self) -> Iterator[tuple["Span", "Span"]]:
        """Yields each (outer, inner) that this goal's overlaps rule out.

        An inner goal does not outlast its outer goal, nor begin before it.
        """
        for earlier in self.during:
            if min(earlier.end, self.end) - self.start > _LATENCY + self.rounding:
                for outer, inner in ((earlier, self), (self, earlier)):
                    if all(holder.action != outer.action for holder in inner.holders):
                        yield outer, inner


def timelines(attempts: Iterable[Attempt]) -> list[list[Span]]:
    """Returns the attempts by start, in one list for each robot and each run of its clock.

    A tree's leaves are left out: one that wraps a goal would seem to be the goal that sent it.
    """
    by_robot = defaultdict(list)
    goals = (attempt for attempt in attempts if not attempt.is_leaf)
    for attempt in sorted(goals, key=lambda attempt: (attempt.happened, attempt.start)):
        by_robot[attempt.robot].append(attempt)
    return [_laid_out(run) for each in by_robot.values() for run in _clock_runs(each)]


def _clock_runs(attempts: Sequence[Attempt]) -> Iterator[Sequence[Attempt]]:
    first = 0
    for index in range(1, len(attempts)):
        if attempts[index].start < attempts[index - 1].start - _RESTART:
            yield attempts[first:index]
            first = index
    yield attempts[first:]


def _laid_out(attempts: Sequence[Attempt]) -> list[Span]:
    rounding = _rounding([attempt.happened for attempt in attempts])
    spans = [Span(a, a.action, a.start, a.start + (a.duration or 0.0), rounding) for a in attempts]
    spans.sort(key=lambda span: (span.start, span.attempt.happened, -span.end))
    running: list[Span] = []
    for span in spans:
        running = [each for each in running[:_MAX_RUNNING] if each.end > span.start]
        if running:
            span.during = [each for each in running if each.action != span.action]
            span.holders = [each for each in span.during if each.could_hold(span)]
        running.insert(0, span)
    return spans


def _rounding(times: Sequence[float]) -> float:
    """Returns the step to which all the times were rounded, or 0 if they were not."""
    for step in _ROUNDINGS:
        if all(abs(time - step * round(time / step)) < 1e-6 for time in times):
            return step
    return 0.0


def pauses(outer: Span, inner: Iterable[Span]) -> Iterator[tuple[float, float]]:
    """Yields the start and end of each time in a goal when none of these, given by start, ran.

    The first begins with the goal, and the last never ends.
    """
    free = outer.start
    for span in inner:
        if span.start >= free:
            yield free, span.start
        free = max(free, span.end)
    yield free, inf
