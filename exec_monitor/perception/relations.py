"""The geometry of the relations. `docs/perception.md` defines them in words."""

from collections.abc import Sequence

import numpy as np

from exec_monitor.perception.body import Body
from exec_monitor.perception.cloud import Points

_OVERLAP = 0.12  # Of one footprint, for it to count as over the other.
_LEAST_POINTS, _MOST_LID = 4, 0.25
_CONTACT = 1.5  # Times the slack: things hide the place where they touch.
_LEAST_THING = 0.025  # Metres. An undetected bump that is lower is no thing.
_MOST_HELD = 0.8  # Metres across, of what a holder is not free for.
ACROSS, AHEAD = 0, 1


def precedes(x: Body, y: Body, axis: int) -> bool:
    """Whether x comes first along an axis, with less than half of the shorter one alongside."""
    return bool(x.middle[axis] < y.low[axis] or x.high[axis] < y.middle[axis])


def on(x: Body, y: Body, bodies: Sequence[Body]) -> bool:
    """Whether x rests directly on y, or on a board or step of y."""
    if _rests(x, y, bodies):
        return True
    is_near = x.label and not x.is_apart(y, y.size / 2) and x.size < y.size
    boards = y.pieces[1:] if is_near else []
    return any(_overlaps(x, board) and _bears(board, x) for board in boards) and not inside(x, y)


def under(x: Body, y: Body, bodies: Sequence[Body]) -> bool:
    """Whether y is over x, touching it or not."""
    if not _overlaps(x, y):
        return False
    return _covers(y, x) or on(y, x, bodies)


def inside(x: Body, container: Body) -> bool:
    """Whether x reaches below the container's rim, with walls before it and to both sides."""
    if not container.bottom - x.slack < x.bottom < container.top - 0.01:
        return False
    if x.is_apart(container, 0) or np.mean(container.inset(x.points) > 0) < 0.6:
        return False
    points = np.concatenate([piece.points for piece in container.pieces if piece is not x])
    walls = points[points[:, 2] > x.bottom + 0.005]
    if np.sum(container.inset(walls) > 2 * x.slack) > _MOST_LID * len(walls):
        return False  # What is higher than x's base is a solid top, and no wall.
    walls = walls - x.middle
    across, ahead = walls[:, ACROSS], walls[:, AHEAD]
    sides = (-ahead > np.abs(across), across > np.abs(ahead), -across > np.abs(ahead))
    return all(side.sum() >= _LEAST_POINTS for side in sides) and not _covers(container, x)


def hold(holder: Body, x: Body, bodies: Sequence[Body]) -> bool:
    """Whether the holder touches x, and either grips it from two sides or is all that bears it."""
    if not any(piece.is_within(x, _CONTACT * x.slack) for piece in holder.pieces):
        return False
    # A small surface that was not detected is more likely a finger than a support.
    others = (y for y in bodies if y.label or (y.size > x.size and y not in holder.candidates))
    others = (y for y in others if y not in (x, holder))
    return _grips(holder, x) or not any(_meets(y, x) and _overlaps(x, y) for y in others)


def free(holder: Body, bodies: Sequence[Body]) -> bool:
    """Whether it holds nothing. An undetected thing must be in its jaws, or it could be the arm."""
    for x in bodies:
        if x.label == holder.label or x.size > _MOST_HELD or x.is_apart(holder, holder.size):
            continue
        if x.label:
            is_beneath = x.top < holder.bottom + holder.slack and on(holder, x, bodies)
            if not is_beneath and hold(holder, x, bodies):
                return False
        elif _is_thing(x) and not x.is_cut_off and x not in holder.pieces:
            is_in_jaws = np.mean(holder.inset(x.points) > 0) > 0.2 and not x.is_apart(holder, 0)
            if _grips(holder, x) or (is_in_jaws and hold(holder, x, bodies)):
                return False
    return True


