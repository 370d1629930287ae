"""Questions about trips between places.

Most use a model in which a trip takes a second a metre, so that a duration shows the way taken.
"""

import sys

import pytest
from support.floor import ACTION, CLOSET, FLOOR, name_floor, shift, tour, trip
from support.records import ROOT, attempts

from exec_monitor.assessment import AssessmentError, Assessor, Question
from exec_monitor.assessment.places.distances import Basis, Distances
from exec_monitor.assessment.places.site import SiteCache
from exec_monitor.domain import Domain, DomainError, WhatIf, load_domain
from exec_monitor.domain.calls import Call
from exec_monitor.domain.grounding import ground
from exec_monitor.experience import Attempt, Outcome
from exec_monitor.experience.places import Position
from exec_monitor.models import plugins
from exec_monitor.utility import LearnedModel, RunningPlan

HOME, DESK, LAB, STORE = FLOOR.values()
ODOMETER = """
from exec_monitor.models.distribution import Distribution, Rate
from exec_monitor.models.model import OutcomeModel

class MODEL(OutcomeModel):
    def learn(self, observation): pass

    def success_rate(self, query):
        return Rate(0.5 if dict(query.context_key).get("goal_x") == "12" else 1.0, 1e6)

    def success_duration(self, action, context_key):
        return Distribution.exactly(float(dict(context_key).get("path_length", 100)))

    def failure_duration(self, action, context_key, last_succeeded, success):
        return Distribution.exactly(0.0)
"""
SCRIPTS = """
actions:
  navigate_to_pose: {parameters: [place]}
  toss:
    prior: {success: 1, duration: 0.001, spread: 0, fixed: true}
    success: [{effect: heads, probability: 0.5}]
scripts:
  go: {parameters: [place], steps: [navigate_to_pose(place)]}
  branch: {steps: [toss, {if: heads, then: [go(lab)]}, go(desk)]}
  either: {steps: [{fallback: [go(store), go(desk)]}, go(lab)]}
  again: {steps: [{retry: [go(lab), go(store)], attempts: 2}]}
  always: {steps: [{retry: [go(desk), go(lab), go(store)], attempts: unlimited}]}
"""


@pytest.fixture
def floor(store, tmp_path, monkeypatch):
    (tmp_path / "odometer.py").write_text(ODOMETER)
    monkeypatch.setattr(plugins, "__path__", [*plugins.__path__, str(tmp_path)])
    store.add(shift())
    name_floor(store)
    yield store
    sys.modules.pop(f"{plugins.__name__}.odometer", None)


def route(*places):
    return "; ".join(f"{ACTION}({place})" for place in places)


def metres(assessor, task, **options):
    return assessor.assess(Question(task, model="odometer", **options)).duration.mean


def notes(assessor, task, **options):
    return "\n".join(assessor.assess(Question(task, **options)).notes)


def test_each_step_starts_where_the_last_ended(floor):
    floor.add(attempts("wave", "sss"))
    assessor = Assessor(floor)
    assert metres(assessor, route("desk", "lab", "desk")) == pytest.approx(3 + 8 + 8)
    assert metres(assessor, route("desk", "home"), start_at="lab") == pytest.approx(8 + 3)
    assert metres(assessor, f"{route('desk')}; wave; {route('lab')}") == pytest.approx(3 + 100 + 8)
    # After a trip to no place in particular, the start is unknown.
    assert metres(assessor, f"{ACTION}; {route('lab', 'desk')}") == pytest.approx(100 + 100 + 8)


