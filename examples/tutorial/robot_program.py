"""Makes the simulated Fetch bring gears to the caddy, for docs/tutorial.md.

It stands for your robot's own software: an ordinary action client that never talks to the monitor.
"""

from typing import Any

import rclpy
from rclpy.action import ActionClient
from rclpy.node import Node
from rclpy.task import Future
from std_srvs.srv import Trigger

from exec_monitor.action import SimulatedSkill

ROUNDS = 20
STEPS = {
    "go_to": ["large_gear"],
    "pick_up": ["large_gear"],
    "carry": ["large_gear", "caddy"],
    "place": ["large_gear", "caddy"],
}
WAIT_SECONDS = 30


def main() -> None:
    """Runs the steps `ROUNDS` times. A round ends at the first step that fails."""
    rclpy.init()
    node = rclpy.create_node("robot_program")
    clients = {name: ActionClient(node, SimulatedSkill, name) for name in STEPS}
    reset_client = node.create_client(Trigger, "reset")
    try:
        fetched = 0
        reset(node, reset_client)
        for _ in range(ROUNDS):
            fetched += all(send_goal(node, clients[name], STEPS[name]) for name in STEPS)
            reset(node, reset_client)
        print(f"Fetched the gear in {fetched} of {ROUNDS} rounds.")
    finally:
        for client in clients.values():
            client.destroy()


def reset(node: Node, client: Any) -> None:
    """Puts the robot back at the caddy. It asks again because DDS may drop a first reply."""
    for _ in range(WAIT_SECONDS):
        if client.wait_for_service(timeout_sec=1.0):
            reply = client.call_async(Trigger.Request())
            rclpy.spin_until_future_complete(node, reply, timeout_sec=1.0)
            if reply.done():
                return
    raise SystemExit("The simulated robot does not answer. Is it running, in this ROS domain?")


def send_goal(node: Node, client: ActionClient, arguments: list[str]) -> bool:
    """Sends one goal, and returns whether it succeeded."""
    goal = wait_for(node, client.send_goal_async(SimulatedSkill.Goal(arguments=arguments)))
    return not wait_for(node, goal.get_result_async()).result.error_code


def wait_for(node: Node, reply: Future) -> Any:
    """Waits for a reply from the robot, and returns it."""
    rclpy.spin_until_future_complete(node, reply, timeout_sec=WAIT_SECONDS)
    if not reply.done():
        raise SystemExit("The simulated robot has stopped answering.")
    return reply.result()


if __name__ == "__main__":
    main()
