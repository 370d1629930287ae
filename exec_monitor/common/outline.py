"""Orders names so that each comes under its parent, for lists that are shown indented."""

from collections import defaultdict
from collections.abc import Mapping, Sequence


def outline(names: Sequence[str], parents: Mapping[str, str]) -> dict[str, int]:
    """Returns the depth of each name, with each after its parent, and otherwise in the given order.

    A name whose parent is not listed is at the top, as is the first of a cycle.
    """
    listed, children, depths = set(names), defaultdict(list), dict[str, int]()
    for name in names:
        children[parents.get(name)].append(name)
    for top in sorted(names, key=lambda name: parents.get(name) in listed):
        pending = [(top, 0)]
        while pending:
            name, depth = pending.pop()
            if name not in depths:
                depths[name] = depth
                pending += ((child, depth + 1) for child in reversed(children[name]))
    return depths


def indented(name: str, depth: int) -> str:
    """Returns a name as it is shown at a depth."""
    return f"{'  ' * (depth - 1)}└ {name}" if depth else name