def clear(y: Body, bodies: Sequence[Body]) -> bool:
    """Whether nothing rests on it."""
    things = (x for x in bodies if x.label or (_is_thing(x) and _stands_within(x, y)))
    return not any(x is not y and on(x, y, bodies) for x in things)


def empty(container: Body, bodies: Sequence[Body]) -> bool:
    """Whether nothing is inside it. Its own floor and walls may be surfaces of their own."""
    for x in bodies:
        if x is container or not inside(x, container):
            continue
        is_off_floor = x.top > container.bottom + _LEAST_THING + 0.01
        if x.label or (is_off_floor and np.median(container.inset(x.points)) > _LEAST_THING):
            return False
    return True


def _rests(x: Body, y: Body, bodies: Sequence[Body]) -> bool:
    if not _overlaps(x, y) or x.top < y.bottom or inside(x, y):
        return False
    if x.bottom < y.bottom + 0.008 and (y.top - y.bottom > 2 * y.slack or x.size > y.size):
        return False  # They stand side by side, or both are flat and x is the larger.
    gap = x.bottom - y.top
    is_touching = _meets(y, x)
    if not (is_touching or (gap > 0 and (x.is_base_hidden or y.is_capped_by(x)))):
        return False
    others = (body for body in bodies if body is not x and body is not y)
    return not any(_is_between(other, x, y, is_touching) for other in others)


def _overlaps(x: Body, y: Body) -> bool:
    if x.is_apart(y, 0.01, axes=2):
        return False
    return any(np.mean(a.inset(b.points) > -0.003) > _OVERLAP for a, b in ((y, x), (x, y)))


def _covers(y: Body, x: Body) -> bool:
    """Whether y has surface over x's footprint, and none there that is lower than x's top."""
    if y.top < x.top + 0.008:
        return False
    over = y.points[x.inset(y.points) > -0.003, 2]
    if len(over) < _LEAST_POINTS:
        return y.bottom > x.top
    return bool(np.quantile(over, 0.1) > x.top - y.slack)


def _meets(y: Body, x: Body) -> bool:
    """Whether x's base is at the height of y's top, or of a level surface of y."""
    return -x.slack < x.bottom - y.top < _CONTACT * x.slack or _bears(y, x)


def _bears(y: Body, x: Body) -> bool:
    """Whether y has level surface at the height of x's base, next to it."""
    if x.is_apart(y, 2 * x.slack):
        return False
    level = y.points[y.faces_up & (np.abs(y.points[:, 2] - x.bottom) < x.slack)]
    return int(np.sum(x.inset(level) > -2 * x.slack)) >= _LEAST_POINTS


def _is_between(other: Body, x: Body, y: Body, is_touching: bool) -> bool:
    if not other.label and (is_touching or not _is_thing(other)):
        return False
    if inside(x, other):
        return not inside(y, other) and other.bottom > y.top - x.slack
    is_in_gap = y.top + 0.01 < other.top < x.bottom + x.slack and other.bottom < x.bottom - 0.01
    return is_in_gap and _overlaps(x, other)


def _grips(holder: Body, x: Body) -> bool:
    """Whether the holder touches x on opposite sides."""
    points = np.concatenate([piece.points for piece in holder.pieces if piece is not x])
    touching: Points = points[np.isfinite(x.distances(points, x.slack))]
    if len(touching) < 2 * _LEAST_POINTS:
        return False
    rays = (touching - x.middle)[:: 1 + len(touching) // 100, :2]
    rays = rays[np.linalg.norm(rays, axis=1) > 0.01]
    rays /= np.linalg.norm(rays, axis=1, keepdims=True)
    return bool(rays.size and np.mean(rays @ rays.T < -0.7) > 0.1)


def _is_thing(x: Body) -> bool:
    return x.top - x.bottom > _LEAST_THING


def _stands_within(x: Body, y: Body) -> bool:
    """A wall behind a table also begins at the table's height, but it is not over the table."""
    return not x.is_apart(y, x.slack) and bool(np.mean(y.inset(x.points) > 0.005) > 0.4)
