"""What goes wrong on real robots. Each test names the upstream report that it stands for."""

import signal
import sys
import time
from itertools import combinations

import pytest
from rclpy.action import ActionClient
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.time import Time
from rosgraph_msgs.msg import Clock
from support.graph import Skill, StatusTopic
from support.records import ROOT

from exec_monitor.action import SimulatedSkill
from exec_monitor.experience import Outcome
from exec_monitor.experience.protocol import GoalState as State


def outcomes(attempts):
    return [attempt.outcome.value for attempt in attempts]


def test_a_restart_adds_no_duplicate_and_invents_no_duration(graph):
    """rcl 1155."""
    skill = Skill(graph, "pick")
    logger = graph.start("experience_logger")
    graph.wait_until_watched("pick")
    skill.run()
    graph.stored(1)
    logger.send_signal(signal.SIGINT)
    assert logger.wait(20) == 0

    skill.run("abort", error_code=3)
    outlasting = skill.begin()
    begun = time.time()
    graph.start("experience_logger")
    graph.stored(2)
    ending = time.time()
    skill.end(outlasting)

    seen, missed, long = graph.stored(3)
    assert outcomes([seen, missed, long]) == ["succeeded", "failed", "succeeded"]
    assert (missed.duration, missed.error_code) == (None, "3")
    assert long.duration >= ending - begun
    graph.until(lambda: long.id in [message.id for message in graph.published])
    assert [message.id for message in graph.published].count(seen.id) == 1


def test_a_goal_that_ends_before_we_match_keeps_its_outcome(graph):
    """ros2_medkit 576."""
    logger = graph.start("experience_logger")
    logger.send_signal(signal.SIGSTOP)
    skill = Skill(graph, "pick")
    skill.run("abort")
    logger.send_signal(signal.SIGCONT)

    (attempt,) = graph.stored(1)
    assert (attempt.outcome, attempt.duration) == (Outcome.FAILED, None)


def test_any_subsequence_of_states_gives_one_attempt(graph):
    """rclpy 1072, rclcpp 2782."""
    graph.start("experience_logger")
    status = StatusTopic(graph, "pick")
    graph.wait_until_watched("pick")
    early = (State.ACCEPTED, State.EXECUTING, State.CANCELING)
    sequences = [
        (*states, end)
        for length in range(4)
        for states in combinations(early, length)
        for end in (State.SUCCEEDED, State.CANCELED, State.ABORTED)
    ]
    ended = []
    for number, states in enumerate(sequences):
        stamp = time.time()
        for state in states:
            status.publish(*ended, (number, stamp, state))
        ended.append((number, stamp, states[-1]))
        graph.stored(number + 1)

    assert outcomes(graph.stored(24)) == ["succeeded", "cancelled", "failed"] * 8


def test_an_expired_result_does_not_overwrite_the_outcome(graph):
    """rcl 970, 1103."""
    skill = Skill(graph, "pick", result_timeout=0)
    handle = skill.begin()
    skill.end(handle, "succeed")
    graph.until(lambda: graph.result(handle.client_side.get_result_async()).status == State.UNKNOWN)
    graph.start("experience_logger")

    (attempt,) = graph.stored(1)
    assert (attempt.outcome, attempt.error_code) == (Outcome.SUCCEEDED, "")


def test_a_status_list_of_thousands_gives_each_goal_once(graph):
    """rcl 1012."""
    status, now = StatusTopic(graph, "pick"), time.time()
    old = [(number, now - 3_000 + number, State.SUCCEEDED) for number in range(3_000)]
    status.publish(*old)
    graph.start("experience_logger")
    graph.stored(3_000)
    status.publish(*old, (3_000, now, State.EXECUTING))
    status.publish(*old, (3_000, now, State.ABORTED))

    stored = graph.stored(3_001)
    assert outcomes(stored) == ["succeeded"] * 3_000 + ["failed"]
    assert [attempt.duration is None for attempt in stored] == [True] * 3_000 + [False]


