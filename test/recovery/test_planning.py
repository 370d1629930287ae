"""Tests reading PDDL files, and planning with Fast Downward."""

import pytest
from support.commands import json_output, processes_mentioning, refusal
from support.records import attempts

from exec_monitor.assessment import Question
from exec_monitor.domain import DomainError, load_domain
from exec_monitor.domain.calls import parse_call
from exec_monitor.domain.pddl import UnsupportedError
from exec_monitor.domain.pddl.reading import read_pddl
from exec_monitor.recovery.planner import NoPlanError, Planner

DURATIVE = """(define (domain Rooms)
(:requirements :strips :typing :adl :fluents :durative-actions)
(:types robot room)
(:predicates (robot_at ?r - robot ?a - room) (door ?a ?b - room)
             (charged ?r - robot) (busy ?r - robot))
(:functions
);; as PlanSys2's examples have it
(:durative-action move
  :parameters (?r - robot ?a ?b - room)
  :duration ( = ?duration 5)
  :condition (and (at start(robot_at ?r ?a)) (at start(door ?a ?b))
                  (over all(charged ?r)) (over all(busy ?r)))
  :effect (and (at start(not(robot_at ?r ?a))) (at start(busy ?r))
               (at end(robot_at ?r ?b)) (at end(not(busy ?r)))))
(:durative-action top-up
  :parameters (?r - robot)
  :duration (= ?duration 60)
  :condition (and)
  :effect (at end (charged ?r))))
"""
PROBLEM = """(define (problem trip) (:domain rooms)
(:objects R2 - robot dock hall lab attic - room)
(:init (robot_at r2 dock) (door dock hall) (door hall lab))
(:goal (robot_at r2 lab))
(:metric minimize (total-time)))
"""
TRIP = ["top-up(r2)", "move(r2, dock, hall)", "move(r2, hall, lab)"]


@pytest.fixture
def files(tmp_path):
    def write(domain=DURATIVE, problem=PROBLEM, **options):
        paths = tmp_path / "domain.pddl", tmp_path / "problem.pddl"
        for path, text in zip(paths, (domain, problem), strict=True):
            path.write_text(text, **options)
        return paths

    return write


def solve(*paths, **options):
    pddl = read_pddl(*paths)
    return [str(step) for step in Planner(pddl, **options).plan(pddl.initial, pddl.goal)]


def test_every_real_domain_loads_as_actions(real_data):
    folder = real_data / "pddl"
    for path in [*folder.glob("*/domain.pddl"), *folder.glob("plansys2/*.pddl")]:
        assert len(load_domain(path).actions) == path.read_text().count("action ")


@pytest.mark.parametrize("name", ["gripper", "rovers"])
def test_a_competition_plan_passes_another_validator(real_data, name):
    from unified_planning.engines import SequentialPlanValidator, ValidationResultStatus
    from unified_planning.io import PDDLReader

    paths = [real_data / "pddl" / name / file for file in ("domain.pddl", "instance-1.pddl")]
    calls = map(parse_call, solve(*paths))
    reader = PDDLReader()
    problem = reader.parse_problem(*map(str, paths))
    text = "\n".join(f"({call.name} {' '.join(call.arguments)})" for call in calls)
    result = SequentialPlanValidator().validate(problem, reader.parse_plan_string(problem, text))
    assert result.status is ValidationResultStatus.VALID


def test_the_command_plans_durative_actions_as_a_sequence(files):
    assert json_output("plan", *files(encoding="utf-16", newline="\r\n")) == {"steps": TRIP}


def test_the_command_says_that_a_problem_is_unsolvable(files):
    paths = files(problem=PROBLEM.replace("r2 lab", "r2 attic"))
    assert f"{paths[1]}: The problem is unsolvable" in refusal("plan", *paths, "--json")


def test_a_goal_that_holds_needs_no_step(files):
    assert solve(*files(problem=PROBLEM.replace("r2 lab", "r2 dock"))) == []


def test_a_predicate_may_take_either_of_two_types(files):
    domain = DURATIVE.replace("(charged ?r - robot)", "(charged ?r - (either robot room))")
    assert solve(*files(domain)) == TRIP


