"""Writes the report's section on what giving up doomed goals would have saved."""

import time
from collections.abc import Sequence
from functools import partial
from typing import Any

from exec_monitor.assessment.overview import ActionSummary
from exec_monitor.cli.templates import render
from exec_monitor.domain import Domain
from exec_monitor.experience import Reader
from exec_monitor.experience.nesting import Nesting
from exec_monitor.models.in_flight.replay import Study, stored_failures
from exec_monitor.models.in_flight.signs import MIN_SUCCESSES
from exec_monitor.models.learning.history import ACTION_WINDOW

_STUDIED, _MAX_SECONDS = 5, 120.0


def giving_up_section(
    store: Reader, domain: Domain, nesting: Nesting, actions: Sequence[ActionSummary]
) -> Any:
    """Returns safe HTML on the outer actions that lose the most time to failures, if any do."""
    costly = [a for a in actions if a.seconds_lost and a.successes >= MIN_SUCCESSES and not a.outer]
    costly.sort(key=lambda action: -action.seconds_lost)
    until, rows = time.monotonic() + _MAX_SECONDS, []
    for name in (each.action for each in costly[:_STUDIED]):
        failures = partial(stored_failures, store, domain, nesting.inner_actions(name))
        study = Study(name, store.recent(ACTION_WINDOW, action=name), domain, failures)
        is_done = study.catch_up(until)
        rows.append((name, is_done, study.learner.giving_up.record if is_done else None))
    return render("report_giving_up.html", rows=rows)
