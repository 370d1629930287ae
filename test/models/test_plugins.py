"""A new model takes one file. The model here is the one that docs/add-a-model.md shows."""

import json
import os
import re
import shutil
import subprocess
import sys

import pytest
from support.records import ROOT, attempts

from exec_monitor.assessment import AssessmentError, Assessor, Question
from exec_monitor.models import plugins
from exec_monitor.models.backtest import backtest

(TOY,) = re.findall(r"```python\n(.*?)```", (ROOT / "docs/add-a-model.md").read_text(), re.DOTALL)
# 15 of the last 20 attempts succeed.
LETTERS, CHANCE = "f" * 10 + "sssf" * 5, 16 / 22


@pytest.fixture
def package_with_toy(tmp_path, monkeypatch):
    """Makes new processes import a copy of the package that has one more file."""
    copy = shutil.copytree(ROOT / "exec_monitor", tmp_path / "copy/exec_monitor")
    (copy / "models/plugins/window.py").write_text(TOY)
    monkeypatch.chdir(copy.parent)
    monkeypatch.setenv("PYTHONPATH", str(copy.parent), prepend=os.pathsep)


@pytest.fixture
def add_model(tmp_path, monkeypatch):
    """Adds a model named `toy` to this process."""
    monkeypatch.setattr(plugins, "__path__", [*plugins.__path__, str(tmp_path)])
    yield (tmp_path / "toy.py").write_text
    sys.modules.pop(f"{plugins.__name__}.toy", None)


def command(*arguments):
    words = [sys.executable, "-m", "exec_monitor.cli", *map(str, arguments)]
    return subprocess.check_output(words, text=True, timeout=120)


@pytest.mark.usefixtures("package_with_toy")
def test_one_new_file_works_in_assess_and_backtest(store):
    store.add(attempts("dock", LETTERS))
    answer = json.loads(
        command("assess", "dock", "--model", "window", "--db", store.path, "--json")
    )
    low, high = answer["success_interval"]
    assert (answer["method"], answer["success_probability"]) == ("exact", pytest.approx(CHANCE))
    assert (low, high) == pytest.approx((0.56, 0.87), abs=0.02)  # Those of Beta(16, 6).
    assert answer["duration"]["q50"] == pytest.approx(10, rel=0.01)

    scores = json.loads(command("backtest", "--db", store.path, "--json"))
    assert {"attempts", "learned", "paper", "window"} <= scores.keys()
    assert scores["window"]["coverage"] == 1
    assert scores["window"]["brier"] not in (scores["learned"]["brier"], scores["paper"]["brier"])
    assert "Window" in command("backtest", "--db", store.path)


@pytest.mark.usefixtures("package_with_toy")
def test_one_new_file_works_in_the_service(graph, store):
    from exec_monitor.srv import Assess  # Only this test needs ROS.

    store.add(attempts("dock", LETTERS))
    graph.start("assessor")
    reply = graph.call(Assess, "exec_monitor/assess", task="dock", model="window")
    assert (reply.error_msg, reply.success_probability) == ("", pytest.approx(CHANCE))


def test_a_new_model_keeps_up_with_additions_and_old_imports(store, add_model):
    add_model(TOY)
    old, assessor = attempts("dock", "ssss") + attempts("other", "s" * 50), Assessor(store)
    for batch, chance in (
        (attempts("dock", "sf"), 2 / 4),
        (attempts("dock", "ff"), 2 / 6),
        (old, 6 / 10),
    ):
        store.add(batch)
        answer = assessor.assess(Question("dock", model="toy"))
        assert answer.success_probability == pytest.approx(chance)


def test_a_new_model_gets_the_domains_priors(store, assessor_for, add_model):
    add_model(TOY)
    assessor = assessor_for("actions: {dock: {prior: {success: 0.9, duration: 30, weight: 10}}}")
    alone = assessor.assess(Question("dock", model="toy"))
    assert (alone.success_probability, alone.duration.mean) == pytest.approx((0.9, 30))
    store.add(attempts("dock", "ff"))
    later = assessor.assess(Question("dock", model="toy"))
    assert later.success_probability == pytest.approx(9 / 12)


@pytest.mark.parametrize("rate", ["Rate(1.5, 2)", "Rate(float('nan'), 2)", "Rate(0.5, 0)"])
def test_a_chance_that_is_no_probability_is_refused(store, add_model, rate):
    add_model(re.sub(r"return prior\.updated.*", f"return {rate}", TOY))
    store.add(attempts("dock", "sf"))
    with pytest.raises(AssessmentError, match="WindowModel gave dock a chance of"):
        Assessor(store).assess(Question("dock", model="toy"))
    with pytest.raises(AssessmentError, match="WindowModel gave dock a chance of"):
        list(backtest(store.attempts()))


def test_an_unknown_model_is_refused_with_the_names_of_all(add_model):
    add_model(TOY)
    with pytest.raises(AssessmentError, match=r"'best' is not a model.* learned, .*toy"):
        Question("dock", model="best")
