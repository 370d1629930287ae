"""Makes the columns that `explain` tests from what the robot showed of each attempt.

A column has a value for each attempt, or None where that is unknown.
"""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence

from exec_monitor.assessment.places.site import Site
from exec_monitor.experience import Attempt, Outcome
from exec_monitor.experience.places import Position, position_in

Columns = dict[str, list[str | None]]
InnerGoals = Mapping[str, Sequence[Attempt]]

# Whether a path came is how a goal began to fail. As a factor it would hide the reason why.
_HAS_PATH = "has_path"
_STALL = "stall_seconds"
_MAX_NAMES = 50


def feature_columns(attempts: Sequence[Attempt], site: Site) -> Columns:
    """Returns the places and the numbers that were known as each attempt began."""
    trips = {trip.attempt.id: trip for trip in site.trips}

    def name(attempt: Attempt, end: str, place: Position | None) -> str | None:
        if place:
            return site.name_of(place)
        return "elsewhere" if position_in(attempt.features, end) else None

    each = [trips.get(attempt.id) for attempt in attempts]
    columns: Columns = {
        "start": [t and name(t.attempt, "start", t.origin) for t in each],
        "destination": [t and name(t.attempt, "goal", t.destination) for t in each],
    }
    return columns | _number_columns([attempt.features for attempt in attempts], {_HAS_PATH})


def symptom_columns(attempts: Sequence[Attempt], inside: InnerGoals) -> Columns:
    """Returns what was measured while each attempt ran, and which goals failed inside it."""
    measured = [dict(attempt.measurements) for attempt in attempts]
    if any(_STALL in each for each in measured):
        measured = [{_STALL: 0.0} | each if position_in(each, "end") else each for each in measured]
    columns = _number_columns(measured, {name for a in attempts for name in a.features})
    has_path = (attempt.features.get(_HAS_PATH) for attempt in attempts)
    columns["a path in the first second"] = [_truth(value) for value in has_path]
    failed = [failed_inside(attempt, inside) for attempt in attempts]
    for action in _commonest(failed):
        columns[f"a failure of {action} inside it"] = [
            _truth(action in actions) if attempt.id in inside else None
            for attempt, actions in zip(attempts, failed, strict=True)
        ]
    return columns


def failed_inside(attempt: Attempt, inside: InnerGoals) -> list[str]:
    """Returns the actions that failed inside an attempt, each once."""
    goals = inside.get(attempt.id, ())
    return list(dict.fromkeys(goal.action for goal in goals if goal.outcome is Outcome.FAILED))


def _number_columns(values: Sequence[Mapping[str, float]], left_out: set[str]) -> Columns:
    """Returns a column for each number that is not a coordinate."""
    return {
        name.replace("_", " "): [f"{each[name]:g}" if name in each else None for each in values]
        for name in _commonest(values)
        if name not in left_out and not name.endswith(("_x", "_y"))
    }


def _commonest(names: Iterable[Iterable[str]]) -> list[str]:
    counts = Counter(name for of_attempt in names for name in of_attempt)
    return [name for name, _ in counts.most_common(_MAX_NAMES)]


def _truth(value: float | None) -> str | None:
    return None if value is None else str(bool(value)).lower()
