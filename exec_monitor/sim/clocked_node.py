"""The base class of the simulated robots' nodes, and the function that runs one."""

import argparse
import signal
import threading
from collections.abc import Callable

import rclpy
from rclpy.action import ActionServer
from rclpy.clock import Clock, ClockType
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions
from rclpy.time import Time
from rclpy.time_source import TimeSource
from rosgraph_msgs import msg


class ClockedNode(Node):  # type: ignore[misc]
    """A node that is the source of simulated time: it publishes `/clock` and sets its own clock."""

    def __init__(self, name: str, period: float) -> None:
        super().__init__(name)
        self._period = period
        self._seconds = 0.0
        source = TimeSource()
        source.ros_time_is_active = True
        source.attach_clock(self.get_clock())
        self._clock_topic = self.create_publisher(msg.Clock, "/clock", 100)
        self.advance(1.0)
        self.create_timer(period, self.tick, clock=Clock(clock_type=ClockType.STEADY_TIME))

    def tick(self) -> None:
        """Steps the simulation, once each `period` of wall time. By default, time runs at 1:1."""
        self.advance(self._period)

    def advance(self, seconds: float) -> None:
        """Advances simulated time, and publishes it."""
        self._seconds += seconds
        now = Time(nanoseconds=round(self._seconds * 1e9), clock_type=ClockType.ROS_TIME)
        self.get_clock().set_ros_time_override(now)
        self._clock_topic.publish(msg.Clock(clock=now.to_msg()))


def run(make_robot: Callable[[int], ClockedNode]) -> None:
    """Runs a simulated robot until SIGINT or SIGTERM, with the `--seed` of the command line."""
    parser = argparse.ArgumentParser()
    parser.add_argument("--seed", type=int, default=0, help="the random seed")
    seed = parser.parse_known_args()[0].seed
    # rclpy's own handlers would end ROS from another thread, in the middle of a tick.
    stopping = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stopping.set())
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    robot = make_robot(seed)
    executor = SingleThreadedExecutor()
    executor.add_node(robot)
    while not stopping.is_set():
        executor.spin_once(timeout_sec=0.2)
    # An action server that is freed after its node's clock writes to freed memory.
    for server in list(robot.waitables):
        if isinstance(server, ActionServer):
            server.destroy()
