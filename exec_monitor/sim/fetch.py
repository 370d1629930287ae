"""A simulated Fetch: one action server a skill, on a clock that jumps ahead as the robot works."""

import argparse
import contextlib
from functools import partial
from typing import Any

import numpy as np
import rclpy
from rclpy.action import ActionServer
from rclpy.clock import Clock, ClockType
from rclpy.executors import ExternalShutdownException
from rclpy.node import Node
from rclpy.time import Time
from rclpy.time_source import TimeSource
from rosgraph_msgs import msg
from std_srvs.srv import Trigger

from exec_monitor.action import SimulatedSkill
from exec_monitor.sim.fetch_world import SKILLS, FetchWorld

IDLE_TICK = 0.05
FEEDBACK_STEPS = 3


class SimulatedFetch(Node):  # type: ignore[misc]
    """Serves the skills and `reset`, and publishes `/clock`."""

    def __init__(self, seed: int) -> None:
        super().__init__("fetch")
        self._world = FetchWorld(np.random.default_rng(seed))
        self._seconds = 0.0
        # The node is the source of time, so it sets its clock and does not subscribe to it.
        source = TimeSource()
        source.ros_time_is_active = True
        source.attach_clock(self.get_clock())
        self._clock_topic = self.create_publisher(msg.Clock, "/clock", 100)
        self._advance(1.0)
        self.create_timer(
            IDLE_TICK,
            partial(self._advance, IDLE_TICK),
            clock=Clock(clock_type=ClockType.STEADY_TIME),
        )
        self._servers = [
            ActionServer(self, SimulatedSkill, skill, partial(self._execute, skill))
            for skill in SKILLS
        ]
        self.create_service(Trigger, "reset", self._reset)

    def _advance(self, seconds: float) -> None:
        self._seconds += seconds
        now = Time(nanoseconds=round(self._seconds * 1e9), clock_type=ClockType.ROS_TIME)
        self.get_clock().set_ros_time_override(now)
        self._clock_topic.publish(msg.Clock(clock=now.to_msg()))

    def _execute(self, skill: str, goal: Any) -> Any:
        run = self._world.run(skill, goal.request.arguments)
        for step in range(1, FEEDBACK_STEPS + 1):
            self._advance(run.seconds / FEEDBACK_STEPS)
            goal.publish_feedback(SimulatedSkill.Feedback(progress=step / FEEDBACK_STEPS))
        if run.fault:
            goal.abort()
        else:
            goal.succeed()
        return SimulatedSkill.Result(error_code=int(run.fault), error_msg=run.message)

    def _reset(self, _request: Any, response: Any) -> Any:
        self._world.reset()
        response.success = True
        return response


def main() -> None:
    """Runs the robot."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    seed = parser.parse_known_args()[0].seed
    rclpy.init()
    with contextlib.suppress(KeyboardInterrupt, ExternalShutdownException):
        rclpy.spin(SimulatedFetch(seed))


if __name__ == "__main__":
    main()
