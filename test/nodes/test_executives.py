"""The logger beside other executives. Their topics need their own message packages."""

import time

import pytest
from rclpy.serialization import deserialize_message
from support.bags import write_mcap
from support.commands import json_output
from support.executives import changes, plan_report, tree_log
from support.graph import Skill


def installed(module):
    return pytest.importorskip(module, reason=f"{module.partition('.')[0]} is not installed")


def sender(graph, kind, topic):
    """A function that publishes a bag's message, once the logger listens."""
    publisher = graph.node.create_publisher(kind, topic, 1_000)
    graph.until(publisher.get_subscription_count)
    now = time.time()
    graph.until(lambda: graph.health["experience_logger"]["heard"] > now + 0.5)
    return lambda recorded: publisher.publish(deserialize_message(recorded[4], kind))


def test_nav2s_leaves_are_logged_as_from_its_bag(graph, tmp_path):
    kind = installed("nav2_msgs.msg").BehaviorTreeLog
    graph.start("experience_logger")
    Skill(graph, "dock")
    graph.wait_until_watched("dock")
    send, topic = sender(graph, kind, "behavior_tree_log"), f"{graph.namespace}/behavior_tree_log"
    ticks = {0: "Top/1:IR dock/2:IS Go/4:IR"}
    ticks |= {n / 100: "IsLow/3:IF IsLow/3:FI" for n in range(1, 300)}
    ticks |= {3: "Go/4:RF dock/2:SI Go/4:FI Top/1:RF Top/1:FI"}
    recorded = [tree_log(changes(*tick), topic=topic) for tick in ticks.items()]
    for message in recorded:
        send(message)

    go, low = graph.stored(2)
    assert (go.action, go.outcome.value, round(go.duration)) == ("Go", "failed", 3)
    assert (low.action, low.measurements["ticks"]) == ("IsLow", 299)
    graph.until(lambda: "dock: " in graph.health["experience_logger"]["executive_notes"])
    assert graph.health["experience_logger"]["executives"] == topic
    bag = write_mcap(tmp_path / "run.mcap", recorded)
    report = json_output("import", bag, "--db", graph.db, "--namespace", graph.namespace)
    assert (report["read"], report["added"]) == (3, 1)  # This bag lacks the goals of dock.


def test_a_recovery_that_awaits_its_trees_end_is_stored_at_shutdown(graph):
    kind = installed("nav2_msgs.msg").BehaviorTreeLog
    logger = graph.start("experience_logger")
    send = sender(graph, kind, "behavior_tree_log")
    send(tree_log(changes(0, "Top/1:IR Go/2:IR")))
    send(tree_log(changes(2, "Go/2:RF Go/2:FI Clear/3:IS Clear/3:SI Go/2:IR")))
    graph.stored(1)
    logger.terminate()
    assert graph.stored(2)[1].context["recovers"] == "Go"


def test_plansys2s_actions_are_logged_and_a_running_one_outlasts_a_restart(graph):
    report = installed("plansys2_msgs.msg").ActionExecutionInfo
    feedback = installed("plansys2_msgs.action").ExecutePlan.Impl.FeedbackMessage
    logger = graph.start("experience_logger")
    send = sender(graph, report, "action_execution_info")
    send(plan_report(5, 2, "patrol r2 lab", 4, 5))
    send(plan_report(5, 4, "move r2 hall lab", 0, 4))
    graph.stored(1)
    logger.terminate()
    logger.wait(15)

    graph.start("experience_logger")
    send = sender(graph, feedback, "execute_plan/_action/feedback")
    send(plan_report(7, 4, "move r2 hall lab", 0, 4, as_feedback=True))
    send(plan_report(7, 3, "patrol r2 lab", 4, 7, "No camera", as_feedback=True))
    told = [
        (a.action, *a.arguments.values(), a.outcome.value, a.duration, a.error_msg)
        for a in graph.stored(2)
    ]
    assert told == [
        ("move", "r2", "hall", "lab", "succeeded", 4, ""),
        ("patrol", "r2", "lab", "failed", 3, "No camera"),
    ]
