"""Tests which recovery options the advisor proposes, and in what order."""

import uuid
from dataclasses import replace

import pytest
from support.records import attempts

from exec_monitor.domain import DomainError, load_domain
from exec_monitor.domain.calls import parse_task
from exec_monitor.experience.events import Recovery
from exec_monitor.recovery.advisor import Advisor
from exec_monitor.recovery.library import PlanLibrary, apply_literals
from exec_monitor.recovery.options import RecoveryRequest
from exec_monitor.recovery.prediction import CountingPredictor
from exec_monitor.recovery.service import RecoveryService
from exec_monitor.recovery.session import GiveUpError, PlanFailure, RecoverySession

BRING = "Bring the brush to the technician."
ROUTES = """(define (domain routes) (:types place)
  (:predicates (at ?p - place) (way ?a ?b - place))
  (:action drive :parameters (?a ?b - place)
    :precondition (and (at ?a) (way ?a ?b)) :effect (and (not (at ?a)) (at ?b))))"""
SITE = """(define (problem site) (:domain routes) (:objects dock yard lab - place)
  (:init (at dock) (way dock lab) (way dock yard) (way yard lab)))"""
DOMAIN = """
pddl: {domain: routes.pddl, problem: site.pddl}
tasks: [{say: "go to the {place}", goals: at(place)}]
actions:
  grasp: {success: holding}
  carry: {failure: not holding}
  place: {pre: holding}
"""
BLOCKED = RecoveryRequest(
    sentence="go to the lab",
    goal="at(lab)",
    facts=("at(dock)", "way(dock, lab)", "way(dock, yard)", "way(yard, lab)"),
    plan="drive(dock, lab)",
    entry=(0,),
)
DETOUR = "drive(dock, yard); drive(yard, lab)"


@pytest.fixture(scope="module")
def routes(tmp_path_factory):
    folder = tmp_path_factory.mktemp("routes")
    for name, text in {"routes.pddl": ROUTES, "site.pddl": SITE, "domain.yaml": DOMAIN}.items():
        (folder / name).write_text(text)
    return PlanLibrary(load_domain(folder / "domain.yaml"))


@pytest.fixture
def advise(store, routes):
    def propose(request, library=routes, **options):
        return Advisor(library, store, CountingPredictor(), **options).propose(request)

    return propose


def kinds(proposal):
    return [option.kind for option in proposal.options]


def in_warehouse(library, *facts, **request):
    initial = {*map(str, apply_literals(frozenset(), library.domain.initial))} - {"at(dock)"}
    return RecoveryRequest(sentence=BRING, facts=(*initial, *facts), **request)


def recoveries(kind, succeeded, count):
    texts = dict.fromkeys(("task_id", "failure", "plan", "reason"), "")
    numbers = {"time": 0.0, "assessed": 0.9, "chance": 0.5, "duration": 1.0}
    return [
        Recovery(
            id=str(uuid.uuid4()),
            kind=kind,
            step="drive(dock, lab)",
            succeeded=succeeded,
            **texts,
            **numbers,
        )
        for _ in range(count)
    ]


def test_a_sentence_goes_goal_by_goal(advise, library):
    def after(*facts):
        return advise(in_warehouse(library, *facts), library)

    (first,) = after("at(dock)").options
    assert (first.kind, first.goal) == ("start", "on(brush, table)")
    assert first.plan == "go_to(dock, table); look_for(brush, table)"
    assert after("at(table)", "on(brush, table)").options[0].plan == "pick_up(brush, table)"
    assert after("at(conveyor)", "hold(technician, brush)").is_done


def test_a_failed_goal_is_replaced_by_the_next_predicted_one(advise, library):
    failure = {"goal": "on(brush, table)", "plan": "look_for(brush, table)", "entry": (0,)}
    request = in_warehouse(library, "at(table)", "searched(brush, table)", **failure)
    best = advise(request, library).options[0]
    assert (best.kind, best.goal) == ("next_goal", "on(brush, ladder)")


def test_a_place_is_searched_again_only_after_the_others(advise, library):
    session, facts = (
        RecoverySession(sentence=BRING),
        apply_literals(frozenset(), library.domain.initial),
    )
    places = []
    for _ in range(7):
        proposal = advise(session.request(facts, 0.0, can_ask=False), library)
        option = session.choose(proposal, facts, 0.0)
        *moves, look = parse_task(option.plan)
        facts = library.facts_after(facts, moves[option.entry[0] if option.entry else 0 :])
        session.record_failure(PlanFailure(option.plan, (len(moves),), "It is not there."), 0.0)
        places.append(look.arguments[1])
    assert places == ["table", "ladder", "shelf", "dock", "conveyor", "conveyor", "table"]


