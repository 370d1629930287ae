"""What had ended when, so that nothing is learned from an attempt that was still running."""

import heapq
from collections import defaultdict
from collections.abc import Iterable, Iterator

from exec_monitor.models.observation import Observation

_ROUNDING = 1e-6
# A simulated clock ticks at least this often, and runs at most this many times too slowly.
_TICK, _SLOWEST = 0.1, 100.0


def had_ended(earlier: Observation, later: Observation) -> bool:
    """Whether one attempt had ended when another began. With no duration, it ends at once.

    Attempts that began at one instant know nothing of each other.
    """
    waited = later.start - earlier.start
    is_one_robot = earlier.robot == later.robot
    if is_one_robot and earlier.sim_start is not None and later.sim_start is not None:
        simulated = later.sim_start - earlier.sim_start
        if simulated < 0 or waited > _SLOWEST * (simulated + _TICK):  # The simulator restarted.
            return waited > 0
        waited = simulated if waited >= 0 else 0.0
    return waited > 0 and waited >= (earlier.duration or 0.0) - _ROUNDING


def events(observations: Iterable[Observation]) -> Iterator[tuple[Observation, bool]]:
    """Each attempt twice, in order of time: with False as it begins, and with True as it ends.

    `observations` come in order of their starts.
    """
    # For each clock, a heap by the time of ending on that clock.
    running: dict[str | None, list[tuple[float, int, Observation]]] = defaultdict(list)
    for number, seen in enumerate(observations):
        for heap in running.values():
            while heap and had_ended(heap[0][-1], seen):
                yield heapq.heappop(heap)[-1], True
        yield seen, False
        start = seen.start if seen.sim_start is None else seen.sim_start
        heapq.heappush(running[_clock(seen)], (start + (seen.duration or 0.0), number, seen))
    for heap in running.values():
        yield from ((entry[-1], True) for entry in sorted(heap))


def in_order_of_ending(observations: Iterable[Observation]) -> Iterator[Observation]:
    """The order in which attempts are learned. `observations` come in order of their starts."""
    return (seen for seen, has_ended in events(observations) if has_ended)


def _clock(seen: Observation) -> str | None:
    """Whose simulated clock timed the attempt; None for the calendar."""
    return None if seen.sim_start is None else seen.robot
