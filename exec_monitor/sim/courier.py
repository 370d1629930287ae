"""A simulated courier with two routes to its target, on a clock that is faster than real time."""

import time
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from rclpy.action import ActionServer, CancelResponse
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.task import Future
from std_srvs.srv import SetBool

from exec_monitor.action import SimulatedSkill
from exec_monitor.sim.clocked_node import ClockedNode, run

STRETCHES = {"lobby": 10.0, "hall": 30.0, "lab": 50.0}  # Mean seconds.
BLOCKED_STRETCH, BLOCKED_AT = "hall", 0.3  # The obstacle is this far along the stretch.
ABORT_SECONDS = 300.0
SPEED, HURRIED_SPEED = 12.0, 200.0  # Simulated seconds per real second.
TICK = 0.005


@dataclass
class _Drive:
    """A running goal, which ends when `driven` reaches `seconds`."""

    goal: Any
    done: Future
    seconds: float
    driven: float = 0.0
    spent: float = 0.0


class SimulatedCourier(ClockedNode):
    """A robot that serves the action `drive`.

    The service `block` puts an obstacle in the hall, and `hurry` speeds the clock up.
    """

    def __init__(self, seed: int) -> None:
        super().__init__("courier", TICK)
        self._random = np.random.default_rng(seed)
        self._flags = {"block": False, "hurry": False}
        self._drives: list[_Drive] = []
        self._last_tick = time.monotonic()
        self._server = ActionServer(
            self,
            SimulatedSkill,
            "drive",
            self._execute,
            cancel_callback=lambda _: CancelResponse.ACCEPT,
            callback_group=ReentrantCallbackGroup(),
        )
        for name in self._flags:
            self.create_service(SetBool, name, partial(self._set, name))

    def tick(self) -> None:
        """Advances the clock and every running goal."""
        now = time.monotonic()
        # A busy computer slows the simulation down, and does not make it leap.
        seconds = min(now - self._last_tick, 2 * TICK) * (
            HURRIED_SPEED if self._flags["hurry"] else SPEED
        )
        self._last_tick = now
        self.advance(seconds)
        for drive in self._drives:
            self._advance_drive(drive, seconds)
        self._drives = [drive for drive in self._drives if not drive.done.done()]

    def _advance_drive(self, drive: _Drive, seconds: float) -> None:
        is_blocked = self._flags["block"] and drive.goal.request.arguments == [BLOCKED_STRETCH]
        drive.driven = min(
            drive.driven + seconds, drive.seconds * (BLOCKED_AT if is_blocked else 1)
        )
        drive.spent += seconds
        drive.goal.publish_feedback(SimulatedSkill.Feedback(progress=drive.driven / drive.seconds))
        if drive.goal.is_cancel_requested:
            drive.done.set_result("canceled")
        elif drive.driven == drive.seconds:
            drive.done.set_result("succeed")
        elif drive.spent > ABORT_SECONDS:
            drive.done.set_result("abort")

    async def _execute(self, goal: Any) -> Any:
        mean = STRETCHES.get(" ".join(goal.request.arguments))
        if mean is None:
            goal.abort()
            return SimulatedSkill.Result(error_code=SimulatedSkill.Result.INVALID_GOAL)
        drive = _Drive(goal, Future(executor=self.executor), mean * self._random.lognormal(0, 0.12))
        self._drives.append(drive)
        final_state = await drive.done
        getattr(goal, final_state)()
        return SimulatedSkill.Result(
            error_code=SimulatedSkill.Result.SKILL_FAILED * (final_state == "abort")
        )

    def _set(self, name: str, request: Any, response: Any) -> Any:
        self._flags[name], response.success = request.data, True
        return response


if __name__ == "__main__":
    run(SimulatedCourier)
