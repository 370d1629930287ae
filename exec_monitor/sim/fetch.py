"""A simulated Fetch robot, for the tutorial and the `fetch` demo.

A goal ends at once in wall time: the simulated clock jumps ahead by the skill's duration.
"""

from functools import partial
from typing import Any

import numpy as np
from rclpy.action import ActionServer
from std_srvs.srv import Trigger

from exec_monitor.action import SimulatedSkill
from exec_monitor.sim.clocked_node import ClockedNode, run
from exec_monitor.sim.fetch_world import SKILLS, FetchWorld

IDLE_TICK = 0.05
FEEDBACK_STEPS = 3


class SimulatedFetch(ClockedNode):
    """The robot's node. It has an action server for each skill, and a `reset` service."""

    def __init__(self, seed: int) -> None:
        super().__init__("fetch", IDLE_TICK)
        self._world = FetchWorld(np.random.default_rng(seed))
        self._servers = [
            ActionServer(self, SimulatedSkill, skill, partial(self._execute, skill))
            for skill in SKILLS
        ]
        self.create_service(Trigger, "reset", self._reset)

    def _execute(self, skill: str, goal: Any) -> Any:
        result = self._world.run(skill, goal.request.arguments)
        for step in range(1, FEEDBACK_STEPS + 1):
            self.advance(result.seconds / FEEDBACK_STEPS)
            goal.publish_feedback(SimulatedSkill.Feedback(progress=step / FEEDBACK_STEPS))
        if result.fault:
            goal.abort()
        else:
            goal.succeed()
        return SimulatedSkill.Result(error_code=int(result.fault), error_msg=result.message)

    def _reset(self, _request: Any, response: Any) -> Any:
        self._world.reset()
        response.success = True
        return response


if __name__ == "__main__":
    run(SimulatedFetch)
