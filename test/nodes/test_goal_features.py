"""Features and context, live. A skill under Nav2's name stands beside real paths and log lines."""

import math
import time
from contextlib import closing

import pytest
from diagnostic_msgs.msg import DiagnosticStatus
from nav_msgs.msg import Path
from rcl_interfaces.msg import Log
from rclpy.qos import DurabilityPolicy, QoSProfile, qos_profile_sensor_data
from sensor_msgs.msg import BatteryState
from std_msgs.msg import String
from support.graph import Graph, Skill
from support.trips import begin_line, path
from unique_identifier_msgs.msg import UUID

from exec_monitor.action import SimulatedSkill
from exec_monitor.experience.rules import Rules
from exec_monitor.msg import Attempt, GoalContext, NamedNumber, NamedValue
from exec_monitor.ros.action_observer.graph_observer import GraphObserver
from exec_monitor.srv import Record

TRIP = {"start_x": 1, "start_y": 1, "goal_x": 4, "goal_y": 5}


def notes(graph):
    return graph.health["experience_logger"]["feature_notes"]


def wait_for_a_report(graph):
    now = time.time()
    graph.until(lambda: graph.health["experience_logger"]["heard"] > now + 0.5)


def test_trips_get_their_features_from_paths_and_the_log(graph):
    graph.start("experience_logger")
    navigator = Skill(graph, "navigate_to_pose")
    graph.wait_until_watched("navigate_to_pose")
    assert f"Without paths on {graph.namespace}/plan" in notes(graph)
    assert graph.health["experience_logger"]["level"] == DiagnosticStatus.OK
    plans = graph.node.create_publisher(Path, "plan", 1)
    local_plans = graph.node.create_publisher(Path, "local_plan", 1)
    lines = graph.node.create_publisher(Log, "/rosout", 10)
    graph.until(lambda: plans.get_subscription_count() and "paths on" not in notes(graph))
    wait_for_a_report(graph)

    handle = navigator.begin()
    plans.publish(path((1, 1), (4, 1), (4, 5)))
    navigator.end(handle)
    handle = navigator.begin()
    lines.publish(begin_line((1, 1), (4, 5), logger=f"{graph.namespace[1:]}.bt_navigator"))
    began = time.time()
    graph.until(lambda: time.time() > began + 1.1)
    navigator.end(handle, "abort")

    assert [attempt.features for attempt in graph.stored(2)] == [
        TRIP | {"path_length": 7, "has_path": 1},
        TRIP | {"has_path": 0},
    ]
    assert local_plans.get_subscription_count() == 0


def test_a_recorded_attempt_keeps_its_numbers_and_is_published_with_them(graph):
    graph.start("experience_logger")
    numbers = [NamedNumber(name="height", value=0.7)]
    attempt = Attempt(action="lift", outcome="failed", features=numbers, error_name="JAMMED")
    attempt.measurements = [NamedNumber(name="peak_force", value=math.nan)]
    refusal = graph.call(Record, "exec_monitor/record", attempt=attempt)
    assert "measurement 'peak_force' is nan" in refusal.error_msg

    attempt.measurements[0].value = 31.0
    graph.call(Record, "exec_monitor/record", attempt=attempt)
    (stored,), (heard,) = graph.stored(1), graph.until(lambda: graph.published)
    assert (stored.features, stored.measurements) == ({"height": 0.7}, {"peak_force": 31})
    assert (heard.features, heard.measurements) == (numbers, attempt.measurements)
    assert heard.error_name == stored.error_name == "JAMMED"


@pytest.fixture
def observer(graph):
    """An observer in this process, which a timer polls."""
    observer = GraphObserver(graph.node, Rules(), "", request_results=False)
    graph.node.create_timer(0.05, lambda: list(observer.poll()))
    return observer


def subscribed(graph):
    return {each.topic_name for each in graph.node.subscriptions}


def test_a_running_goal_has_its_features_at_once(graph, observer):
    plans = graph.node.create_publisher(Path, "plan", 1)
    navigator = Skill(graph, "navigate_to_pose")
    graph.until(plans.get_subscription_count)
    handle = navigator.begin()
    plans.publish(path((1, 1), (4, 5)))
    found = graph.until(lambda: [f for log, g, _ in observer.running() if (f := log.features(g))])
    assert found == [TRIP | {"path_length": 5, "has_path": 1}]
    navigator.end(handle)


def test_only_the_topics_that_an_action_needs_are_subscribed_to(graph, observer):
    event = SimulatedSkill.Impl.SendGoalService.Event
    wanted, other = (
        graph.node.create_publisher(event, f"{name}/_action/send_goal/_service_event", 1)
        for name in ("follow_joint_trajectory", "pick")
    )
    plans = graph.node.create_publisher(Path, "plan", 1)
    for name in ("pick", "follow_joint_trajectory"):
        Skill(graph, name)
    graph.until(wanted.get_subscription_count)
    assert not subscribed(graph) & {"/rosout", plans.topic_name, other.topic_name}
    assert "introspection" not in " ".join(observer.notes())


def test_a_subscription_that_dds_refuses_is_noted_and_costs_nothing_else(graph, observer, db):
    # DDS allows a process only one type for each topic.
    graph.listen(String, "plan")
    with closing(Graph(db)) as planner:
        planner.node.create_publisher(Path, f"{graph.namespace}/plan", 1)
        navigator = Skill(graph, "navigate_to_pose")
        graph.until(lambda: "DDS refuses a subscription" in " ".join(observer.notes()))
        assert "Without paths" in " ".join(observer.notes())
        handle = navigator.begin()
        graph.until(lambda: list(observer.running()))
        navigator.end(handle)


def test_context_comes_from_topics_and_follows_the_domain_file(graph, tmp_path):
    domain = tmp_path / "domain.yaml"
    domain.write_text("context: [")
    graph.start("experience_logger", domain=domain)
    skill = Skill(graph, "pick")
    graph.wait_until_watched("pick")
    assert "context cannot be read" in graph.complaint()
    skill.run()

    latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    graph.node.create_publisher(String, "payload", latched).publish(String(data="gears"))
    domain.write_text(
        "context: {battery: {topic: power, field: percentage}, load: {topic: payload}}"
    )
    graph.until(lambda: f"Nothing publishes {graph.namespace}/power" in graph.complaint())
    power = graph.node.create_publisher(BatteryState, "power", qos_profile_sensor_data)
    timer = graph.node.create_timer(0.1, lambda: power.publish(BatteryState(percentage=0.9)))
    stated = graph.node.create_publisher(GoalContext, "exec_monitor/goal_context", 10)
    graph.until(lambda: graph.health["experience_logger"]["level"] == DiagnosticStatus.OK)
    graph.until(stated.get_subscription_count)
    timer.cancel()

    power.publish(BatteryState(percentage=0.8))
    handle = skill.begin()
    power.publish(BatteryState(percentage=0.7))
    skill.end(handle)
    identity = UUID(uuid=list(range(16)))
    stated.publish(GoalContext(goal_id=identity, context=[NamedValue(name="load", value="bolts")]))
    skill.end(skill.begin(identity))
    assert [attempt.context for attempt in graph.stored(3)] == [
        {},
        {"battery": "0.8", "load": "gears"},
        {"battery": "0.7", "load": "bolts"},
    ]
