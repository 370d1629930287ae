"""Bookmarks, which say how far the nodes of a running task have come.

A task's `entry` is one path, so it cannot say which round a repeat is in, how much of a timeout is
spent, or where the other branches of a parallel step are.
"""

from typing import NamedTuple


class Bookmark(NamedTuple):
    """How far one node has come. `path` has the indexes that lead to it from the task's root.

    `child` is the node inside it whose turn it is, if any, and `runs` is as in that `Turn`.
    `seconds` were spent in an action, a wait or a timeout. `succeeded` is for a branch of a
    parallel step, once that has ended.
    """

    path: tuple[int, ...]
    child: int | None = None
    runs: int = 0
    seconds: float = 0.0
    succeeded: bool | None = None
