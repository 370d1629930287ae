"""A made-up floor, and trips on it as the logger would store them."""

import math
import random
from itertools import count, pairwise

from exec_monitor.experience import Attempt, Outcome
from exec_monitor.experience.places import Position

ACTION, SPEED, SHORT = "navigate_to_pose", 0.5, 0.25
FLOOR = {
    "home": Position(0.0, 0.0),
    "desk": Position(3.0, 0.0),
    "lab": Position(3.0, 8.0),
    "store": Position(12.0, 8.0),
}
CLOSET = Position(-2.0, 6.0)
_starts = count(1_700_000_000, 200)


def metres(origin, destination):
    """Corridors run along the axes."""
    return abs(origin[0] - destination[0]) + abs(origin[1] - destination[1])


def trip(origin, destination, outcome="succeeded", *, end=None, measured=None, **fields):
    """A success stops short of its goal. A failure with no `end` had no path, and never moved."""
    has_path = outcome != "failed" or end is not None
    length = metres(origin, destination)
    if outcome == "succeeded":
        share = SHORT / max(math.dist(origin, destination), SHORT)
        end = [there + share * (here - there) for here, there in zip(origin, destination)]  # noqa: B905
    end = end or origin
    features = dict(zip(("start_x", "start_y", "goal_x", "goal_y"), (*origin, *destination)))  # noqa: B905
    usual = {
        "action": ACTION,
        "start": next(_starts),
        "duration": 1 + length / SPEED if outcome == "succeeded" else 18.0,
        "features": features
        | {"has_path": int(has_path)}
        | ({"path_length": length} if has_path else {}),
        "measurements": {"end_x": end[0], "end_y": end[1]} | (measured or {}),
    }
    if not has_path:
        usual |= {"error_code": "208", "error_name": "NO_VALID_PATH"}
    return Attempt(outcome=Outcome(outcome), **usual | fields)


def tour(*names, **fields):
    """Successful trips from each of these places to the next."""
    trips, here = [], FLOOR[names[0]]
    for name in names[1:]:
        trips.append(trip(here, FLOOR[name], **fields))
        here = trips[-1].measurements["end_x"], trips[-1].measurements["end_y"]
    return trips


def shift(rounds=6):
    """Every trip between neighbours, both ways, and three to the closet. It ends at home."""
    names, trips = ["home", "desk", "lab", "store", "lab", "desk", "home"], []
    noise = random.Random(0)
    for number in range(rounds):
        if number % 2:
            trips.append(trip(FLOOR["home"], CLOSET, "failed"))
        for first, second in pairwise(names):
            seconds = (1 + metres(FLOOR[first], FLOOR[second]) / SPEED) * noise.uniform(0.97, 1.03)
            trips.append(trip(FLOOR[first], FLOOR[second], duration=seconds))
    return trips


def stalled(origin, destination, x, y, seconds):
    """A trip whose wheels stop on the way, for good."""
    stall = {"stall_x": x, "stall_y": y, "stall_seconds": seconds}
    return trip(origin, destination, "failed", end=(x, y), measured=stall, duration=seconds + 5)


def name_floor(store):
    store.name_places({position: name for name, position in (FLOOR | {"closet": CLOSET}).items()})
