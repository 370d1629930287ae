"""Turns a solution into the parts of an answer."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping

from exec_monitor.assessment.answer import (
    DurationEstimate,
    EndState,
    FailureCause,
    Improvement,
    StepRisk,
)
from exec_monitor.assessment.run_state import Stop
from exec_monitor.assessment.solution import Ending, Solution, Timing
from exec_monitor.assessment.wording import percent
from exec_monitor.domain.facts import FactTable
from exec_monitor.domain.task import Site

MAX_END_STATES = 50
_NEGLIGIBLE = 1e-12


def duration_estimate(timing: Timing) -> DurationEstimate:
    """The mean and the quantiles."""
    seconds = tuple(timing.percentiles.tolist())
    named = {f"q{percent:02}": seconds[percent - 1] for percent in (5, 25, 50, 75, 95)}
    return DurationEstimate(mean=timing.mean, percentiles=seconds, **named)


def step_risks(solution: Solution, evidence: Callable[[str], int]) -> tuple[StepRisk, ...]:
    """One for each step at which a run can stop, likeliest first."""
    stops: dict[Site, dict[Stop, float]] = defaultdict(lambda: defaultdict(float))
    for (stop, _), chance in solution.endings.items():
        if stop:
            stops[stop.site][stop] += chance
    total = sum(sum(causes.values()) for causes in stops.values())
    risks = [
        StepRisk(
            step=str(site.call),
            position=site.number,
            within=tuple(map(str, site.within)),
            probability=sum(causes.values()),
            share=sum(causes.values()) / total,
            attempts=evidence(site.call.name) if site.call else 0,
            causes=tuple(
                FailureCause(
                    step=str(stop.cause.call or stop.cause.number),
                    position=stop.cause.number,
                    probability=chance,
                    reason=stop.reason,
                )
                for stop, chance in sorted(causes.items(), key=lambda item: -item[1])
            ),
        )
        for site, causes in stops.items()
        if total > 0
    ]
    return tuple(sorted(risks, key=lambda risk: -risk.probability))


def improvements(solution: Solution) -> tuple[Improvement, ...]:
    """The actions whose improvement would help, the most helpful first."""
    room = 1 - solution.success  # A sampled gain is noisy, and may exceed it.
    ranked = sorted(solution.gains.items(), key=lambda item: -item[1])
    return tuple(
        Improvement(action=name, gain=min(gain, room))
        for name, gain in ranked
        if min(gain, room) > _NEGLIGIBLE
    )


def end_states(endings: Mapping[Ending, float], facts: FactTable) -> tuple[EndState, ...]:
    """The likeliest final states; none for a task that has no facts."""
    chances: dict[tuple[int, bool], float] = defaultdict(float)
    for (stop, state), chance in endings.items() if facts else ():
        chances[state, stop is None] += chance
    ranked = sorted(chances.items(), key=lambda item: -item[1])[:MAX_END_STATES]
    return tuple(
        EndState(facts=facts.names(state), succeeded=succeeded, probability=chance)
        for (state, succeeded), chance in ranked
    )


def loop_notes(solution: Solution, *, is_sampled: bool) -> Iterator[str]:
    """What a person should know about the task's loops."""
    if solution.endless and is_sampled:
        yield f"The task may loop for ever: {percent(solution.endless)} of its runs did not end."
    elif solution.endless:
        yield f"The task can loop for ever, with a chance of {percent(solution.endless)}."
    elif solution.has_loop:
        yield "The task has a loop with no limit. It can loop for ever if a step stops working."
