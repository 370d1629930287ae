"""A simulated warehouse robot with an RGB-D camera in its head."""

import array
import atexit
import copy
import time
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from rclpy.action import ActionServer, CancelResponse
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.task import Future
from sensor_msgs.msg import CameraInfo, Image

from exec_monitor.action import SimulatedSkill
from exec_monitor.sim.clocked_node import ClockedNode, run
from exec_monitor.sim.rendering import FOCAL, HEIGHT, WIDTH, Camera, Shot
from exec_monitor.sim.sensor_noise import noisy_colour, noisy_depth
from exec_monitor.sim.warehouse_world import NotPossibleError, Warehouse

TICK, FRAME_PERIOD = 0.02, 1 / 15
# The number of arguments, and the mean seconds.
SKILLS = {
    "go_to": (2, 1.0),
    "look_for": (2, 0.3),
    "pick_up": (2, 0.8),
    "hand_over": (3, 0.8),
    "look_around": (1, 0.5),
}


@dataclass
class _RunningSkill:
    """The skill in progress."""

    goal: Any
    done: Future
    seconds_left: float


class SimulatedWarehouseRobot(ClockedNode):
    """Serves the skills one at a time, and publishes camera frames.

    The world changes when a skill ends.
    """

    def __init__(self, seed: int) -> None:
        super().__init__("warehouse_robot", TICK)
        self._durations, self._noise = (np.random.default_rng([seed, n]) for n in range(2))
        self._world, self._camera = Warehouse(), Camera()
        atexit.register(self._camera.close)
        self._shot: tuple[Warehouse, Shot] | None = None
        self._skill: _RunningSkill | None = None
        self._last_tick = self._next_frame = time.monotonic()
        self._colour = self.create_publisher(Image, "camera/color/image_raw", 2)
        self._depth = self.create_publisher(Image, "camera/aligned_depth_to_color/image_raw", 2)
        self._info = self.create_publisher(CameraInfo, "camera/color/camera_info", 2)
        for name in SKILLS:
            ActionServer(
                self,
                SimulatedSkill,
                name,
                partial(self._execute, name),
                cancel_callback=lambda _: CancelResponse.ACCEPT,
                callback_group=ReentrantCallbackGroup(),
            )

    def tick(self) -> None:
        now = time.monotonic()
        # A busy computer slows the simulation down, and does not make it leap.
        seconds, self._last_tick = min(now - self._last_tick, 5 * TICK), now
        self.advance(seconds)
        if skill := self._skill:
            skill.seconds_left -= seconds
            if skill.goal.is_cancel_requested or skill.seconds_left <= 0:
                self._skill = None
                skill.done.set_result(None)
        topics = (self._colour, self._depth, self._info)
        if now >= self._next_frame and any(topic.get_subscription_count() for topic in topics):
            self._next_frame = max(self._next_frame + FRAME_PERIOD, now)
            self._publish_frame()

    async def _execute(self, name: str, goal: Any) -> Any:
        result, (count, mean) = SimulatedSkill.Result(), SKILLS[name]
        if len(goal.request.arguments) != count:
            result.error_code, result.error_msg = result.INVALID_GOAL, f"Give {count} arguments."
        elif self._skill:
            result.error_code, result.error_msg = result.NOT_POSSIBLE, "Another skill is running."
        else:
            seconds = mean * self._durations.lognormal(0, 0.1)
            self._skill = _RunningSkill(goal, done := Future(executor=self.executor), seconds)
            await done
            if goal.is_cancel_requested:
                goal.canceled()
                return result
            try:
                getattr(self._world, name)(*goal.request.arguments)
            except NotPossibleError as error:
                result.error_code, result.error_msg = result.NOT_POSSIBLE, str(error)
        (goal.abort if result.error_code else goal.succeed)()
        return result

    def _publish_frame(self) -> None:
        if self._shot is None or self._shot[0] != self._world:
            world = copy.deepcopy(self._world)
            self._shot = world, self._camera.shoot(world.things(), world.view())
        shot, info = self._shot[1], CameraInfo(width=WIDTH, height=HEIGHT)
        info.header.stamp, info.header.frame_id = self.get_clock().now().to_msg(), "camera"
        info.k = [FOCAL, 0.0, (WIDTH - 1) / 2, 0.0, FOCAL, (HEIGHT - 1) / 2, 0.0, 0.0, 1.0]
        millimetres = np.nan_to_num(noisy_depth(shot.depth, self._noise) * 1000).round()
        self._info.publish(info)
        self._depth.publish(_image(millimetres.astype("<u2"), "16UC1", info.header))
        self._colour.publish(_image(noisy_colour(shot.colour, self._noise), "rgb8", info.header))


def _image(pixels: NDArray[Any], encoding: str, header: Any) -> Any:
    image = Image(header=header, height=HEIGHT, width=WIDTH, encoding=encoding)
    image.step, image.data = pixels.nbytes // HEIGHT, array.array("B", pixels.tobytes())
    return image


if __name__ == "__main__":
    run(SimulatedWarehouseRobot)
