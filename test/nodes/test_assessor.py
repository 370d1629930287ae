"""The assessor as a process."""

import json
import math
import subprocess

import pytest
from diagnostic_msgs.msg import DiagnosticStatus
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.task import Future
from support import floor
from support.commands import EXEC_MONITOR, json_output, refusal
from support.records import attempts

from exec_monitor.assessment.explain_worker import TIME_LIMIT
from exec_monitor.experience import Store
from exec_monitor.srv import Assess, Explain, Places
from fixtures.fetch_robot import FetchRobot

Reply = Assess.Response


def ask(graph, task, **request):
    return graph.call(Assess, "exec_monitor/assess", task=task, **request)


def rounded(answer):
    """Two answers are seconds apart, and the model knows the time."""
    return json.loads(json.dumps(answer), parse_float=lambda text: round(float(text), 3))


def test_the_answer_follows_a_server_that_was_never_seen(graph, skill):
    graph.start("assessor")
    assert ask(graph, "pick").error_code == Reply.UNKNOWN_ACTION

    answers = []
    for number, how in enumerate(["succeed"] * 6 + ["abort"] * 6, start=1):
        skill.run(how)
        graph.until(lambda: len(graph.published) == number)  # noqa: B023
        answers.append(ask(graph, "pick"))

    assert [answer.attempts for answer in answers] == list(range(1, 13))
    assert answers[0].success_probability < answers[5].success_probability > 0.85
    assert answers[11].success_probability < 0.55
    assert math.isnan(answers[11].deadline_probability)


def test_it_answers_with_no_logger(graph, store):
    store.add(attempts("undock", "ssssf") + attempts("dock", "sfsfs"))
    graph.start("assessor")
    answer = ask(graph, "undock; dock", deadline=60.0)

    assert (answer.error_code, answer.attempts) == (Reply.NONE, 10)
    assert [risk.step for risk in answer.failures] == ["dock", "undock"]
    assert sum(risk.share for risk in answer.failures) == pytest.approx(1)
    assert answer.duration.q50 == pytest.approx(20, rel=0.1)


def test_live_and_offline_answers_are_the_same(graph, store):
    store.add(attempts("dock", "sfsss") + attempts("jam", "ff"))
    graph.start("assessor")
    for question in (
        ["dock; dock", "--deadline", "21"],
        ["dock; jam", "--tree", "--model", "paper", "--runs", "500"],
        ["dock; jam", "--replace", "1=dock; dock", "--traces", "2", "--model", "paper"],
    ):
        live = json_output("assess", *question, "--live", "--namespace", graph.namespace)
        assert rounded(live) == rounded(json_output("assess", *question, "--db", graph.db))
    live = ["--live", "--namespace", graph.namespace]
    assert "Did you mean 'dock'?" in refusal("assess", "dokc", *live)
    assert "above 0" in refusal("assess", "dock", "--deadline", "0", *live)


def test_live_with_no_assessor_says_what_is_missing():
    assert "Nothing serves /none/exec_monitor/assess" in refusal(
        "assess", "dock", "--live", "--namespace", "none"
    )


def test_each_fault_has_its_code_and_fixing_it_needs_no_restart(graph, tmp_path):
    domain = tmp_path / "domain.yaml"
    domain.write_text("actions: {dock: }\nscripts:\n  home:\n    steps: [dok]\n")
    graph.start("assessor", domain=domain)
    assert graph.health["assessor"]["level"] == DiagnosticStatus.ERROR
    assert ask(graph, "home").error_code == Reply.STORE_UNAVAILABLE

    with Store(graph.db, create=True) as store:
        store.add(attempts("dock", "sss"))
    reply = ask(graph, "home")
    assert reply.error_code == Reply.INVALID_DOMAIN
    assert f"{domain}:4" in reply.error_msg

    domain.write_text(domain.read_text().replace("dok", "dock"))
    assert ask(graph, "home").error_code == Reply.NONE
    assert ask(graph, "home(").error_code == Reply.INVALID_REQUEST
    assert ask(graph, "").error_code == Reply.INVALID_REQUEST
    assert ask(graph, "home", deadline=-1.0).error_code == Reply.INVALID_REQUEST
    graph.until(lambda: graph.complaint("assessor") == "OK")


