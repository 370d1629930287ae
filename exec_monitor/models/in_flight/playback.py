"""Plays what was heard of a goal to the in-flight model, in the order in which it was heard."""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence

from exec_monitor.experience import Attempt
from exec_monitor.models.in_flight.flight import Flight
from exec_monitor.models.in_flight.model import InFlightModel
from exec_monitor.models.in_flight.past_goal import InnerFailure, stored_feedback
from exec_monitor.models.time_left import TimeLeft, after_waiting


def play(
    attempt: Attempt,
    start: TimeLeft,
    model: InFlightModel | None,
    failures: Sequence[InnerFailure],
    seconds: Iterable[int],
) -> Iterator[tuple[int, TimeLeft, bool]]:
    """Yields each second with its prediction, and whether the model had what it needs by then."""
    if model is None:
        yield from ((second, after_waiting(start, second), True) for second in seconds)
        return
    flight = Flight(model, start)
    # The last message was kept because it was the last, which nobody knew at the time.
    unheard = deque(stored_feedback(attempt)[:-1])
    for second in seconds:
        while unheard and unheard[0].elapsed <= second:
            flight.hear(unheard.popleft())
        left = flight.predict(second, [each for each in failures if each.elapsed <= second])
        yield second, left, flight.is_informed
