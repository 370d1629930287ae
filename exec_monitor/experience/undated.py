"""Gives times and ids to the attempts of a log that states only their order.

The times are made up. They count from 1970, so `has_date` tells them from real ones, and each
attempt begins after the one before has ended, so none seems to run inside another.
"""

import json
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from typing import Any

from exec_monitor.experience.attempt import FIRST_DATE, Attempt, derived_id, has_date, restored
from exec_monitor.experience.errors import ExperienceError
from exec_monitor.experience.store import Store

PAUSE = 1.0

_BATCH = 500
_LATEST = 100  # Among so many attempts that began last is the one that ended last.


class UndatedAttempt(Attempt):
    """An attempt whose start is made up, and whose id stands for its row and all the rows above."""


class Sequencer:
    """Numbers and times the rows of one log."""

    def __init__(self) -> None:
        self._id, self._start = "", 0.0

    def attempt(self, identity: dict[str, Any], **details: Any) -> UndatedAttempt:
        """Returns the next attempt. `identity` has the fields that tell it from others."""
        self._id = derived_id("in order", self._id, json.dumps(identity, sort_keys=True))
        attempt = UndatedAttempt(**identity, **details, id=self._id, start=self._start)
        self._start += (attempt.duration or 0.0) + PAUSE
        if has_date(self._start):
            raise ExperienceError("The durations add up to over 20 years. Give --duration-unit.")
        return attempt


def new_attempts(
    store: Store, logs: Iterable[Callable[[], Iterable[Attempt]]]
) -> Iterator[Attempt]:
    """Yields the rows of these logs that the store lacks, after its own attempts with no date.

    Each log is a function that reads its attempts from the first. Two logs may well begin with
    equal rows, so a log is known only as far as it repeats the whole of an earlier one. For that,
    only a log's last row is stored under its own id.
    """
    latest = store.recent(_LATEST, until=FIRST_DATE)
    start = max((each.happened + (each.duration or 0.0) + PAUSE for each in latest), default=0.0)
    last_ids = set[str]()
    for read in logs:
        known, last = _known_rows(store, read(), last_ids)
        last_ids.add(last)
        for attempt in islice(read(), known, None):
            id_ = last if attempt.id == last else derived_id(last, attempt.id)
            yield restored(vars(attempt) | {"id": id_, "start": round(start, 6)})
            start += (attempt.duration or 0.0) + PAUSE


def _known_rows(store: Store, attempts: Iterable[Attempt], last_ids: set[str]) -> tuple[int, str]:
    """Returns how many rows repeat a whole earlier log, and the last row's id."""
    known, count, last, rest = 0, 0, "", iter(attempts)
    while ids := [attempt.id for attempt in islice(rest, _BATCH)]:
        stored = store.known_ids(ids) | last_ids
        known = max([known, *(count + n for n, id_ in enumerate(ids, start=1) if id_ in stored)])
        count, last = count + len(ids), ids[-1]
    return known, last
