"""Finds the Python class of an action."""

import importlib
from typing import Any

from rclpy.node import Node
from rclpy.type_support import check_for_type_support

from exec_monitor.domain.domain_schema import ACTION_TYPE
from exec_monitor.experience.protocol import FEEDBACK_SUFFIX, FEEDBACK_TYPE_SUFFIX


def served_type(node: Node, server: str) -> str:
    """The name of the type with which an action is served; empty if it is not."""
    publishers = node.get_publishers_info_by_topic(server + FEEDBACK_SUFFIX)
    return str(publishers[0].topic_type.removesuffix(FEEDBACK_TYPE_SUFFIX)) if publishers else ""


def installed_action(type_name: str) -> Any:
    """The class, or None if it is not installed."""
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
    """Such as `nav2_msgs/action/NavigateToPose`."""
    return f"{action.__module__.partition('.')[0]}/action/{action.__name__}"
