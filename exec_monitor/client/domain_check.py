"""Checks a domain file against the live ROS graph, for `check` and `doctor`."""

from collections.abc import Sequence

from rclpy.node import Node

from exec_monitor.client.monitor_client import MonitorClient
from exec_monitor.domain import Domain
from exec_monitor.domain.checking import GoalRequest
from exec_monitor.ros.action_client.task_check import TaskCheck

_REPLY_SECONDS = 10.0


def graph_faults(
    client: MonitorClient, requests: Sequence[GoalRequest], domain: Domain, listen: float
) -> list[str]:
    """The faults that the executor would refuse. It first listens, to find any second server."""
    client.spin_until(lambda: False, listen)
    check = TaskCheck(client.node, requests, domain, timeout=0.0)

    def is_over() -> bool:
        check.poll()
        return not check.waiting_for

    client.wait(is_over, _REPLY_SECONDS, "The servers did not answer.")
    return check.poll()


def sensor_notes(node: Node, domain: Domain) -> list[str]:
    """The sensors whose topics nothing publishes."""
    return [
        f"Nothing publishes {topic}, so {sensor.fact} is not checked, and is false unless stated."
        for sensor in domain.sensors
        if not node.count_publishers(topic := node.resolve_topic_name(sensor.topic))
    ]
