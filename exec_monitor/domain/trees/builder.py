"""What every kind of tree node uses to build its ground node."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from exec_monitor.domain.controls import OneChild, Rule
from exec_monitor.domain.task import (
    Alternatives,
    Block,
    Control,
    Node,
    StepLocation,
    is_removed,
)
from exec_monitor.domain.trees.nodes import TreeNode


@dataclass
class Builder:
    """Builds the ground node of one tree node from its ground children, and notes assumptions."""

    node: TreeNode
    site: StepLocation
    children: tuple[Node, ...]
    assume: Callable[[str], None]
    parent: TreeNode | None = None

    @property
    def kept(self) -> tuple[Node, ...]:
        """The children that are not skipped."""
        return tuple(child for child in self.children if not is_removed(child))

    def sequence(self) -> Node:
        """Builds a node that runs its children until one fails."""
        return Block(self.site, self.children, object())

    def fallback(self) -> Node:
        """Builds a node that runs its children until one succeeds."""
        return Alternatives(self.site, self.kept)

    def control(self, rule: Rule) -> Node:
        """Builds a node that follows a rule."""
        return Control(self.site, self.children, rule)

    def number(self, port: str, guess: float, default: float | None = None) -> float:
        """Returns a port's value, or assumes `guess` for one that is on the blackboard."""
        return self._or_guess(self.node.number(port, default=default), port, guess)

    def count(self, *ports: str, guess: int, default: int | None = None, least: float = 0) -> int:
        """Returns a port's whole value, or assumes `guess` for one that is on the blackboard."""
        value = self.node.count(*ports, default=default, least=least)
        return int(self._or_guess(value, ports[0], guess))

    def _or_guess(self, value: float | None, port: str, guess: float) -> float:
        if value is None:
            self.assume(f"its {port} is on the blackboard, and is taken to be {guess:g}")
        return guess if value is None else value

    @property
    def added_site(self) -> StepLocation:
        """The location of a node that is not written in the tree."""
        return self.site._replace(kind="", label="")


Build = Callable[[Builder], Node]


class Kind(NamedTuple):
    """Says how a kind of node is built, and how many children it may have."""

    build: Build
    fewest: int = 1
    most: float = math.inf


def assuming(text: str, build: Build) -> Build:
    """Returns a way to build that also notes an assumption."""

    def noted(builder: Builder) -> Node:
        builder.assume(text)
        return build(builder)

    return noted


def ruled(rule: Rule) -> Build:
    """Returns the way to build a node that has no ports, and follows a rule."""
    return lambda builder: builder.control(rule)


def decorator(build: Build) -> Kind:
    """Returns a kind that has one child."""
    return Kind(build, 1, 1)


def leaf(build: Build) -> Kind:
    """Returns a kind that has no child."""
    return Kind(build, 0, 0)


FIRST_CHILD = assuming("it is taken to run only its first child", ruled(OneChild()))