def test_live_asks_again_when_its_first_reply_is_lost(graph):
    """rmw_fastrtps 842."""
    tasks = []

    async def lose_the_first_reply(request, _):
        tasks.append(request.task)
        if len(tasks) == 1:
            await Future()
        return Reply(error_code=Reply.UNKNOWN_ACTION, error_msg=f"No {request.task} here.")

    graph.node.create_service(
        Assess, "exec_monitor/assess", lose_the_first_reply, callback_group=ReentrantCallbackGroup()
    )
    command = [EXEC_MONITOR, "assess", "dock", "--live", "--namespace", graph.namespace]
    asking = graph.spawn(command, stderr=subprocess.PIPE, text=True)
    graph.until(lambda: asking.poll() is not None)
    assert "No dock here." in asking.communicate()[1]
    assert tasks.count("dock") == 1


def test_explain_never_delays_assess(graph, store):
    store.add(FetchRobot(0, weak_below=0.25).practise(60))
    graph.start("assessor")
    assess, explain = (
        graph.node.create_client(service, f"exec_monitor/{service.__name__.lower()}")
        for service in (Assess, Explain)
    )
    graph.until(lambda: assess.service_is_ready() and explain.service_is_ready())
    graph.greet("exec_monitor/assess")
    both = [explain.call_async(Explain.Request(task="pick_up")) for _ in range(2)]
    graph.until(lambda: any(each.done() for each in both))
    explanation, refused = sorted(both, key=lambda each: each.done())

    assert refused.result().error_code == Explain.Response.BUSY
    assert graph.result(assess.call_async(Assess.Request(task="go_to"))).error_code == Reply.NONE
    assert not explanation.done()
    graph.until(explanation.done, seconds=TIME_LIMIT)  # It yields to every other process.
    assert explanation.result().factors[0].name == "battery"
    live = ["--live", "--namespace", graph.namespace]
    assert json_output("explain", "pick_up", *live) == json_output(
        "explain", "pick_up", "--db", graph.db
    )
    assert "Did you mean 'pick_up'" in refusal("explain", "pickup", *live)


def test_an_endless_script_is_answered_and_drift_reaches_diagnostics(graph, store, tmp_path):
    domain = tmp_path / "domain.yaml"
    domain.write_text("scripts: {spin: {steps: [{goto: 1}]}}")
    graph.start("assessor", domain=domain)
    for method in ("auto", "sampling"):
        assert ask(graph, "spin", method=method).endless_probability == 1
    store.add(attempts("move", "s" * 50, 10.0) + attempts("move", "s" * 10, 20.0))
    graph.until(lambda: "move has drifted" in graph.complaint("assessor"))


def test_a_trip_starts_at_the_place_in_the_request(graph, store):
    store.add(floor.shift())
    floor.name_floor(store)
    graph.start("assessor")
    reply = graph.call(Places, "exec_monitor/places")
    assert {place.name for place in reply.places} == {*floor.FLOOR, "closet"}
    assert list(reply.robot_position) == [0.25, 0.0]

    task = f"{floor.ACTION}(lab)"
    assert ask(graph, task, start_at="store").notes[-1].startswith("From store to lab, 6 of 6")
    assert ask(graph, task).notes[0].startswith("The robot starts at home")
    unknown = ask(graph, task, start_at="stor")
    assert unknown.error_code == Reply.INVALID_REQUEST
    assert "Did you mean 'store'" in unknown.error_msg
    live = json_output(
        "assess", task, "--start-at", "desk", "--live", "--namespace", graph.namespace
    )
    assert live["notes"][-1].startswith("From desk to lab")