@pytest.mark.parametrize("method", ["exact", "sampling"])
@pytest.mark.parametrize(
    ("script", "start", "chance", "mean"),
    [
        ("branch", "desk", 1, (16 + 0.25) / 2),
        ("either", "lab", 1, (9 + 9 + 8 + 8) / 2),
        # The second try finds the robot at the lab already.
        ("again", "desk", 0.75, 17 + 0.25 / 3),
        ("always", "home", 1, 3 + 8 + 16 + 9),
    ],
)
def test_both_solvers_follow_the_robot(floor, assessor_for, method, script, start, chance, mean):
    question = Question(script, model="odometer", method=method, start_at=start, runs=4_000)
    answer = assessor_for(SCRIPTS).assess(question)
    assert answer.success_probability == pytest.approx(chance, abs=0.02)
    assert answer.duration.mean == pytest.approx(mean, rel=0.03)


@pytest.mark.parametrize("method", ["exact", "sampling"])
def test_steps_that_are_done_have_moved_the_robot(floor, method):
    assessor, task = Assessor(floor), route("store", "lab", "desk")
    for what_if, start, expected in [
        (WhatIf(done=["1"]), "", 9 + 8),
        (WhatIf(from_step="3"), "", 8),
        (WhatIf(from_step="3"), "home", 3),
        (WhatIf(remove=["1", "2"]), "", 3),
    ]:
        found = metres(assessor, task, what_if=what_if, start_at=start, method=method)
        assert found == pytest.approx(expected)


def test_the_default_start_is_where_the_robot_last_was(floor):
    assessor = Assessor(floor)
    assert "The robot starts at home, where its last trip ended" in notes(assessor, route("desk"))
    assert "last trip ended" not in notes(assessor, route("desk"), start_at="home")
    floor.add(tour("home", "desk", "lab"))
    assert metres(assessor, route("desk")) == pytest.approx(8, abs=0.3)
    floor.add([trip(LAB, DESK, "cancelled", end=(3.0, 5.0))])
    assert "starts at x3_y5," in notes(assessor, route("desk"))
    floor.add(tour("home", "desk", start=1e9))
    assert "starts at x3_y5," in notes(assessor, route("desk"))


def test_an_action_with_trips_inside_leaves_the_robot_anywhere(floor):
    for number in range(30):
        start = 1.6e9 + 1_000 * number + number**2
        outer = Attempt(action="patrol", outcome=Outcome.SUCCEEDED, start=start, duration=24.03)
        there, back = trip(HOME, DESK, start=start + 0.01), trip(DESK, HOME, start=start + 17.02)
        floor.add([outer, there, back])
    assert metres(Assessor(floor), f"patrol; {route('desk')}") == pytest.approx(100 + 100)


def test_a_plans_outlook_follows_the_robot(floor):
    assessor = Assessor(floor)
    assessor.predictor = assessor._predictor_for("odometer")
    model, plan = LearnedModel(assessor), route("desk", "lab")

    def ends_within(seconds, running=None):
        model.begin_tick()
        outlook = model.outlook(plan, frozenset(), running)
        return [round(outlook.chance_within(seconds + slack)) for slack in (-0.5, 0.5)] == [0, 1]

    assert ends_within(3 + 8)
    assert ends_within(2 + 8, RunningPlan(0, (0,), step_elapsed=1.0))
    floor.add([trip(HOME, LAB)])
    assert ends_within(8 + 8)


def test_several_robots_have_no_default_start(floor):
    floor.add(tour("home", "desk", robot="a") + tour("home", "lab", robot="b"))
    assert "several robots, so the answer is for any start" in notes(Assessor(floor), route("lab"))


def test_notes_give_the_evidence_for_a_trip(floor):
    assessor = Assessor(floor)
    assert (
        "From desk to lab, 6 of 6 trips arrived, in about 17 s. From anywhere, 12 of 12"
        in notes(assessor, route("lab"), start_at="desk")
    )
    closet = assessor.assess(route("closet")).notes
    assert closet[0] == (
        "No attempt has ever reached closet: 3 of 3 failed, most often with NO_VALID_PATH."
    )
    assert "of its own" not in "".join(closet)
    never = notes(assessor, route("store"), start_at="home")
    assert "From home to store is a trip never made" in never
    assert "from the known trips between places" in never
    nowhere = notes(assessor, route("x20_y8"))
    assert "No trip has tried x20_y8" in nowhere
    assert "8.0 m away" in nowhere
    assert "from the straight line" in nowhere
    floor.add(attempts("wave", "s"))
    assert "starting at lab changes nothing" in notes(assessor, "wave", start_at="lab")


