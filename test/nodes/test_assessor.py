"""The assessor as a process."""

import math

import pytest
from diagnostic_msgs.msg import DiagnosticStatus
from support.commands import json_output, refusal
from support.records import attempts

from exec_monitor.experience import Store
from exec_monitor.srv import Assess

Reply = Assess.Response


def ask(graph, task, **request):
    return graph.call(Assess, "exec_monitor/assess", task=task, **request)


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


def test_it_answers_in_mid_goal_and_with_no_logger(graph, store):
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
    for question in (["dock; dock", "--deadline", "21"], ["dock; jam"]):
        live = json_output("assess", *question, "--live", "--namespace", graph.namespace)
        assert live == json_output("assess", *question, "--db", graph.db)
    live = ["--live", "--namespace", graph.namespace]
    assert "Did you mean 'dock'?" in refusal("assess", "dokc", *live)
    assert "above 0" in refusal("assess", "dock", "--deadline", "0", *live)


def test_live_with_no_assessor_says_what_is_missing():
    assert "Nothing serves /none/exec_monitor/assess" in refusal(
        "assess", "dock", "--live", "--namespace", "none"
    )


def test_each_fault_has_its_code_and_mending_it_needs_no_restart(graph, tmp_path):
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
