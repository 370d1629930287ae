"""Converts a solver's solution to the parts of an answer."""

from collections import defaultdict
from collections.abc import Callable, Mapping

from exec_monitor.assessment.answer import (
    Assessment,
    DurationEstimate,
    EndState,
    FailureCause,
    Improvement,
    StepRisk,
)
from exec_monitor.assessment.run_state import REPORTED, Stop
from exec_monitor.assessment.solution import RunEnding, Solution, TimeToSuccess
from exec_monitor.common.wording import counted, percent, span
from exec_monitor.domain.facts import FactTable
from exec_monitor.domain.task import StepLocation

MAX_END_STATES = 50
_NEGLIGIBLE = 1e-12


def duration_estimate(timing: TimeToSuccess) -> DurationEstimate:
    """Returns the mean and the quantiles of the duration."""
    seconds = tuple(timing.percentiles.tolist())
    named = {f"q{percent:02}": seconds[percent - 1] for percent in (5, 25, 50, 75, 95)}
    return DurationEstimate(mean=timing.mean, percentiles=seconds, **named)


def step_risks(solution: Solution, decided_attempts: Callable[[str], int]) -> tuple[StepRisk, ...]:
    """Returns the risk of each step at which a run can stop, likeliest first."""
    stops: dict[StepLocation, dict[Stop, float]] = defaultdict(lambda: defaultdict(float))
    for (stop, _), chance in solution.endings.items():
        if stop:
            stops[stop.site][stop] += chance
    total = sum(sum(causes.values()) for causes in stops.values())
    risks = [
        StepRisk(
            step=site.name,
            position=site.number,
            within=tuple(map(str, site.within)),
            probability=sum(causes.values()),
            share=sum(causes.values()) / total,
            attempts=decided_attempts(site.call.name) if site.call else 0,
            causes=tuple(
                FailureCause(
                    step=stop.cause.name,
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
    """Returns the actions whose improvement would help, the most helpful first."""
    room = 1 - solution.success  # A sampled gain is noisy, and may exceed it.
    ranked = sorted(solution.gains.items(), key=lambda item: -item[1])
    return tuple(
        Improvement(action=name, gain=min(gain, room))
        for name, gain in ranked
        if min(gain, room) > _NEGLIGIBLE
    )


def end_states(endings: Mapping[RunEnding, float], facts: FactTable) -> tuple[EndState, ...]:
    """Returns the likeliest final states. A task that has no facts has none."""
    chances: dict[tuple[int, bool], float] = defaultdict(float)
    for (stop, state), chance in endings.items() if facts else ():
        chances[state, stop is None] += chance
    ranked = sorted(chances.items(), key=lambda item: -item[1])[:MAX_END_STATES]
    return tuple(
        EndState(facts=facts.names(state), succeeded=succeeded, probability=chance)
        for (state, succeeded), chance in ranked
    )


def summarise(
    answer: Assessment, deadline: float | None, *, has_begun: bool, has_fleet: bool
) -> str:
    """Returns the answer as one sentence."""
    low, high = map(percent, answer.success_interval)
    basis = counted(answer.attempts, "attempt") if answer.attempts else "the domain file alone"
    if has_fleet:
        basis = f"{basis} and the fleet's" if answer.attempts else "the fleet's attempts"
    sentence = f"From {basis}, the chance of success is {percent(answer.success_probability)}"
    if low != high:
        sentence += f" ({low} to {high})"
    if answer.duration:
        sentence += (
            f", taking about {span(answer.duration.q50)}{' more' * has_begun} "
            f"({span(answer.duration.q05)} to {span(answer.duration.q95)})"
        )
    if deadline is not None and answer.deadline_probability is not None:
        sentence += f"; of success within {deadline:g} s, {percent(answer.deadline_probability)}"
    if answer.endless_probability:
        sentence += f"; of never ending, {percent(answer.endless_probability)}"
    if answer.failures:
        worst = answer.failures[0]
        cause = worst.causes[0]
        if cause.reason != REPORTED:
            sentence += f"; it stops most often at {worst.step}, where {cause.reason}"
        elif len(answer.failures) > 1:
            sentence += (
                f"; the weakest step is {worst.step}, with {percent(worst.share)} of the risk"
            )
    return sentence + "."