def test_a_path_is_bounded_by_its_parts():
    a, b, c, d = Position(0, 0), Position(10, 0), Position(20, 0), Position(0, 2)
    distances = Distances([(a, b, 10.0), (a, b, 10.0), (a, b, 30.0), (c, b, 10.5), (d, c, 40.0)])
    assert distances.between(a, b) == ({10: 1}, 10, Basis.SAME_TRIP)
    assert distances.between(b, c) == ({10.5: 1}, 10.5, Basis.WAY_BACK)
    chained = distances.between(a, c)
    assert (chained.median, max(chained.chances), chained.basis) == (20.5, 20.5, Basis.PARTS)
    assert sum(chained.chances.values()) == pytest.approx(1)
    # The way from d to c is so long that there must be a wall between d and b.
    assert min(distances.between(d, b).chances) >= 40 - 10.5
    straight = distances.between(a, Position(0, -4))
    assert straight.basis is Basis.STRAIGHT_LINE
    assert 4 <= min(straight.chances) < straight.median < 6 < max(straight.chances)


def test_an_unknown_place_is_refused_with_the_nearest_names(floor):
    assessor = Assessor(floor)
    with pytest.raises(AssessmentError, match=r"'dsek' is not a known place. Did you mean 'desk'"):
        assessor.assess(route("dsek"))
    with pytest.raises(AssessmentError, match=r"'qqq' is not .* The places are .*closet"):
        assessor.assess(Question(route("desk"), start_at="qqq"))
    with pytest.raises(AssessmentError, match="names several places"):
        assessor.assess(route("desk, lab"))


def test_with_no_positions_arguments_are_as_free_as_ever(store):
    store.add(attempts(ACTION, "sssf"))
    assessor = Assessor(store)
    assert "may borrow from others" in notes(assessor, route("anywhere"))
    with pytest.raises(AssessmentError, match="No attempt in the store has a destination"):
        assessor.assess(Question(ACTION, start_at="home"))


def test_a_rename_counts_at_once_and_the_first_name_still_works(floor):
    assessor = Assessor(floor)
    assert metres(assessor, route("desk")) == pytest.approx(3)
    floor.name_places({DESK: "Ann's desk (old)"})
    assert metres(assessor, route('"Ann\'s desk (old)"')) == pytest.approx(3)
    assert metres(assessor, route("x3_y0"), start_at="x3.1_y7.8") == pytest.approx(8)


def test_logged_arguments_and_fixed_goals_are_places_too(floor):
    floor.add(tour("desk", "lab", arguments={"room": "r101"}))
    for _ in range(3):
        floor.add(tour("desk", "home", action="go_home"))
    assessor = Assessor(floor)
    assert metres(assessor, route("r101"), start_at="desk") == pytest.approx(8)
    assert metres(assessor, route("desk"), start_at="r101") == pytest.approx(8)
    assert metres(assessor, f"go_home; {route('desk')}", start_at="desk") == pytest.approx(3 + 3)
    floor.add(tour("desk", "home"))
    assert "To home, from anywhere" in notes(assessor, "go_home")
    assert "(r102) names no place" in notes(assessor, route("r102"))
    with pytest.raises(AssessmentError, match="Did you mean 'desk'"):
        assessor.assess(route("dsek"))


