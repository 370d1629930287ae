"""Tests which recovery options the advisor proposes, and in what order."""

import uuid
from dataclasses import replace

import pytest
from support.records import attempts

from exec_monitor.domain import DomainError, load_domain
from exec_monitor.domain.calls import parse_task
from exec_monitor.experience import Attempt, Outcome
from exec_monitor.experience.events import Recovery
from exec_monitor.recovery.advisor import Advisor, next_goal_only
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
    for _ in range(6):
        proposal = advise(session.request(facts, 0.0, can_ask=False), library)
        option = session.choose(proposal, facts, 0.0)
        *moves, look = parse_task(option.plan)
        facts = library.facts_after(facts, moves[option.entry[0] if option.entry else 0 :])
        session.record_failure(PlanFailure(option.plan, (len(moves),), "It is not there."), 0.0)
        places.append(look.arguments[1])
    # The conveyor comes before the dock, since a brush that lies there need not be carried.
    assert places[:5] == ["table", "ladder", "shelf", "conveyor", "dock"]
    assert places[5] in places[:5]


def test_a_slip_late_in_a_long_task_is_retried_once_before_a_person_is_asked(advise, store):
    store.add(attempts("carry", "s"))
    slipped = RecoveryRequest(plan="grasp" + "; carry" * 10, entry=(0,), can_ask=True)
    retry, ask = advise(slipped).options
    assert (retry.kind, ask.kind) == ("retry", "ask")
    assert kinds(advise(replace(slipped, tried=(retry,)))) == ["ask", "retry"]


def test_a_retry_gets_credit_for_the_detour_that_is_still_open_if_it_fails(advise):
    retry, detour, ask = advise(replace(BLOCKED, can_ask=True)).options
    assert (retry.kind, detour.plan, ask.kind) == ("retry", DETOUR, "ask")
    # Each retry has 0.3 of the chance of the one before, and the detour has no way back.
    first, second = (1 - (1 - p) * (1 - 0.27) * (1 - 0.081) * (1 - 0.0243) for p in (0.9, 0.63))
    assert detour.chance == pytest.approx(first * second, abs=0.03)
    assert retry.chance > 0.27 + 0.73 * first * second
    assert retry.reason.startswith("Trying drive(dock, lab) again makes the chance of completing")

    (alone,) = advise(replace(BLOCKED, facts=BLOCKED.facts[:2])).options
    assert alone.chance == pytest.approx(1 - (1 - 0.27) * (1 - 0.081) * (1 - 0.0243), abs=0.001)


def test_the_time_left_decides_between_a_retry_and_a_detour(advise, store):
    store.add(attempts("drive", "s" * 60, 20.0))
    assert kinds(advise(replace(BLOCKED, seconds_left=30.0)))[0] == "retry"  # No detour fits.
    assert kinds(advise(replace(BLOCKED, seconds_left=50.0)))[0] == "replan"  # One, at once, does.
    assert kinds(advise(replace(BLOCKED, seconds_left=200.0)))[0] == "retry"  # Both do.
    late = advise(replace(BLOCKED, seconds_left=0.5))
    assert (late.options, late.reason) == ((), "No recovery option is left within the deadline.")


def test_a_retry_waits_if_failures_pass_with_time_and_there_is_time(advise, store):
    # A door stays shut for a minute. Every retry within it fails, and every later one works.
    log, now = [], 1.7e9
    for _ in range(40):
        for pause, outcome in zip((300, 1, 300, 1, 1, 120), "ssfffs", strict=True):
            ended = Outcome.SUCCEEDED if outcome == "s" else Outcome.FAILED
            log.append(Attempt(action="enter", outcome=ended, start=now + pause, duration=5.0))
            now += pause + 5.0
    store.add(
        [*log, Attempt(action="enter", outcome=Outcome.FAILED, start=now + 300, duration=5.0)]
    )
    shut = RecoveryRequest(plan="enter", entry=(0,))
    patient, hurried = (
        advise(replace(shut, seconds_left=left), clock=lambda: now + 305).options[0]
        for left in (140.0, 9.0)
    )
    assert patient.wait > 0 == hurried.wait
    assert "enter again after waiting" in patient.reason


def test_the_papers_rule_tries_only_the_next_goal_and_then_asks(advise, library):
    failure = {"goal": "on(brush, table)", "plan": "look_for(brush, table)", "entry": (0,)}
    request = in_warehouse(library, "at(table)", can_ask=True, **failure)
    proposal = advise(request, library, rule=next_goal_only)
    assert kinds(proposal) == ["next_goal", "ask"]
    assert proposal.options[0].reason == "Trying the goal on(brush, ladder) instead."
    assert not advise(BLOCKED, rule=next_goal_only).options


def test_a_problem_too_large_for_the_quick_search_goes_to_the_planner(advise, routes, monkeypatch):
    monkeypatch.setattr("exec_monitor.recovery.short_plans._MAX_TESTS", 0)
    assert DETOUR in [option.plan for option in advise(BLOCKED).options]


def test_the_outcomes_of_recoveries_change_the_ranking(advise, store):
    store.add_events(recoveries("retry", False, 10) + recoveries("replan", True, 10))
    assert kinds(advise(BLOCKED)) == ["replan", "retry"]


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
    assert DETOUR in [option.plan for option in service.propose(routes.domain, BLOCKED).options]
    assert [problem.rpartition(". ")[2] for problem in service.problems] == [
        "Meanwhile, recovery uses prior estimates.",
        "Meanwhile, goals are predicted by counting.",
    ]
    service.close()
