"""Simulates a UR5e as a ROS node, with the UR driver's topic names and moves as actions."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

from geometry_msgs.msg import PoseStamped, WrenchStamped
from rclpy.action import ActionServer, CancelResponse
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.task import Future
from sensor_msgs.msg import JointState
from std_srvs.srv import Trigger

from exec_monitor.action import SimulatedSkill
from exec_monitor.sim.clocked_node import ClockedNode, run
from exec_monitor.sim.ur5_world import CONTROL_STEPS, STEP, Floats, Move, Ur5World

JOINTS = ("shoulder_pan", "shoulder_lift", "elbow", "wrist_1", "wrist_2", "wrist_3")
# Time runs ten times as fast during a move. Between moves it is real, so that a client's delays
# cost what they would on a robot.
TICK, MOVING_PERIODS = 0.004, 2
PERIOD = STEP * CONTROL_STEPS


class SimulatedUr5(ClockedNode):
    """Serves `approach`, `twist`, `lift`, `push` and `retreat`. A retreat loads a new bearing."""

    def __init__(self, seed: int) -> None:
        super().__init__("ur5", TICK)
        self._world = world = Ur5World()
        self._seed, self._attempt = seed, 0
        world.reset([seed, 0])
        self._move: tuple[Move, Any, Future] | None = None
        self._idle_ticks = 0
        self._wrench = WrenchStamped()
        self._wrench.header.frame_id = "tool0_controller"
        self._wrenches = self.create_publisher(
            WrenchStamped, "force_torque_sensor_broadcaster/wrench", 1_000
        )
        self._poses = self.create_publisher(PoseStamped, "tcp_pose_broadcaster/pose", 10)
        self._joints = self.create_publisher(JointState, "joint_states", 10)
        self.create_service(Trigger, "io_and_status_controller/zero_ftsensor", self._zero)
        moves: dict[str, Callable[..., Move]] = {
            "approach": world.approach,
            "twist": world.twist,
            "lift": world.lift,
            "push": world.push,
            "retreat": self._retreat,
        }
        for name, move in moves.items():
            ActionServer(
                self,
                SimulatedSkill,
                name,
                partial(self._execute, move, int(name == "twist")),
                cancel_callback=lambda _: CancelResponse.ACCEPT,
                callback_group=ReentrantCallbackGroup(),
                result_timeout=10,
            )

    def tick(self) -> None:
        self._idle_ticks += 1
        if self._move is None and self._idle_ticks * TICK < PERIOD:
            return
        self._idle_ticks = 0
        for _ in range(MOVING_PERIODS if self._move else 1):
            self._advance_move()
            self._publish_wrenches(self._world.tick())
            self.advance(PERIOD)
        self._publish_state()

    def _advance_move(self) -> None:
        if self._move:
            move, goal, done = self._move
            if goal.is_cancel_requested or next(move, True):
                self._move = None
                done.set_result("canceled" if goal.is_cancel_requested else "succeed")

    def _retreat(self) -> Move:
        yield from self._world.retreat()
        self._attempt += 1
        self._world.reset([self._seed, self._attempt])

    async def _execute(self, move: Callable[..., Move], angle_count: int, goal: Any) -> Any:
        result = SimulatedSkill.Result()
        try:
            angles = [float(text) for text in goal.request.arguments]
        except ValueError:
            angles = [math.nan]
        if len(angles) != angle_count or not all(abs(angle) <= math.pi for angle in angles):
            result.error_code = result.INVALID_GOAL
        elif self._move:
            result.error_code, result.error_msg = result.NOT_POSSIBLE, "Another move is running."
        else:
            self._move = move(*angles), goal, (done := Future(executor=self.executor))
            getattr(goal, await done)()
            return result
        goal.abort()
        return result

    def _publish_wrenches(self, readings: Floats) -> None:
        message, start = self._wrench, self.get_clock().now().nanoseconds
        stamp, force, torque = message.header.stamp, message.wrench.force, message.wrench.torque
        for number, reading in enumerate(readings.tolist(), start=1):
            stamp.sec, stamp.nanosec = divmod(start + round(number * STEP * 1e9), 1_000_000_000)
            force.x, force.y, force.z, torque.x, torque.y, torque.z = reading
            self._wrenches.publish(message)

    def _publish_state(self) -> None:
        pose, joints = PoseStamped(), JointState(name=[f"{name}_joint" for name in JOINTS])
        pose.header.stamp = joints.header.stamp = self.get_clock().now().to_msg()
        pose.header.frame_id, joints.position = "base", self._world.joints.tolist()
        at, turn = pose.pose.position, pose.pose.orientation
        position, orientation = self._world.pose
        at.x, at.y, at.z = position.tolist()
        turn.w, turn.x, turn.y, turn.z = orientation.tolist()
        self._poses.publish(pose)
        self._joints.publish(joints)

    def _zero(self, _request: Any, response: Any) -> Any:
        self._world.zero()
        response.success = True
        return response


if __name__ == "__main__":
    run(SimulatedUr5)
