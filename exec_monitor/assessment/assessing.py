"""Assesses a task from the attempts in a store."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from exec_monitor.assessment.answer import Assessment, DurationEstimate, StepRisk
from exec_monitor.assessment.errors import AssessmentError, UnknownActionError
from exec_monitor.assessment.wording import counted, summarise
from exec_monitor.domain import Domain
from exec_monitor.domain.calls import Call, parse_task
from exec_monitor.domain.errors import suggestion
from exec_monitor.experience import Attempt, Outcome, Store
from exec_monitor.models.durations import sample_durations
from exec_monitor.models.outcomes import success_rate

WINDOW = 1_000
DRAWS = 20_000
FEW_ATTEMPTS = 5


def assess(
    task: str, store: Store, *, domain: Domain | None = None, deadline: float | None = None
) -> Assessment:
    """Answers for a script call, or for actions in a row. `deadline` is in seconds."""
    check_deadline(deadline)
    domain = domain or Domain()
    steps = domain.expand(parse_task(task))
    totals = store.totals()
    repeats = Counter(step.call for step in steps)
    names = {call.name: _logged_name(call.name, totals, domain) for call in repeats}
    evidence = {name: _decided(totals[logged]) for name, logged in names.items()}
    history = {name: store.recent(WINDOW, action=logged) for name, logged in names.items()}

    random = np.random.default_rng(0)
    rates, notes, chances, seconds = {}, [], np.ones(DRAWS), np.zeros(DRAWS)
    for call, count in repeats.items():
        same, others = _split(call, history[call.name], domain)
        rates[call] = rate = success_rate(same, others)
        chances *= random.beta(rate.successes, rate.failures, DRAWS) ** count
        if len(same) < FEW_ATTEMPTS:
            notes.append(f"{call} has only {counted(len(same), 'attempt')} of its own.")
        past = _durations(same) or _durations(others)
        if not past:
            notes.append(f"{call} has no timed success, so the task's duration is unknown.")
        for _ in range(count):
            seconds += sample_durations(past, DRAWS, random) if past else np.nan

    reached, risks = 1.0, []
    for step in steps:
        risks.append(reached * (1 - rates[step.call].mean))
        reached -= risks[-1]
    failures = [
        StepRisk(
            step=str(step.call),
            position=".".join(map(str, step.position)),
            within=tuple(map(str, step.within)),
            probability=risk,
            share=risk / (1 - reached),
            attempts=evidence[step.call.name],
        )
        for step, risk in zip(steps, risks, strict=True)
    ]
    is_timed = not np.isnan(seconds[0])
    quantiles = np.quantile(seconds, [0.05, 0.25, 0.5, 0.75, 0.95]).tolist()
    low, high = np.quantile(chances, [0.05, 0.95]).tolist()
    answer = Assessment(
        summary="",
        success_probability=reached,
        success_interval=(low, high),
        duration=DurationEstimate(float(seconds.mean()), *quantiles) if is_timed else None,
        deadline_probability=(
            reached * float(np.mean(seconds <= deadline)) if deadline and is_timed else None
        ),
        failures=tuple(sorted(failures, key=lambda risk: -risk.probability)),
        attempts=sum(evidence.values()),
        notes=tuple(notes),
    )
    return replace(answer, summary=summarise(answer, deadline))


def check_deadline(deadline: float | None) -> None:
    """Raises unless the deadline is absent or usable."""
    if deadline is not None and not (math.isfinite(deadline) and deadline > 0):
        raise AssessmentError(f"The deadline is {deadline:g}. Give a number of seconds above 0.")


def _logged_name(name: str, totals: Mapping[str, Counter[Outcome]], domain: Domain) -> str:
    logged = name if name in totals else name.removeprefix("/")
    if logged not in totals:
        cure = suggestion(name, {*totals, *domain.scripts} - {name}) or " Run it, or import a log."
        raise UnknownActionError(f"{name!r} is unknown: no attempt of it has been logged.{cure}")
    if not _decided(totals[logged]):
        raise UnknownActionError(
            f"{name!r} is unknown: every attempt of it so far was cancelled, replaced or lost. "
            "Let one run to its end."
        )
    return logged


def _decided(totals: Counter[Outcome]) -> int:
    return totals[Outcome.SUCCEEDED] + totals[Outcome.FAILED]


def _split(
    call: Call, attempts: Sequence[Attempt], domain: Domain
) -> tuple[list[Attempt], list[Attempt]]:
    same: list[Attempt] = []
    others: list[Attempt] = []
    parameters = domain.actions[call.name].parameters if call.name in domain.actions else ()
    for attempt in attempts:
        names = parameters if set(parameters) == set(attempt.arguments) else attempt.arguments
        values = tuple(attempt.arguments[name] for name in names)
        if attempt.outcome.is_decided:
            (same if values == call.arguments or not call.arguments else others).append(attempt)
    return same, others


def _durations(attempts: Sequence[Attempt]) -> list[float]:
    succeeded = (attempt for attempt in attempts if attempt.outcome is Outcome.SUCCEEDED)
    return [attempt.duration for attempt in succeeded if attempt.duration is not None]