def test_a_domain_files_values_name_places(floor, assessor_for):
    assessor = assessor_for("""
values:
  rooms:
    bench: {position: {x: 3.1, y: 7.9}}
    desk: {pose: {position: {y: 0.1}}}
    far: {x: 9, y: 9}
  grasp: {position: {x: 0.1, y: 0.1, z: 0.8}}
actions:
  navigate_to_pose: {parameters: [place], goal: {pose: {pose: $values.rooms.$place}}}
""")
    assert metres(assessor, route("bench"), start_at="x3_y0") == pytest.approx(8)
    assert metres(assessor, route("store"), start_at="bench") == pytest.approx(9)
    assert "No trip has tried far" in notes(assessor, route("far"))
    clash = notes(assessor, route("desk"))
    assert "desk is at x0_y0.1 in the domain file, and at x3_y0 in the store" in clash
    with pytest.raises(AssessmentError, match="'grasp' is not a known place"):
        assessor.assess(route("grasp"))


def test_a_trip_is_counted_by_its_positions_also_if_its_action_has_effects(floor, assessor_for):
    assessor = assessor_for("actions: {navigate_to_pose: {parameters: [p], success: at(p)}}")
    said = notes(assessor, route("desk"), start_at="home")
    assert "From home to desk, 6 of 6" in said
    assert "of its own" not in said


def test_a_question_may_leave_out_an_argument_that_a_task_may_not(floor, assessor_for):
    nav2 = load_domain(ROOT / "config/nav2/domain.yaml")
    assert f"{ACTION} names no place" in notes(Assessor(floor, nav2), ACTION)
    with pytest.raises(DomainError, match="wrong number of arguments"):
        ground(ACTION, nav2)

    floor.add(attempts("put", "ss") + attempts("wave", "ss"))
    declared = "actions: {navigate_to_pose: , wave: , put: {parameters: [it], pre: holding(it)}}"
    assessor = assessor_for(declared)
    assert metres(assessor, route("desk")) == pytest.approx(3)
    for task in ("put", "wave(desk)", route("desk, lab")):
        with pytest.raises(DomainError, match="wrong number of arguments"):
            assessor.assess(task)


def test_a_running_goal_is_predicted_from_its_features_or_else_its_place(floor):
    assessor = Assessor(floor)
    assessor.refresh()
    assessor.predictor = assessor._predictor_for("odometer")
    for call, features, seconds in [
        (Call(ACTION), {"path_length": 30.0}, 30),
        (Call(ACTION, ("desk",)), {"path_length": 30.0}, 30),
        (Call(ACTION, ("desk",)), None, 3),
        (Call(ACTION, ("unheard of",)), None, 100),
    ]:
        left = assessor.time_left(call, 0.0, now=2e9, features=features)
        assert left.if_success.mean == pytest.approx(seconds)


def test_only_the_latest_trips_are_kept_and_only_new_ones_are_read(store):
    store.add([trip(HOME, CLOSET, "failed"), *shift(1)])
    cache = SiteCache(store, Domain(), window=4)
    cache.refresh()
    site = cache.site
    assert (len(site.trips), site.is_complete, site.find("x-2_y6")) == (4, False, CLOSET)
    store.add(attempts("spin", "ss"))
    cache.refresh()
    assert cache.site is site
    store.add(tour("home", "lab"))
    cache.refresh()
    assert [each.destination for each in cache.site.trips] == [LAB, DESK, HOME, LAB]


def test_the_default_model_tells_near_from_far_and_from_impossible(floor):
    def answer(start, destination):
        return Assessor(floor).assess(Question(route(destination), start_at=start))

    near, far, new = answer("home", "desk"), answer("lab", "store"), answer("home", "store")
    assert (near.duration.q50, far.duration.q50) == pytest.approx((7, 19), rel=0.1)
    assert min(near.success_probability, far.success_probability) > 0.85
    assert answer("home", "closet").success_probability < 0.3
    # Its parts take 41 s, and nothing shows whether there is a short cut.
    assert 30 < new.duration.q50 < 41 < new.duration.q95
    assert new.duration.q95 / new.duration.q05 > far.duration.q95 / far.duration.q05
