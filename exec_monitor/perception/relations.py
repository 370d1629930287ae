"""The geometric test of each relation. `docs/perception.md` defines the relations in words.

Throughout, `surfaces` are all the surfaces in the frame, whether detected or not.
"""

from collections.abc import Sequence

import numpy as np

from exec_monitor.perception.cloud import Points
from exec_monitor.perception.surface import Surface

_OVERLAP = 0.12  # Of one footprint, for it to count as over the other.
_MIN_POINTS, _MAX_LID_SHARE = 4, 0.25
_CONTACT = 1.5  # Times the tolerance: objects hide the place where they touch.
_MIN_OBJECT_HEIGHT = 0.025  # Metres. An undetected bump that is lower is not an object.
_MAX_HELD_SIZE = 0.8  # Metres across. Nothing larger counts as held, for `free`.
ACROSS, AHEAD = 0, 1


def precedes(x: Surface, y: Surface, axis: int) -> bool:
    """Returns whether x comes first along an axis, overlapping under half of the shorter one."""
    return bool(x.centre[axis] < y.low[axis] or x.high[axis] < y.centre[axis])


def on(x: Surface, y: Surface, surfaces: Sequence[Surface]) -> bool:
    """Returns whether x rests directly on y, or on a board or step of y."""
    if _rests(x, y, surfaces):
        return True
    is_near = x.label and not x.is_apart(y, y.size / 2) and x.size < y.size
    boards = y.pieces[1:] if is_near else []
    return any(_overlaps(x, board) and _supports(board, x) for board in boards) and not inside(x, y)


def under(x: Surface, y: Surface, surfaces: Sequence[Surface]) -> bool:
    """Returns whether y is over x, touching it or not."""
    if not _overlaps(x, y):
        return False
    return _covers(y, x) or on(y, x, surfaces)


def inside(x: Surface, container: Surface) -> bool:
    """Returns whether x reaches below the container's rim, with walls in front and on each side."""
    if not container.bottom - x.tolerance < x.bottom < container.top - 0.01:
        return False
    if x.is_apart(container, 0) or np.mean(container.inset(x.points) > 0) < 0.6:
        return False
    points = np.concatenate([piece.points for piece in container.pieces if piece is not x])
    walls = points[points[:, 2] > x.bottom + 0.005]
    if np.sum(container.inset(walls) > 2 * x.tolerance) > _MAX_LID_SHARE * len(walls):
        return False  # What is higher than x's base is a solid top, and no wall.
    walls = walls - x.centre
    across, ahead = walls[:, ACROSS], walls[:, AHEAD]
    sides = (-ahead > np.abs(across), across > np.abs(ahead), -across > np.abs(ahead))
    return all(side.sum() >= _MIN_POINTS for side in sides) and not _covers(container, x)


def hold(holder: Surface, x: Surface, surfaces: Sequence[Surface]) -> bool:
    """Returns whether the holder touches x, and grips it from two sides or is its only support."""
    if not any(piece.is_within(x, _CONTACT * x.tolerance) for piece in holder.pieces):
        return False
    # A small surface that was not detected is more likely a finger than a support.
    others = (y for y in surfaces if y.label or (y.size > x.size and y not in holder.candidates))
    others = (y for y in others if y not in (x, holder))
    return _grips(holder, x) or not any(_meets(y, x) and _overlaps(x, y) for y in others)


def free(holder: Surface, surfaces: Sequence[Surface]) -> bool:
    """Returns whether the holder holds nothing.

    An undetected object counts only between the jaws, because elsewhere it could be the arm.
    """
    for x in surfaces:
        if x.label == holder.label or x.size > _MAX_HELD_SIZE or x.is_apart(holder, holder.size):
            continue
        if x.label:
            is_beneath = x.top < holder.bottom + holder.tolerance and on(holder, x, surfaces)
            if not is_beneath and hold(holder, x, surfaces):
                return False
        elif _is_object(x) and not x.is_cut_off and x not in holder.pieces:
            is_in_jaws = np.mean(holder.inset(x.points) > 0) > 0.2 and not x.is_apart(holder, 0)
            if _grips(holder, x) or (is_in_jaws and hold(holder, x, surfaces)):
                return False
    return True


