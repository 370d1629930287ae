"""Summarises a store for the dashboard and the report: actions, tasks and recent incidents."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from exec_monitor.assessment.action_records import ActionRecord, ActionRecords
from exec_monitor.assessment.task_summary import TaskSummary, summarise_tasks
from exec_monitor.common.wording import span
from exec_monitor.domain import Domain
from exec_monitor.domain.calls import Call
from exec_monitor.experience import Attempt, Outcome, Reader
from exec_monitor.experience.events import Recovery, Switch, TaskRun
from exec_monitor.experience.failures import Failure
from exec_monitor.experience.peers import PeerRecord
from exec_monitor.models.drift import drift_warnings
from exec_monitor.models.learning.learner import ACTION_WINDOW
from exec_monitor.models.observation import observe

MAX_ACTIONS, MAX_INCIDENTS = 1_000, 200
MAX_TASKS, MAX_RUNS, MAX_STEPS, SUMMARISED_RUNS = 200, 100, 50, 5_000
FAILURE, SWITCH, RECOVERY = "failure", "switch", "recovery"
_SEARCHED_FOR_FAILURES = 2_000
_BINS = 16
_Z_90 = 1.645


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

    @property
    def share(self) -> float | None:
        """Returns the share of successes among the successes and failures."""
        decided = self.successes + self.failures
        return self.successes / decided if decided else None


@dataclass(frozen=True)
class Incident:
    """Describes one failure, plan switch or recovery, with the fields of `Incident.msg`."""

    time: float
    kind: str
    subject: str
    reason: str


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
                key = record.stored, peer
                is_same = action in old and old[action][0] == key
                summaries[action] = old[action] if is_same else (key, self._summary(record, peer))
            if (extent := store.extent()) != self._failures[0]:
                attempts = store.recent(_SEARCHED_FOR_FAILURES)
                each = (_failure(a, records[a.action].failure(a)) for a in attempts)
                self._failures = extent, list(filter(None, each))
            incidents = [*self._failures[1], *self._decisions()]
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
        successes, failures = totals[Outcome.SUCCEEDED], totals[Outcome.FAILED]
        recent = (
            observe(a, self._domain) for a in self._store.recent(ACTION_WINDOW, action=action)
        )
        decided = [each for each in recent if each.outcome.is_decided]
        durations = (each.duration for each in decided if each.succeeded)
        seconds = np.array([duration for duration in durations if duration is not None])
        median, slow, edges, counts = None, None, [], []
        if len(seconds):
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
            failures=failures,
            success_interval=_wilson_interval(successes, successes + failures),
            median_seconds=median,
            slow_seconds=slow,
            histogram_edges=tuple(edges),
            histogram_counts=tuple(counts),
            seconds_lost=record.seconds_lost,
            drift=tuple(drift_warnings(action, decided)),
            peer_warning=record.peer_warning(peers),
            failed_by=record.describe_failures(),
            notes=record.notes(),
        )

    def _decisions(self) -> Iterator[Incident]:
        for switch in self._store.events(Switch, MAX_INCIDENTS):
            yield Incident(switch.time, SWITCH, switch.to_plan, switch.reason)
        for each in self._store.events(Recovery, MAX_INCIDENTS):
            yield Incident(each.time, RECOVERY, each.step or each.plan, each.story)


def _failure(attempt: Attempt, failure: Failure | None) -> Incident | None:
    code, words = attempt.error_code, attempt.error_msg
    if failure is Failure.TIMED_OUT and code != failure:
        code, words = failure.value, f"it ran for {span(attempt.duration or 0.0)}"
    elif attempt.outcome is Outcome.LOST:
        words = "Its server died, or the goal vanished."
    elif failure is None:
        return None
    label = f"Error {code}" if code.lstrip("-").isdecimal() else code.replace("_", " ").capitalize()
    reason = ": ".join(filter(None, (label * (code != "0"), words))) or "It gave no reason."
    call = Call(attempt.action, tuple(attempt.arguments.values()))
    return Incident(observe(attempt, Domain()).end, FAILURE, str(call), reason)


def _wilson_interval(successes: int, count: int) -> tuple[float, float]:
    """Returns Wilson's 90% score interval for a share of successes."""
    if not count:
        return 0.0, 1.0
    middle = successes + _Z_90**2 / 2
    half_width = _Z_90 * (successes * (count - successes) / count + _Z_90**2 / 4) ** 0.5
    total = count + _Z_90**2
    low, high = (middle - half_width) / total, (middle + half_width) / total
    return low if successes else 0.0, high if successes < count else 1.0
