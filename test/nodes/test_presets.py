"""Each robot's files, against simulated servers under that robot's names."""

import os
import shutil
import signal

import pytest
import yaml
from geometry_msgs.msg import WrenchStamped
from rclpy.action import ActionClient
from support.graph import Skill
from support.nodes import NODES
from support.records import ROOT

from exec_monitor.action import ExecuteTask
from exec_monitor.client.presets import fitting_presets
from exec_monitor.domain import load_domain
from exec_monitor.domain.goal_template import fill_template
from exec_monitor.domain.grounding import ground
from exec_monitor.srv import Assess

TRAJECTORY, GRIPPER = "control_msgs.FollowJointTrajectory", "control_msgs.GripperCommand"
# Each robot's example task, its sensor, and its servers with their real types.
PRESETS = {
    "ur5": (
        "pick_and_place",
        "force_torque_sensor_broadcaster/wrench",
        {
            "scaled_joint_trajectory_controller/follow_joint_trajectory": TRAJECTORY,
            "gripper_controller/gripper_cmd": GRIPPER,
        },
    ),
    "fetch": (
        "pick_from_table",
        "",
        {
            "arm_controller/follow_joint_trajectory": TRAJECTORY,
            "torso_controller/follow_joint_trajectory": TRAJECTORY,
            "head_controller/point_head": "control_msgs.PointHead",
            "gripper_controller/gripper_action": GRIPPER,
        },
    ),
    "nav2": (
        "patrol",
        "",
        {
            "navigate_to_pose": "nav2_msgs.NavigateToPose",
            "dock_robot": "nav2_msgs.DockRobot",
            "undock_robot": "nav2_msgs.UndockRobot",
        },
    ),
    "gazebo": (
        "tour",
        "wrench",
        {"joint_trajectory_controller/follow_joint_trajectory": TRAJECTORY},
    ),
}


def files(name):
    folder = ROOT / "config" / name
    found = {key: folder / f"{key}.yaml" for key in ("params", "domain", "rules")}
    return {key: path for key, path in found.items() if path.exists()}


def start(graph, name, nodes):
    paths = files(name)
    graph.start_all(nodes, params_file=paths.pop("params"), **paths)


@pytest.mark.parametrize("name", PRESETS)
def test_a_preset_names_only_parameters_that_exist_and_launches_its_own_files(name):
    launch = (ROOT / f"launch/{name}.launch.xml").read_text()
    assert all(
        f"$(var preset)/{path.name}" in launch for path in (ROOT / "config" / name).iterdir()
    )
    for pattern, section in yaml.safe_load(files(name)["params"].read_text()).items():
        node = NODES.get(pattern.removeprefix("/**/"))
        assert section["ros__parameters"].keys() <= (
            node.PARAMETERS.keys() if node else {"use_sim_time"}
        )


@pytest.mark.parametrize("name", PRESETS)
def test_a_presets_servers_suggest_it_and_no_other(name):
    assert fitting_presets(PRESETS[name][2], is_simulated=True) == [name]


@pytest.mark.parametrize("name", ["ur5", "fetch", "gazebo"])
def test_every_joint_of_an_example_has_tolerances_so_that_a_frozen_arm_fails(name):
    """Without them a controller reports success once the time is up, wherever the joints are."""
    task, _, servers = PRESETS[name]
    domain = load_domain(files(name)["domain"])
    moves = [a.call for a in ground(task, domain).acts() if servers[a.call.name] == TRAJECTORY]
    assert moves
    for call in moves:
        action = domain.actions[call.name]
        arguments = dict(zip(action.parameters, call.arguments, strict=True))
        goal = fill_template(action.binding.goal, arguments, domain.values)
        assert goal["goal_time_tolerance"] > 0
        for key in ("path_tolerance", "goal_tolerance"):
            limited = [each["name"] for each in goal[key] if each["position"] > 0]
            assert limited == goal["trajectory"]["joint_names"]


@pytest.mark.parametrize("name", PRESETS)
def test_a_preset_watches_its_servers_and_assesses_its_task(graph, name):
    task, topic, servers = PRESETS[name]
    skills = [Skill(graph, server) for server in servers]
    Skill(graph, "follow_path")
    if topic:
        sensor = graph.node.create_publisher(WrenchStamped, topic, 10)
        graph.node.create_timer(0.1, lambda: sensor.publish(WrenchStamped()), clock=graph.steady)
    start(graph, name, ["experience_logger", "assessor", *["ft_classifier"] * bool(topic)])
    watched = [f"{graph.namespace}/{server}" for server in (*servers, "follow_path")]
    graph.until(lambda: all(server in graph.watched() for server in watched))
    for skill in skills:
        skill.run()
    graph.stored(len(skills))
    answer = graph.call(Assess, "exec_monitor/assess", task=task)
    assert (answer.error_msg, answer.attempts) == ("", len(skills))
    graph.until(lambda: not topic or graph.health["ft_classifier"]["samples"] != "0")
    if name == "gazebo":
        graph.until(lambda: "/clock is silent" in graph.complaint())
        bridged = yaml.safe_load((ROOT / "config/gazebo/bridge.yaml").read_text())
        assert {entry["ros_topic_name"]: entry["ros_type_name"] for entry in bridged} == {
            "/clock": "rosgraph_msgs/msg/Clock",
            topic: "geometry_msgs/msg/WrenchStamped",
        }


@pytest.mark.parametrize("name", PRESETS)
def test_the_executor_runs_the_example_on_the_real_types(graph, name):
    task, _, servers = PRESETS[name]
    skills = {}
    for server, (package, kind) in ((s, path.split(".")) for s, path in servers.items()):
        module = pytest.importorskip(f"{package}.action", reason=f"{package} is not installed")
        skills[server] = Skill(graph, server, getattr(module, kind))
    start(graph, name, ["executor"])
    client = ActionClient(graph.node, ExecuteTask, "exec_monitor/execute_task")
    graph.until(client.server_is_ready)
    graph.greet("exec_monitor/answer")
    ended = graph.result(client.send_goal_async(ExecuteTask.Goal(task=task))).get_result_async()
    for act in ground(task, load_domain(files(name)["domain"])).acts():
        skill = skills[act.call.name]
        skill.end(skill.next_goal())
    assert graph.result(ended).result.error_msg == ""


@pytest.mark.skipif(not shutil.which("ros2"), reason="ros2cli and launch are not installed")
@pytest.mark.parametrize("name", PRESETS)
def test_ros2_launch_starts_a_preset(graph, name):
    command = ["ros2", "launch", "exec_monitor", f"{name}.launch.xml", "bridge:=false"]
    command += [f"namespace:={graph.namespace}", f"db:={graph.db}", "use_composition:=true"]
    environment = {k: v for k, v in os.environ.items() if k != "_ROS_WHEELS_BOOTSTRAP_COMPLETE"}
    launch = graph.spawn(command, env=environment)
    try:
        graph.until(lambda: graph.health.keys() == NODES.keys())
        assert graph.health["assessor"]["store"] == str(graph.db)
        answer = graph.call(Assess, "exec_monitor/assess", task=PRESETS[name][0])
        assert answer.error_msg.startswith(
            tuple(f"'{server}' is unknown" for server in PRESETS[name][2])
        )
        graph.until(lambda: ("/clock" in graph.complaint()) == (name == "gazebo"))
    finally:
        launch.send_signal(signal.SIGINT)
    assert launch.wait(30) == 0