def clear(y: Surface, surfaces: Sequence[Surface]) -> bool:
    """Returns whether nothing rests on y."""
    objects = (x for x in surfaces if x.label or (_is_object(x) and _stands_within(x, y)))
    return not any(x is not y and on(x, y, surfaces) for x in objects)


def empty(container: Surface, surfaces: Sequence[Surface]) -> bool:
    """Returns whether the container holds nothing. Its floor and walls may be separate surfaces."""
    for x in surfaces:
        if x is container or not inside(x, container):
            continue
        is_off_floor = x.top > container.bottom + _MIN_OBJECT_HEIGHT + 0.01
        if x.label or (is_off_floor and np.median(container.inset(x.points)) > _MIN_OBJECT_HEIGHT):
            return False
    return True


def _rests(x: Surface, y: Surface, surfaces: Sequence[Surface]) -> bool:
    if not _overlaps(x, y) or x.top < y.bottom or inside(x, y):
        return False
    if x.bottom < y.bottom + 0.008 and (y.top - y.bottom > 2 * y.tolerance or x.size > y.size):
        return False  # They stand side by side, or both are flat and x is the larger.
    gap = x.bottom - y.top
    is_touching = _meets(y, x)
    if not (is_touching or (gap > 0 and (x.is_base_hidden or y.is_capped_by(x)))):
        return False
    others = (surface for surface in surfaces if surface is not x and surface is not y)
    return not any(_is_between(other, x, y, is_touching) for other in others)


def _overlaps(x: Surface, y: Surface) -> bool:
    if x.is_apart(y, 0.01, axes=2):
        return False
    return any(np.mean(a.inset(b.points) > -0.003) > _OVERLAP for a, b in ((y, x), (x, y)))


def _covers(y: Surface, x: Surface) -> bool:
    """Returns whether y has surface over x's footprint, and none of it is below x's top."""
    if y.top < x.top + 0.008:
        return False
    over = y.points[x.inset(y.points) > -0.003, 2]
    if len(over) < _MIN_POINTS:
        return y.bottom > x.top
    return bool(np.quantile(over, 0.1) > x.top - y.tolerance)


def _meets(y: Surface, x: Surface) -> bool:
    """Returns whether x's base is at the height of y's top, or of a level surface of y."""
    return -x.tolerance < x.bottom - y.top < _CONTACT * x.tolerance or _supports(y, x)


def _supports(y: Surface, x: Surface) -> bool:
    """Returns whether y has level surface at the height of x's base, next to it."""
    if x.is_apart(y, 2 * x.tolerance):
        return False
    level = y.points[y.faces_up & (np.abs(y.points[:, 2] - x.bottom) < x.tolerance)]
    return int(np.sum(x.inset(level) > -2 * x.tolerance)) >= _MIN_POINTS


def _is_between(other: Surface, x: Surface, y: Surface, is_touching: bool) -> bool:
    if not other.label and (is_touching or not _is_object(other)):
        return False
    if inside(x, other):
        return not inside(y, other) and other.bottom > y.top - x.tolerance
    is_in_gap = y.top + 0.01 < other.top < x.bottom + x.tolerance and other.bottom < x.bottom - 0.01
    return is_in_gap and _overlaps(x, other)


def _grips(holder: Surface, x: Surface) -> bool:
    """Returns whether the holder touches x on opposite sides."""
    points = np.concatenate([piece.points for piece in holder.pieces if piece is not x])
    touching: Points = points[np.isfinite(x.distances(points, x.tolerance))]
    if len(touching) < 2 * _MIN_POINTS:
        return False
    rays = (touching - x.centre)[:: 1 + len(touching) // 100, :2]
    rays = rays[np.linalg.norm(rays, axis=1) > 0.01]
    rays /= np.linalg.norm(rays, axis=1, keepdims=True)
    return bool(rays.size and np.mean(rays @ rays.T < -0.7) > 0.1)


def _is_object(x: Surface) -> bool:
    return x.top - x.bottom > _MIN_OBJECT_HEIGHT


def _stands_within(x: Surface, y: Surface) -> bool:
    """Returns whether x stands over y's footprint, unlike a wall that rises behind a table."""
    return not x.is_apart(y, x.tolerance) and bool(np.mean(y.inset(x.points) > 0.005) > 0.4)