def test_a_slip_late_in_a_long_task_is_retried_once_before_a_person_is_asked(advise, store):
    store.add(attempts("carry", "s"))
    slipped = RecoveryRequest(plan="grasp" + "; carry" * 10, entry=(0,), can_ask=True)
    retry, ask = advise(slipped).options
    assert (retry.kind, ask.kind) == ("retry", "ask")
    assert kinds(advise(replace(slipped, tried=(retry,)))) == ["ask", "retry"]


def test_a_detour_beats_an_immediate_retry_and_a_person_comes_last(advise):
    proposal = advise(replace(BLOCKED, can_ask=True))
    assert kinds(proposal) == ["replan", "retry", "ask"]
    assert proposal.options[0].plan == DETOUR
    assert kinds(advise(replace(BLOCKED, can_ask=True), ask_weight=1.0)) == [
        "replan",
        "ask",
        "retry",
    ]


def test_an_option_that_does_not_fit_the_time_left_is_dropped(advise, store):
    store.add(attempts("drive", "s" * 60, 20.0))
    assert kinds(advise(replace(BLOCKED, seconds_left=100.0))) == ["replan", "retry"]
    assert kinds(advise(replace(BLOCKED, seconds_left=30.0)))[0] == "retry"
    late = advise(replace(BLOCKED, seconds_left=0.5))
    assert (late.options, late.reason) == ((), "No recovery option is left within the deadline.")


def test_the_outcomes_of_recoveries_change_the_ranking(advise, store):
    store.add_events(recoveries("retry", True, 10) + recoveries("replan", False, 10))
    assert kinds(advise(BLOCKED)) == ["retry", "replan"]


def test_the_step_that_caused_the_failure_is_redone(advise):
    (option,) = advise(RecoveryRequest(plan="grasp; carry; place", entry=(2,))).options
    assert (option.kind, option.entry, option.step) == ("redo", (0,), "place")


def test_an_unseen_effect_of_an_earlier_goal_is_doubted_when_a_step_fails_twice(advise, library):
    facts = ("at(conveyor)", "hold(hand, guard)", "supported(guard)", "mounted(guard, conveyor)")
    failure = {"goal": "on(guard, conveyor)", "plan": "lower(guard, conveyor)", "entry": (0,)}
    once = RecoveryRequest(sentence="remove the guard", facts=facts, **failure)
    (retry,) = advise(once, library).options
    redo = advise(replace(once, tried=(retry,)), library).options[0]
    assert (redo.kind, redo.plan) == ("redo", "support(guard, conveyor); lower(guard, conveyor)")


def test_a_call_that_keeps_failing_is_given_up_with_all_that_was_tried(advise):
    session = RecoverySession(budget=1_000)
    session.record_failure(PlanFailure("grasp", (0,), "It slipped."), 0.0)
    for _ in range(3):
        session.choose(advise(session.request([], 0.0, can_ask=False)), [], 0.0)
        session.record_failure(PlanFailure("grasp", (0,), "It slipped."), 0.0)
    with pytest.raises(GiveUpError) as error:
        session.choose(advise(session.request([], 0.0, can_ask=False)), [], 0.0)
    tried = "; ".join(["retry (grasp)"] * 3)
    assert str(error.value) == f"It slipped. No recovery option is left. Tried: {tried}."
    assert [event.succeeded for event in session.events] == [False] * 3


@pytest.mark.parametrize(
    ("limits", "words"), [({"budget": 0}, "budget of 0"), ({"deadline": 5.0}, "deadline")]
)
def test_a_session_keeps_to_its_limits(limits, words):
    session = RecoverySession(**limits)
    session.record_failure(PlanFailure("grasp", (0,), "It slipped."), 6.0)
    with pytest.raises(GiveUpError, match=words):
        session.request([], 6.0, can_ask=True)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"sentence": "go to the lob"}, "Did you mean 'go to the lab'"),
        ({"sentence": "", "plan": ""}, "Give a sentence"),
        ({"goal": "at(moon)"}, "'moon' is not an object"),
        ({"entry": (7,)}, "step"),
        ({"seconds_left": float("nan")}, "seconds_left"),
    ],
)
def test_a_wrong_request_is_refused(advise, changes, words):
    with pytest.raises(DomainError, match=words):
        advise(replace(BLOCKED, **changes))


def test_the_service_still_answers_with_a_damaged_store_and_no_network(routes, db):
    db.write_text("not a store")
    service = RecoveryService(db, predictor="network", time_limit=10.0, ask_weight=0.25)
    assert service.propose(routes.domain, BLOCKED).options[0].plan == DETOUR
    assert [problem.rpartition(". ")[2] for problem in service.problems] == [
        "Meanwhile, recovery uses prior estimates.",
        "Meanwhile, goals are predicted by counting.",
    ]
    service.close()
