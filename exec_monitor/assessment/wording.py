"""Figures in words."""

from exec_monitor.assessment.answer import Assessment
from exec_monitor.assessment.run_state import REPORTED


def percent(chance: float) -> str:
    """Never rounds a doubt to a certainty."""
    if 0 < chance < 0.005:
        return "under 1%"
    return "over 99%" if 0.995 <= chance < 1 else f"{chance:.0%}"


def span(seconds: float) -> str:
    """A duration in the unit that suits it."""
    if seconds < 10:
        return f"{seconds:.2g} s"
    if seconds < 180:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.1f} min" if seconds < 7200 else f"{seconds / 3600:.1f} h"


def counted(count: int, noun: str) -> str:
    """`1 attempt`, `2,000 attempts`."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def summarise(
    answer: Assessment, deadline: float | None, *, has_begun: bool, has_fleet: bool
) -> str:
    """The answer as one sentence."""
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
