"""What a user learns from one import of a bag of real Nav2, with no flag and no domain file.

The CSV beside the bag is what the client saw. It only scores the answers.
"""

import csv
import math
from itertools import pairwise
from statistics import mean, median

import pytest
from support.commands import json_output, output

from exec_monitor.assessment import Assessor, Question
from exec_monitor.assessment.places.site import read_site
from exec_monitor.assessment.places.site_map import site_map
from exec_monitor.domain import Domain, load_domain
from exec_monitor.domain.calls import Call
from exec_monitor.experience import Store
from exec_monitor.experience.places import position_in
from exec_monitor.models.model import EarlierSteps


@pytest.fixture(scope="module")
def office(real_data, tmp_path_factory):
    db = tmp_path_factory.mktemp("office") / "experience.db"
    output("import", real_data / "nav2/office", "--db", db)
    return db


@pytest.fixture(scope="module")
def truth(real_data):
    with (real_data / "nav2/office.csv").open() as file:
        return list(csv.DictReader(file))


@pytest.fixture(scope="module")
def places(office, truth):
    """Each listed place, by the client's name for it."""
    goals = {row["place"]: point(row, "goal") for row in truth}
    listed = json_output("places", "--db", office)
    assert len(listed) == len(goals)
    return {
        name: place
        for name, goal in goals.items()
        for place in listed
        if math.dist(goal, (place["x"], place["y"])) < 0.1
    }


def point(row, name):
    return float(row[f"{name}_x"]), float(row[f"{name}_y"])


def is_at(position, place):
    return math.dist(position, (place["x"], place["y"])) < 0.5


def true_seconds(truth, places, origin, destination):
    return median(
        float(row["duration"])
        for row in truth
        if (row["place"], row["status"]) == (destination, "SUCCEEDED")
        and is_at(point(row, "start"), places[origin])
    )


def ask(office, places, origin, destination):
    task = f"navigate_to_pose({places[destination]['name']})"
    return json_output("assess", task, "--start-at", places[origin]["name"], "--db", office)


def test_the_places_are_those_that_the_client_sent_it_to(places, truth):
    assert places.keys() == {row["place"] for row in truth}
    for name, place in places.items():
        statuses = [row["status"] for row in truth if row["place"] == name]
        assert (place["attempts"], place["successes"]) == (
            len(statuses),
            statuses.count("SUCCEEDED"),
        )


@pytest.mark.parametrize("destination", ["desk", "store"])
def test_a_near_and_a_far_trip_are_timed_within_a_quarter(office, places, truth, destination):
    answer = ask(office, places, "home", destination)
    seconds = true_seconds(truth, places, "home", destination)
    assert answer["duration"]["q50"] == pytest.approx(seconds, rel=0.25)
    assert answer["success_probability"] > 0.8


def test_so_is_a_trip_that_was_never_made_in_either_direction(office, places, truth, store):
    def is_between(attempt):
        ends = [position_in(attempt.features, name) for name in ("start", "goal")]
        return all(any(is_at(end, places[name]) for end in ends) for name in ("desk", "lab"))

    with Store(office) as whole:
        store.add(each for each in whole.trips(1_000) if not is_between(each))
    task = f"navigate_to_pose({places['lab']['name']})"
    answer = Assessor(store).assess(Question(task, start_at=places["desk"]["name"]))
    assert "is a trip never made" in answer.notes[-1]
    assert answer.duration.q50 == pytest.approx(
        true_seconds(truth, places, "desk", "lab"), rel=0.25
    )


def test_the_closet_cannot_be_reached(office, places):
    answer = ask(office, places, "home", "closet")
    assert answer["success_probability"] < 0.25
    assert answer["notes"][0].startswith("No attempt has ever reached")


def test_the_map_shows_where_the_wheels_stop(office, truth, tmp_path):
    with Store(office) as store:
        spots = site_map(read_site(store, Domain())).spots
    (spot,) = (each for each in spots if each.kind == "stall")
    stuck = [row for row in truth if "stuck_for_good" in row["scenario"]]
    assert all(math.dist(point(row, "end"), (spot.x, spot.y)) < 1 for row in stuck)
    assert spot.failures == len(stuck)
    output("report", tmp_path / "report.html", "--db", office)
    assert f">{spot.attempts} stalls here</text>" in (tmp_path / "report.html").read_text()


def test_a_question_with_no_place_is_not_flattered_by_the_inner_goals(office, truth):
    ended = [row for row in truth if row["status"] == "SUCCEEDED" or row["error_code"] != "0"]
    outcomes = [row["status"] == "SUCCEEDED" for row in ended]
    after_success = [later for earlier, later in pairwise(outcomes) if earlier]
    answer = json_output("assess", "navigate_to_pose", "--db", office)
    assert outcomes[-1]
    assert answer["success_probability"] == pytest.approx(mean(after_success), abs=0.03)


def test_nav2s_default_tree_is_as_likely_to_work_as_its_goals_were(office, truth, real_data):
    tree = real_data / "trees/nav2/navigate_to_pose_w_replanning_and_recovery.xml"
    answer = json_output("assess", "MainTree", "--domain", tree, "--db", office, "--runs", 1_500)
    decided = [row for row in truth if row["status"] == "SUCCEEDED" or row["error_code"] != "0"]
    seconds = [float(row["duration"]) for row in decided if row["status"] == "SUCCEEDED"]
    assert answer["success_probability"] == pytest.approx(len(seconds) / len(decided), abs=0.04)
    assert answer["duration"]["q50"] == pytest.approx(median(seconds), rel=0.1)
    assert {risk["step"] for risk in answer["failures"][:2]} == {"ComputePathToPose", "FollowPath"}


def test_the_tree_is_assessed_from_its_goals_if_its_own_log_is_missing(office, real_data, store):
    with Store(office) as whole:
        store.add(whole.attempts(leaves=False))
    tree = load_domain(real_data / "trees/nav2/navigate_to_pose_w_replanning_and_recovery.xml")
    answer = Assessor(store, tree).assess(Question("MainTree", runs=1_500))
    assert answer.success_probability == pytest.approx(140 / 157, abs=0.05)
    assert answer.duration is None  # Each new path replaces the goal of `follow_path`.


def test_a_leaf_does_not_borrow_the_time_that_goals_take_to_fail(office):
    with Store(office) as store:
        assessor = Assessor(store)
        assessor.refresh()
        for leaf, seconds in (("Spin", 10), ("Wait", 5)):
            failure = assessor.predict(Call(leaf), 0, EarlierSteps()).from_start().if_failure
            assert failure.quantiles([0.5, 0.9]) == pytest.approx([seconds, seconds], rel=0.7)
