"""Tells which presets fit a robot, by the names of its action servers."""

from collections.abc import Collection

# The servers that mark each preset's robot. Other robots have some of Fetch's, but not all.
MARKS = {
    "nav2": {"navigate_to_pose"},
    "ur5": {"scaled_joint_trajectory_controller/follow_joint_trajectory"},
    "fetch": {
        "torso_controller/follow_joint_trajectory",
        "head_controller/point_head",
        "gripper_controller/gripper_action",
    },
    "gazebo": {"joint_trajectory_controller/follow_joint_trajectory"},
}
_SIMULATED = {"gazebo"}


def fitting_presets(actions: Collection[str], *, is_simulated: bool) -> list[str]:
    """Returns the presets whose servers are among a robot's actions."""
    fitting = (name for name, servers in MARKS.items() if servers.issubset(actions))
    return [name for name in fitting if is_simulated or name not in _SIMULATED]
