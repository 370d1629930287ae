"""Objects that all the behaviours of one node share."""

from typing import TypeVar

from rclpy.node import Node

T = TypeVar("T", bound="OnePerNode")


class OnePerNode:
    """The base of a class with one instance for each node, which lives as long as the node."""

    def __init__(self, node: Node) -> None:
        self.node = node

    @classmethod
    def of(cls: type[T], node: Node) -> T:
        """The node's instance, which is made on first use."""
        attribute = f"_exec_monitor_{cls.__name__.lower()}"
        if not hasattr(node, attribute):
            setattr(node, attribute, cls(node))
        own: T = getattr(node, attribute)
        return own
