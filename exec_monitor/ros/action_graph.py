"""Reads actions from the ROS graph: their servers, their types and their QoS."""

import importlib
from collections.abc import Callable, Sequence
from typing import Any

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.type_support import check_for_type_support

from exec_monitor.domain.domain_schema import ACTION_TYPE
from exec_monitor.experience import protocol
from exec_monitor.experience.protocol import FEEDBACK_SUFFIX, FEEDBACK_TYPE_SUFFIX

_STATUS_TYPE = "action_msgs/msg/GoalStatusArray"


def served_type(node: Node, server: str) -> str:
    """The name of the type with which an action is served; empty if it is not."""
    publishers = node.get_publishers_info_by_topic(server + FEEDBACK_SUFFIX)
    return str(publishers[0].topic_type.removesuffix(FEEDBACK_TYPE_SUFFIX)) if publishers else ""


def installed_action(type_name: str) -> Any:
    """The Python class of an action type, or None if it is not installed."""
    match = ACTION_TYPE.fullmatch(type_name)
    if not match:
        return None
    try:
        action = getattr(importlib.import_module(f"{match[1]}.action"), match[2])
        check_for_type_support(action)
    except Exception:  # A half-installed package can raise anything.
        return None
    return action


def name_of_type(action: Any) -> str:
    """The name of an action class, such as `nav2_msgs/action/NavigateToPose`."""
    return f"{action.__module__.partition('.')[0]}/action/{action.__name__}"


def node_name(endpoint: Any) -> str:
    """The full name of a publisher's node."""
    return f"{endpoint.node_namespace.rstrip('/')}/{endpoint.node_name}"


def status_publishers(
    node: Node, is_wanted: Callable[[str], bool] = lambda _: True
) -> dict[str, list[Any]]:
    """The servers of each action on the graph, by its full name."""
    return {
        name: publishers
        for topic, types in node.get_topic_names_and_types()
        if topic.endswith(protocol.STATUS_SUFFIX)
        and _STATUS_TYPE in types
        and is_wanted(name := topic.removesuffix(protocol.STATUS_SUFFIX))
        and (publishers := node.get_publishers_info_by_topic(topic))
    }


def status_qos(publishers: Sequence[Any], depth: int = 500) -> QoSProfile:
    """The strongest QoS that every publisher of a status topic offers.

    The queue is deep, since a quick goal would otherwise show only its last state.
    """
    offered = [publisher.qos_profile for publisher in publishers]
    reliable = all(qos.reliability != ReliabilityPolicy.BEST_EFFORT for qos in offered)
    latched = all(qos.durability != DurabilityPolicy.VOLATILE for qos in offered)
    return QoSProfile(
        depth=depth,
        reliability=ReliabilityPolicy.RELIABLE if reliable else ReliabilityPolicy.BEST_EFFORT,
        durability=DurabilityPolicy.TRANSIENT_LOCAL if latched else DurabilityPolicy.VOLATILE,
    )
