"""Finds the places among a domain file's `values`."""

from collections.abc import Iterator, Mapping
from typing import Any

from exec_monitor.domain import Domain
from exec_monitor.domain.goal_template import texts_in
from exec_monitor.domain.scripts import Action
from exec_monitor.experience.attempt import is_storable
from exec_monitor.experience.places import Position

_MAX_HEIGHT = 0.05  # Metres. A pose above the floor is for a gripper or a camera.


def declared_places(domain: Domain) -> dict[str, Position]:
    """Returns the values that are poses on the floor: at the top, or where a goal looks them up."""
    tables = [domain.values]
    tables += (table for action in domain.actions.values() for table in tables_of(action, domain))
    entries = ((str(name), _position(value)) for table in tables for name, value in table.items())
    return {name: position for name, position in entries if position}


def tables_of(action: Action, domain: Domain) -> Iterator[Mapping[str, Any]]:
    """Yields each part of `values` in which the action's goal looks up an argument."""
    for text in texts_in(action.binding.goal):
        path, has_argument, _ = text.partition(".$")
        root, *keys = path.split(".")
        if root == "$values" and has_argument:
            table: Any = domain.values
            for key in keys:
                table = table.get(key) if isinstance(table, Mapping) else None
            if isinstance(table, Mapping):
                yield table


def _position(value: Any) -> Position | None:
    if not isinstance(value, Mapping):
        return None
    if inner := next((value[key] for key in ("pose", "position", "point") if key in value), None):
        return _position(inner)
    # A message's field that is left out is 0.
    x, y, z = (value.get(axis, 0.0) for axis in "xyz")
    is_point = ("x" in value or "y" in value) and "w" not in value
    if is_point and all(map(is_storable, (x, y, z))) and abs(z) <= _MAX_HEIGHT:
        return Position(float(x), float(y))
    return None