@pytest.mark.parametrize("death", [signal.SIGINT, signal.SIGKILL])
def test_the_goal_of_a_dead_server_is_lost(graph, death):
    """rclcpp 2241. DDS notices a killed process only when its 20 s lease ends."""
    graph.start("experience_logger")
    script = ROOT / "test/support/endless_server.py"
    server = graph.spawn([sys.executable, script, "--ros-args", "-r", f"__ns:={graph.namespace}"])
    graph.wait_until_watched("endless")
    client, heard = ActionClient(graph.node, SimulatedSkill, "endless"), []
    graph.until(client.server_is_ready)
    client.send_goal_async(SimulatedSkill.Goal(), feedback_callback=heard.append)
    graph.until(lambda: len(heard) >= 5)
    server.send_signal(death)
    server.wait(20)
    died = time.time()

    (attempt,) = graph.stored(1)
    assert attempt.outcome is Outcome.LOST
    assert 0 < attempt.duration <= died - attempt.start
    graph.until(lambda: graph.watched() == [""])


def test_a_replaced_goal_is_no_failure_and_a_retried_one_is(graph, skill):
    """navigation2 1652, ros2/design 284."""
    current = skill.begin()
    for _ in range(3):
        newer = skill.begin()
        skill.end(current, "abort")
        current = newer
    skill.end(current, "abort")
    skill.run("succeed")

    assert outcomes(graph.stored(5)) == ["replaced"] * 3 + ["failed", "succeeded"]


def test_rules_over_the_result_overrule_the_status_either_way(graph, tmp_path):
    """ros2_controllers 355, 1088."""
    rules = tmp_path / "rules.yaml"
    rules.write_text("""
actions:
  - name: grip
    outcomes:
      - {status: aborted, result: {error_msg: stalled}, outcome: succeeded}
      - {status: succeeded, result: {error_code: {not: 0}}, outcome: failed}
""")
    graph.start("experience_logger", rules=rules)
    skill = Skill(graph, "grip")
    graph.wait_until_watched("grip")
    skill.run("abort", error_msg="stalled")
    skill.run("succeed", error_code=5)
    skill.run("abort", error_msg="unplugged")

    assert outcomes(graph.stored(3)) == ["succeeded", "failed", "failed"]


def test_a_goal_that_never_ends_holds_up_no_other(graph, skill):
    """UR driver 1250, rclpy 1398."""
    stuck = [skill.begin() for _ in range(5)]
    skill.run("succeed", error_code=9)
    assert [attempt.error_code for attempt in graph.stored(1)] == ["9"]
    assert all(handle.is_active for handle in stuck)


def test_best_effort_publishers_are_heard(graph):
    """rosbridge_suite 551."""
    graph.start("experience_logger")
    qos = QoSProfile(depth=10, reliability=ReliabilityPolicy.BEST_EFFORT)
    skill = Skill(graph, "pick", status_pub_qos_profile=qos, feedback_pub_qos_profile=qos)
    graph.wait_until_watched("pick")
    handle = skill.begin()
    handle.publish_feedback(SimulatedSkill.Feedback(progress=0.5))
    skill.end(handle)

    (attempt,) = graph.stored(1)
    assert (attempt.outcome, attempt.feedback["count"]) == (Outcome.SUCCEEDED, 1)


def test_simulated_time_may_stand_at_zero_pause_and_jump_back(graph):
    """rclpy 1490."""
    clock, status = graph.node.create_publisher(Clock, "/clock", 10), StatusTopic(graph, "pick")
    graph.start("experience_logger", use_sim_time=True)
    graph.wait_until_watched("pick")
    graph.until(lambda: "/clock is silent" in graph.complaint())

    for number, (start, end) in enumerate([(0, 0), (100, 160), (200, 200), (300, 5), (6, 8.5)]):
        for seconds, state in ((start, State.EXECUTING), (end, State.SUCCEEDED)):
            clock.publish(Clock(clock=Time(nanoseconds=round(seconds * 1e9)).to_msg()))
            status.publish((number, start, state))
        graph.stored(number + 1)

    assert [(attempt.start, attempt.duration) for attempt in graph.stored(5)] == [
        (0, None),
        (100, 60),
        (200, 0),
        (300, None),
        (6, 2.5),
    ]


def test_a_server_on_another_clock_gives_our_own_timing_and_a_warning(graph):
    """rclpy 1490, where only the server has use_sim_time."""
    graph.start("experience_logger")
    status = StatusTopic(graph, "pick")
    graph.wait_until_watched("pick")
    before = time.time()
    status.publish((1, 42.0, State.EXECUTING))
    status.publish((1, 42.0, State.SUCCEEDED))
    after = time.time()

    (attempt,) = graph.stored(1)
    assert before <= attempt.start <= attempt.start + attempt.duration <= after
    graph.until(lambda: "use_sim_time" in graph.complaint())
