"""Tests the prediction of the next goal, by counting and by the network."""

import random
import subprocess
import sys

import pytest
from support.commands import json_output, refusal

from exec_monitor.common.model_files import ModelError
from exec_monitor.demo.warehouse import DOMAIN
from exec_monitor.domain import load_domain
from exec_monitor.domain.calls import parse_call
from exec_monitor.experience.events import GoalRun
from exec_monitor.recovery.library import PlanLibrary
from exec_monitor.recovery.options import RecoveryRequest
from exec_monitor.recovery.prediction import CountingPredictor
from exec_monitor.recovery.prediction.examples import (
    accuracy,
    augment,
    examples_from_library,
    examples_from_runs,
)
from exec_monitor.recovery.prediction.trained import (
    NetworkPredictor,
    PredictorComparison,
    folder_beside,
)
from exec_monitor.recovery.prediction.training import fit_predictor, train
from exec_monitor.recovery.service import RecoveryService

LIGHTS = """(define (domain lights) (:types lamp) (:constants left right - lamp)
  (:predicates (lit ?l - lamp) (evening))
  (:action light :parameters (?l - lamp) :effect (lit ?l)))"""


def run(number, sentence, facts, goal, succeeded=True):
    return GoalRun(
        id=f"{number} {goal}",
        time=float(number),
        task_id=str(number),
        sentence=sentence,
        facts=facts,
        goal=goal,
        succeeded=succeeded,
    )


def first_goal(predictor, command, *facts):
    return str(predictor.rank(command, set(map(parse_call, facts)), command.goals)[0][0])


@pytest.fixture(scope="module")
def network(library):
    """It has never been told to find the wrench."""
    tools = ("brush", "cloth", "torch")
    seen = [
        e
        for t in tools
        for e in examples_from_library(library, library.understand(f"find the {t}"))
    ]
    return fit_predictor(library, augment(seen, 1_200, random.Random(0)), 0, lambda _: None)


def test_counting_follows_the_library_from_the_first_run(library):
    command = library.understand("give the technician the spray bottle")
    assert first_goal(CountingPredictor(), command) == "on(spray_bottle, table)"
    assert first_goal(CountingPredictor(), command, "on(spray_bottle, shelf)").startswith(
        "hold(hand"
    )


def test_counting_learns_where_things_are_found(library):
    runs = [
        run(number, "find the brush", ("at(dock)",), f"on(brush, {place})", place == "shelf")
        for number in range(3)
        for place in ("table", "shelf")
    ]
    runs.append(run(9, "a task that the domain has lost", (), "on(brush, table)"))
    predictor = CountingPredictor(examples_from_runs(library, runs))
    for tool in ("brush", "torch"):
        assert first_goal(predictor, library.understand(f"find the {tool}")) == f"on({tool}, shelf)"


def test_the_network_names_an_object_that_it_was_not_trained_on(library, network):
    unseen = list(examples_from_library(library, library.understand("find the wrench")))
    top1, _ = accuracy(network, augment(unseen, 100, random.Random(1)), library.goals())
    assert top1 >= 0.9


def test_the_network_proposes_only_the_goals_that_it_is_given(library, network):
    command = library.understand("remove the guard")
    ranked = network.rank(command, {parse_call("never_heard_of(x, y, z, w)")}, command.goals)
    assert sorted(goal for goal, _ in ranked) == sorted(command.goals)
    assert sum(probability for _, probability in ranked) == pytest.approx(1)


def test_a_saved_network_runs_without_torch_and_a_damaged_one_is_refused(network, tmp_path):
    network.save(tmp_path)
    program = f"""import pathlib, sys
from exec_monitor.recovery.prediction.trained import NetworkPredictor
NetworkPredictor.load(pathlib.Path({str(tmp_path)!r}))
sys.exit("torch" in sys.modules)"""
    assert subprocess.run([sys.executable, "-c", program], timeout=60).returncode == 0
    next(tmp_path.glob("*.onnx")).write_bytes(b"cut")
    with pytest.raises(ModelError, match="damaged"):
        NetworkPredictor.load(tmp_path)


def test_counting_stays_the_default_until_the_network_has_won(library, network, store, db):
    service = RecoveryService(db, predictor="auto", time_limit=10.0, ask_weight=0.25)
    for wins, name in ((False, "counting"), (True, "network")):
        contest = PredictorComparison(goals=20, network=1.0, counting=0.5, network_wins=wins)
        description = network.description.model_copy(update={"contest": contest})
        NetworkPredictor(description, network.onnx).save(folder_beside(db))
        service.propose(
            library.domain, RecoveryRequest(sentence="find the brush", facts=("at(dock)",))
        )
        assert service.predictor_name == name
    service.close()


@pytest.fixture
def lights(tmp_path):
    (tmp_path / "lights.pddl").write_text(LIGHTS)
    (tmp_path / "domain.yaml").write_text(
        "pddl: {domain: lights.pddl}\ntasks: [{say: make light, goals: lit(*)}]"
    )
    return tmp_path / "domain.yaml"


def test_the_network_wins_where_runs_show_what_counting_cannot_see(lights, store, db):
    cases = [((), "lit(left)"), (("evening",), "lit(right)")] * 40
    store.add_events([run(number, "make light", *case) for number, case in enumerate(cases)])
    trained = json_output("train-goals", "--domain", lights, "--db", db, "--pairs", 300)
    assert trained["contest"] == {"goals": 24, "network": 1, "counting": 0.5, "network_wins": True}
    assert NetworkPredictor.load(folder_beside(db)).description.contest.network_wins


def test_a_tie_is_no_win(lights):
    runs = [run(number, "make light", (), "lit(left)") for number in range(40)]
    contest = train(PlanLibrary(load_domain(lights)), runs, pairs=200).description.contest
    assert (contest.network, contest.counting, contest.network_wins) == (1, 1, False)


def test_training_needs_tasks(db):
    domain = DOMAIN.with_name("domain.pddl")
    assert "has no 'tasks'" in refusal("train-goals", "--domain", domain, "--db", db)
