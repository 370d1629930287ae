"""The `world_state` node as a process."""

import math

import pytest
from rclpy.qos import DurabilityPolicy, QoSProfile, qos_profile_sensor_data
from sensor_msgs.msg import JointState
from std_msgs.msg import Bool

from exec_monitor.msg import Fact, Facts, WorldState
from exec_monitor.srv import Check

LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
DOMAIN = """
sensors:
  holding(gear): {topic: fingers, field: position.0, above: 0.002}
  docked: {topic: docked}
"""


@pytest.fixture
def domain(graph, tmp_path):
    path = tmp_path / "domain.yaml"
    path.write_text(DOMAIN)
    graph.start("world_state", domain=path)
    return path


def check(graph, fact, **request):
    return graph.call(Check, "exec_monitor/check", facts=[fact], **request).facts[0]


def test_reports_are_answered_with_source_confidence_and_age(graph, domain):
    facts = graph.node.create_publisher(Facts, "exec_monitor/facts", 10)
    graph.until(facts.get_subscription_count)

    def is_heard():
        facts.publish(Facts(facts=["((", "door_open", "not lit"], source="lidar", confidence=0.8))
        return check(graph, "door_open").answer == Fact.TRUE

    graph.until(is_heard)
    fact = check(graph, "lit")
    assert (fact.answer, fact.source, fact.confidence) == (Fact.FALSE, "lidar", 0.8)
    assert fact.age > 0
    assert check(graph, "lit", max_age=1e-6).answer == check(graph, "other").answer == Fact.NOT_SEEN
    states = graph.listen(WorldState, "exec_monitor/state", LATCHED)
    graph.until(lambda: states and [f.fact for f in states[-1].facts] == ["door_open", "lit"])

    refused = graph.call(Check, "exec_monitor/check", facts=["not lit"])
    assert refused.error_code == refused.INVALID_REQUEST
    assert "Ask for each alone" in refused.error_msg


def test_mapped_topics_of_any_qos_show_facts_while_they_can_tell(graph, domain):
    assert f"Nothing publishes {graph.namespace}/docked" in graph.complaint("world_state")
    docked = graph.node.create_publisher(Bool, "docked", LATCHED)
    docked.publish(Bool(data=True))
    fingers = graph.node.create_publisher(JointState, "fingers", qos_profile_sensor_data)

    def shown_by(width):
        fingers.publish(JointState(position=[width]))
        return check(graph, "holding(gear)").answer

    for width, answer in ((0.02, Fact.TRUE), (0.0, Fact.FALSE), (math.nan, Fact.NOT_SEEN)):
        graph.until(lambda width=width, answer=answer: shown_by(width) == answer)
    graph.until(lambda: "'position.0' is missing or NaN" in graph.complaint("world_state"))
    assert check(graph, "docked", max_age=1e-6).source == f"{graph.namespace}/docked"

    domain.write_text(DOMAIN.replace("{topic: docked}", "{topic: docked, is: false}"))
    graph.until(lambda: check(graph, "docked").answer == Fact.FALSE)
    graph.node.destroy_publisher(docked)
    graph.until(lambda: check(graph, "docked").answer == Fact.NOT_SEEN)


def test_concurrent_checks_each_get_the_cameras_answer(graph, domain):
    def look(request, response):
        response.facts = [
            Fact(fact=fact, answer=Fact.FALSE, confidence=0.9, source="perception")
            for fact in request.facts
        ]
        response.missing = ["cup"] * ("found(cup)" in request.facts)
        return response

    graph.node.create_service(Check, "exec_monitor/look", look)
    graph.until(lambda: check(graph, "found(mug)").source == "perception")
    client = graph.node.create_client(Check, "exec_monitor/check")
    graph.until(client.service_is_ready)
    graph.greet("exec_monitor/check")

    calls = [client.call_async(Check.Request(facts=[f"found({x})"])) for x in ("cup", "pen")]

    replies = [graph.result(call) for call in calls]
    assert [(reply.facts[0].answer, reply.missing) for reply in replies] == [
        (Fact.FALSE, ["cup"]),
        (Fact.FALSE, []),
    ]