def test_costs_and_computed_durations_are_left_out(files):
    domain = (
        DURATIVE.replace("(:functions", "(:functions (metres ?a ?b - room) (driven)")
        .replace("?duration 5", "?duration (metres ?a ?b)")
        .replace("(at start(busy ?r))", "(at start(busy ?r)) (at end (increase (driven) 1))")
    )
    assert solve(*files(domain)) == TRIP


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (
            {"(:functions": "(:functions (level)", "(charged ?r)) (": "(> (level) 3)) ("},
            "In the action 'move': The numeric condition",
        ),
        ({"(:functions": "(:derived (busy ?r - robot) (and)"}, r"domain.pddl:6: :derived is"),
        ({"(?r - robot)": "(?r - (either robot room))"}, "domain.pddl:16: either is"),
    ],
)
def test_what_cannot_be_planned_is_called_unsupported(files, changes, words):
    domain = DURATIVE
    for old, new in changes.items():
        domain = domain.replace(old, new)
    with pytest.raises(UnsupportedError, match=f"{words}.* unsupported"):
        solve(*files(domain))


@pytest.mark.parametrize(
    ("domain", "problem", "words"),
    [
        (PROBLEM, DURATIVE, "domain.pddl: This is not a PDDL domain"),
        ("", PROBLEM, "domain.pddl: This is not a PDDL domain"),
        (DURATIVE + ")", PROBLEM, r"domain.pddl:20: One '\)' is too many"),
        (DURATIVE, PROBLEM[:-3], r"problem.pddl:5: A '\(' here is never closed"),
        (DURATIVE, PROBLEM.replace("(:goal", "(:goal" + "(and" * 99), "nest over 40"),
        (DURATIVE, PROBLEM.replace("r2 lab", "r2 moon"), "problem.pddl.*moon"),
        (DURATIVE, PROBLEM.replace("- robot", "- droid"), "problem.pddl.*droid"),
        (DURATIVE, PROBLEM.replace("r2 dock", "dock r2"), "are not of its types"),
    ],
    ids=["swapped", "empty", "extra", "cut", "deep", "object", "type", "order"],
)
def test_a_wrong_file_is_named_with_its_fault(files, domain, problem, words):
    with pytest.raises(DomainError, match=words):
        solve(*files(domain, problem))


def test_a_search_ends_at_its_time_limit_and_leaves_no_process(files, tmp_path, monkeypatch):
    """Thirty pigeons do not fit in 29 holes, which no search proves soon."""
    domain = """(define (domain pigeons) (:types bird hole)
      (:predicates (housed ?b - bird) (taken ?h - hole))
      (:action house :parameters (?b - bird ?h - hole)
        :precondition (not (taken ?h)) :effect (and (housed ?b) (taken ?h))))"""
    birds, holes = (" ".join(f"{k}{i}" for i in range(n)) for k, n in (("b", 30), ("h", 29)))
    problem = f"""(define (problem p) (:domain pigeons) (:objects {birds} - bird {holes} - hole)
      (:init) (:goal (and {" ".join(f"(housed {b})" for b in birds.split())})))"""
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    with pytest.raises(NoPlanError, match="time limit of 1 s"):
        solve(*files(domain, problem), time_limit=1.0)
    assert not processes_mentioning(str(tmp_path))


def test_plans_and_dead_ends_are_searched_for_once(files):
    pddl = read_pddl(*files())
    planner, banned = Planner(pddl), [parse_call(TRIP[1])]
    for facts in (pddl.initial, {*pddl.initial, parse_call("irrelevant")}):
        assert list(map(str, planner.plan(facts, pddl.goal))) == TRIP
        with pytest.raises(NoPlanError, match="unsolvable"):
            planner.plan(facts, pddl.goal, banned)
    assert planner.searches == 2


def test_pddl_actions_are_assessed_like_any_other(files, store, assessor_for):
    files()
    store.add(attempts("move", "s" * 200, 7.0))
    assessor = assessor_for(
        "pddl: {domain: domain.pddl, problem: problem.pddl}\n"
        "actions: {top-up: {prior: {success: 0.5, fixed: true}}}"
    )
    trip = assessor.assess(Question("; ".join(TRIP)))
    assert trip.success_probability == pytest.approx(0.5, abs=0.02)
    assert trip.duration.q50 == pytest.approx(60 + 2 * 7, rel=0.15)
    assert assessor.assess(Question("; ".join(TRIP[1:]))).success_probability == 0
    with pytest.raises(DomainError, match="write 'r2': PDDL is read in lower case"):
        assessor.assess("top-up(R2)")
