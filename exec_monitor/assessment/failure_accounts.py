"""Says in words how an action's failures ended. These are counts, which need no test."""

from collections import Counter
from collections.abc import Iterator, Sequence

from exec_monitor.assessment.explain_columns import InnerGoals, failed_inside
from exec_monitor.assessment.places.site import Site
from exec_monitor.assessment.places.site_map import STALL, is_out_of_reach, site_map
from exec_monitor.common.wording import counted
from exec_monitor.experience import Attempt, Outcome
from exec_monitor.experience.error_names import error_label
from exec_monitor.experience.places import Position

_SHOWN = 5


def failure_accounts(
    action: str, attempts: Sequence[Attempt], site: Site, inside: InnerGoals
) -> Iterator[str]:
    """Yields sentences on an action's errors, on where it fails, and on its inner goals.

    `attempts` are its successes and failures, and `site` has its trips.
    """
    failed = [attempt for attempt in attempts if attempt.outcome is Outcome.FAILED]
    for label, count in _errors(failed).most_common(_SHOWN):
        yield f"{count:,} of {counted(len(failed), 'failure')} of {action} had the error {label}."
    yield from _places(action, site)
    yield from _inner_failures(action, [a for a in attempts if a.id in inside], inside)


def _errors(failed: Sequence[Attempt]) -> Counter[str]:
    return Counter(filter(None, (error_label(a.error_code, a.error_name) for a in failed)))


def _places(action: str, site: Site) -> Iterator[str]:
    summary = site_map(site)
    unreached = sorted(filter(is_out_of_reach, summary.places), key=lambda place: -place.failures)
    for place in unreached[:_SHOWN]:
        yield f"{action} never reached {place.name}: {counted(place.failures, 'attempt')} failed."
    for spot in [spot for spot in summary.spots if spot.kind == STALL and spot.failures][:_SHOWN]:
        yield (
            f"{action} stalled around {Position(spot.x, spot.y).name} in "
            f"{counted(spot.attempts, 'attempt')}, of which {spot.failures:,} failed."
        )


def _inner_failures(action: str, attempts: Sequence[Attempt], inside: InnerGoals) -> Iterator[str]:
    failed = [attempt for attempt in attempts if attempt.outcome is Outcome.FAILED]
    in_all = Counter(name for attempt in attempts for name in failed_inside(attempt, inside))
    in_failed = Counter(name for attempt in failed for name in failed_inside(attempt, inside))
    goals = [goal for a in failed for goal in inside[a.id] if goal.outcome is Outcome.FAILED]
    for name, count in in_failed.most_common(_SHOWN):
        errors = _errors([goal for goal in goals if goal.action == name]).most_common(1)
        usual = f" Its usual error was {errors[0][0]}." if errors else ""
        recovered = f"{in_all[name] - count:,}" if in_all[name] > count else "none"
        yield (
            f"{name} failed inside {count:,} of {counted(len(failed), 'failure')} of {action}, "
            f"and inside {recovered} of the {len(attempts) - len(failed):,} that succeeded.{usual}"
        )
