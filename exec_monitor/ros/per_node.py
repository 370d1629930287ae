"""Things of which a node has one, however many behaviours use it."""

from typing import TypeVar

from rclpy.node import Node

T = TypeVar("T", bound="OnePerNode")


class OnePerNode:
    """Kept on the node itself, so that it lives as long as that does."""

    def __init__(self, node: Node) -> None:
        self.node = node

    @classmethod
    def of(cls: type[T], node: Node) -> T:
        """The node's own."""
        attribute = f"_exec_monitor_{cls.__name__.lower()}"
        if not hasattr(node, attribute):
            setattr(node, attribute, cls(node))
        own: T = getattr(node, attribute)
        return own
