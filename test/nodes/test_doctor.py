"""`exec-monitor doctor` and `init`, on a live graph."""

import json
import subprocess

from geometry_msgs.msg import WrenchStamped
from rclpy.qos import qos_profile_sensor_data
from rosgraph_msgs.msg import Clock
from support.commands import EXEC_MONITOR, LISTEN_LONGER
from support.graph import Skill, StatusTopic
from support.records import ROOT
from support.sensor import Sensor

from exec_monitor.domain import load_domain
from exec_monitor.msg import Facts


def run(graph, *arguments):
    """The graph spins meanwhile."""
    command = [EXEC_MONITOR, *arguments, "--namespace", graph.namespace]
    process = graph.spawn(command, stdout=subprocess.PIPE, text=True)
    graph.until(lambda: process.poll() is not None)
    return process.returncode, process.stdout.read()


def examine(graph, *options):
    status, printed = run(graph, "doctor", "--json", *LISTEN_LONGER, *options)
    return status, [" ".join(finding.values()) for finding in json.loads(printed)]


def has(findings, start, words=""):
    return any(each.startswith(start) and words in each for each in findings)


def test_a_healthy_robot_has_no_error(graph, skill):
    Sensor(graph)
    status, findings = examine(graph)
    assert status == 0
    assert "ok actions pick is a exec_monitor/action/SimulatedSkill." in findings
    assert has(findings, "ok wrench", " Hz")
    assert has(findings, "ok store", str(graph.db))
    assert has(findings, "warning nodes", "Not running: assessor")


def test_the_preset_that_fits_is_suggested_until_there_is_a_domain_file(graph):
    Skill(graph, "navigate_to_pose")
    Skill(graph, "joint_trajectory_controller/follow_joint_trajectory")
    (suggestion,) = [each for each in examine(graph)[1] if each.startswith("ok preset")]
    assert suggestion.endswith(f"exec_monitor nav2.launch.xml namespace:={graph.namespace}")
    assert not has(examine(graph, "--domain", ROOT / "config/nav2/domain.yaml")[1], "ok preset")


def test_an_empty_graph_and_a_store_that_cannot_be_written(graph, tmp_path):
    (tmp_path / "file").touch()
    status, findings = examine(graph, "--db", tmp_path / "file/experience.db", "--listen", 0.5)
    assert status == 1
    assert has(findings, "error actions", "No action is served")
    assert has(findings, "warning nodes", "The monitor is not running")
    assert has(findings, "error store", "cannot be written: Not a directory")


def test_each_fault_on_the_graph_is_named(graph):
    StatusTopic(graph, "odd", qos_profile_sensor_data)
    graph.node.create_publisher(WrenchStamped, "wrench", 1)
    graph.node.create_publisher(Facts, "exec_monitor/facts", qos_profile_sensor_data)
    graph.start("executor", use_sim_time=True)
    _, findings = examine(graph)
    assert has(findings, "warning types", "The type of odd")
    assert has(findings, "warning qos", "The status of odd is best effort")
    assert has(findings, "error qos", "executor cannot hear robot")
    assert has(findings, "warning wrench", "is silent")
    assert has(findings, "error clock", f"on in {graph.namespace}/executor, but nothing publishes")


def test_a_clock_that_nobody_follows_is_named(graph, skill):
    graph.node.create_publisher(Clock, "/clock", 1)
    assert has(examine(graph)[1], "warning clock", f"off in {graph.namespace}/experience_logger")


def test_init_writes_the_actions_on_the_graph(graph, tmp_path):
    Skill(graph, "arm/pick")
    assert run(graph, "init", tmp_path / "domain.yaml", *LISTEN_LONGER)[0] == 0
    (action,) = load_domain(tmp_path / "domain.yaml").actions.values()
    assert (action.name, action.binding.type_name) == (
        "arm/pick",
        "exec_monitor/action/SimulatedSkill",
    )
    assert "#   arguments:" in (tmp_path / "domain.yaml").read_text()
