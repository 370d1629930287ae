"""Summarises a store for the dashboard and the report: actions, tasks and recent incidents."""

from dataclasses import dataclass, replace
from itertools import starmap

import numpy as np

from exec_monitor.assessment.action_records import (
    ActionRecord,
    ActionRecords,
    errors_note,
    named_errors,
)
from exec_monitor.assessment.incidents import Incident, decisions, failures
from exec_monitor.assessment.task_summary import TaskSummary, summarise_tasks
from exec_monitor.domain import Domain
from exec_monitor.experience import Outcome, Reader
from exec_monitor.experience.events import TaskRun
from exec_monitor.experience.peers import PeerRecord
from exec_monitor.models.distribution import wilson_interval
from exec_monitor.models.drift import drift_in
from exec_monitor.models.learning.history import ACTION_WINDOW
from exec_monitor.models.observation import observe
from exec_monitor.models.step_history import is_mostly_replaced

MAX_ACTIONS, MAX_INCIDENTS = 1_000, 200
MAX_TASKS, MAX_RUNS, MAX_STEPS, SUMMARISED_RUNS = 200, 100, 50, 5_000
_SEARCHED_FOR_FAILURES = 2_000
_BINS = 16
_LEAF_NOTE = "{} is a leaf of a behaviour tree, and counts in no total."


@dataclass(frozen=True, kw_only=True)
class ActionSummary:
    """Summarises one action's attempts, with the fields of `ActionSummary.msg`."""

    action: str
    attempts: int
    successes: int
    failures: int
    success_interval: tuple[float, ...]
    median_seconds: float | None
    slow_seconds: float | None
    histogram_edges: tuple[float, ...]
    histogram_counts: tuple[int, ...]
    seconds_lost: float
    drift: tuple[str, ...]
    peer_warning: str
    failed_by: tuple[str, ...]
    notes: tuple[str, ...]
    outer: str
    inner_share: float

    @property
    def share(self) -> float | None:
        """Returns the share of successes among the successes and failures."""
        decided = self.successes + self.failures
        return self.successes / decided if decided else None


@dataclass(frozen=True)
class Overview:
    """Summarises a store. Actions and tasks come busiest first, incidents and runs newest first."""

    actions: tuple[ActionSummary, ...]
    incidents: tuple[Incident, ...]
    tasks: tuple[TaskSummary, ...]
    runs: tuple[TaskRun, ...]


class OverviewCache:
    """Makes overviews, and recomputes only what new attempts have changed."""

    def __init__(self, store: Reader, domain: Domain | None = None) -> None:
        self._store, self._domain = store, domain or Domain()
        self.records = ActionRecords(store, self._domain)
        self._summaries: dict[str, tuple[object, ActionSummary]] = {}
        self._failures: tuple[object, list[Incident]] = None, []

    def overview(self) -> Overview:
        """Returns an overview of the store as it is now."""
        store, old, summaries = self._store, self._summaries, {}
        with store.snapshot():
            records, peers = self.records.read(), store.peer_records()
            for action in sorted(records, key=lambda n: -records[n].stored.total())[:MAX_ACTIONS]:
                record, peer = records[action], peers.get(action)
                key = record.stored, peer, record.inner, record.is_leaf
                is_same = action in old and old[action][0] == key
                summaries[action] = old[action] if is_same else (key, self._summary(record, peer))
            if (extent := store.extent()) != self._failures[0]:
                attempts = self.records.nesting.recent(_SEARCHED_FOR_FAILURES)
                nesting = self.records.nesting.read()
                self._failures = extent, list(failures(attempts, records, nesting))
            incidents = [*self._failures[1], *decisions(store, MAX_INCIDENTS)]
            tasks = summarise_tasks(store.task_runs(SUMMARISED_RUNS, with_steps=False))
            runs = [replace(run, steps=run.steps[-MAX_STEPS:]) for run in store.task_runs(MAX_RUNS)]
        self._summaries = summaries
        return Overview(
            tuple(summary for _, summary in summaries.values()),
            tuple(sorted(incidents, key=lambda incident: -incident.time)[:MAX_INCIDENTS]),
            tuple(tasks[:MAX_TASKS]),
            tuple(reversed(runs)),
        )

    def _summary(self, record: ActionRecord, peers: PeerRecord | None) -> ActionSummary:
        action, totals = record.action, record.outcomes
        successes, failed = totals[Outcome.SUCCEEDED], totals[Outcome.FAILED]
        attempts = self._store.recent(ACTION_WINDOW, action=action)
        recent = (observe(attempt, self._domain) for attempt in attempts)
        decided = [each for each in recent if each.outcome.is_decided]
        durations = (each.duration for each in decided if each.succeeded)
        seconds = np.array([duration for duration in durations if duration is not None])
        median, slow, edges, counts = None, None, [], []
        if len(seconds) and not is_mostly_replaced(totals):
            median, slow = np.quantile(seconds, [0.5, 0.95]).tolist()
            # One stuck attempt must not squeeze all others into a bin: the last takes the rest.
            end = 1.25 * slow or 1.0
            counts, edges = (
                a.tolist() for a in np.histogram(seconds.clip(0, end), _BINS, (0, end))
            )
        return ActionSummary(
            action=action,
            attempts=totals.total(),
            successes=successes,
            failures=failed,
            success_interval=wilson_interval(successes, successes + failed),
            median_seconds=median,
            slow_seconds=slow,
            histogram_edges=tuple(edges),
            histogram_counts=tuple(counts),
            seconds_lost=record.outer_seconds_lost,
            # An inner goal changes with what its outer goal asks, and that is no fault.
            drift=() if record.outer or record.is_leaf else tuple(drift_in(action, decided)),
            peer_warning=record.peer_warning(peers),
            failed_by=record.describe_failures(),
            notes=(
                *[_LEAF_NOTE.format(action)] * record.is_leaf,
                *record.notes(),
                *starmap(errors_note, named_errors(attempts).items()),
            ),
            outer=record.outer,
            inner_share=record.inner.share if record.inner else 0.0,
        )
