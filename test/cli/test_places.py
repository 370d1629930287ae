"""`exec-monitor places`, trips in `assess`, and the report's map."""

import sqlite3
from dataclasses import replace
from html.parser import HTMLParser

import pytest
from support.commands import json_output, output, refusal
from support.floor import ACTION, CLOSET, FLOOR, name_floor, shift, stalled, trip
from support.records import attempts

from exec_monitor.assessment.places.drawing import Drawing
from exec_monitor.assessment.places.site import read_site
from exec_monitor.assessment.places.site_map import site_map
from exec_monitor.domain import Domain
from exec_monitor.experience import Store

HOME, DESK, LAB, STORE = FLOOR.values()
MARKUP = '</text><script>alert("x")</script>'


@pytest.fixture
def floor(store):
    stalls = [stalled(DESK, LAB, 3.0, 3.5, 100.0), stalled(LAB, DESK, 3.0, 4.5, 120.0)]
    store.add([*stalls, trip(HOME, LAB, "cancelled", end=(1.5, 0.0)), *shift()])
    return store


def by_name(*arguments):
    return {place["name"]: place for place in json_output("places", *arguments)}


def test_places_are_listed_with_their_record(floor, db):
    places = by_name("--db", db)
    assert list(places) == ["x3_y8", "x3_y0", "x0_y0", "x12_y8", "x-2_y6"]
    assert places["x-2_y6"] == {
        **{"name": "x-2_y6", "x": -2, "y": 6, "attempts": 3, "successes": 0, "failures": 3},
        **{"departures": 0, "median_seconds": None, "seconds_lost": 54, "error": "NO_VALID_PATH"},
    }
    lab = places["x3_y8"]
    assert (lab["attempts"], lab["successes"], lab["failures"]) == (14, 12, 1)
    assert places["x12_y8"]["median_seconds"] == pytest.approx(19, rel=0.03)
    text = output("places", "--db", db)
    assert "never reached: NO_VALID_PATH" in text
    assert "2 trips stalled around x 3.0, y 4.0, for 3.7 min in all; 2 of them failed." in text


def test_a_store_with_no_positions_says_so(store, db):
    store.add(attempts("dock", "s"))
    assert json_output("places", "--db", db) == []
    assert "No attempt has a position yet" in output("places", "--db", db)


def test_a_place_is_renamed_and_then_asked_about(floor, db, tmp_path):
    places = by_name("--db", db, "--rename", "x3_y8=lab", "--rename", "x-2_y6 = broom closet")
    assert places.keys() == {"lab", "broom closet", "x3_y0", "x0_y0", "x12_y8"}
    answer = json_output("assess", f"{ACTION}(lab)", "--start-at", "x3_y0", "--db", db)
    assert answer["notes"][-1].startswith("From x3_y0 to lab, 6 of 7 trips arrived")
    assert "Did you mean 'lab'" in refusal("places", "--db", db, "--rename", "labb=a")
    assert "write OLD=NEW" in refusal("places", "--db", db, "--rename", "lab")

    domain = tmp_path / "domain.yaml"
    domain.write_text("values: {home: {x: 0.1, y: 0}, bench: {x: 3, y: 8}, roof: {x: 7, y: 7}}")
    places = by_name("--db", db, "--domain", domain)
    assert [places[name]["attempts"] for name in ("home", "lab", "roof")] == [6, 14, 0]


def test_reading_writes_nothing(floor, db, monkeypatch):
    name_floor(floor)
    uri = f"file:{db}?mode=ro"
    monkeypatch.setattr(Store, "_connect", lambda _: sqlite3.connect(uri, uri=True))
    with Store(db) as read_only:
        assert read_site(read_only, Domain()).find("closet") == CLOSET


def test_a_fleet_has_places_by_their_first_names(store, db, url):
    store.add(replace(each, robot="a") for each in shift())
    store.name_places({LAB: "lab"})
    output("sync", "--db", db, "--with", url)
    assert by_name("--db", url)["x3_y8"] == by_name("--db", db)["lab"] | {"name": "x3_y8"}
    answer = json_output("assess", f"{ACTION}(x-2_y6)", "--db", url, "--robot", "a")
    assert answer["notes"][0].startswith("No attempt has ever reached x-2_y6")
    assert "keeps no names" in refusal("places", "--db", url, "--rename", "x3_y8=lab")


def test_trouble_spots_leave_out_where_the_robot_waits_for_an_impossible_goal(floor):
    floor.add([trip(LAB, STORE, "failed"), trip(HOME, CLOSET, "failed", end=(-2.0, 3.0))])
    spots = site_map(read_site(floor, Domain())).spots
    assert [(s.kind, s.x, s.y, s.attempts, s.seconds) for s in spots] == [
        ("stall", 3, 4, 2, 220),
        ("failure", 3, 8, 1, 18),
        ("failure", -2, 3, 1, 18),
    ]


@pytest.mark.parametrize("size", [(870, 540), (300, 200)])
def test_a_stray_goal_does_not_shrink_the_map(floor, size):
    def marks():
        drawing = Drawing(site_map(read_site(floor, Domain())), *size)
        assert all(0 < m.x < size[0] and 0 < m.y < size[1] for m in drawing.marks)
        return {mark.title: (mark.x, mark.y) for mark in drawing.marks}

    before = marks()
    floor.add([trip(HOME, (1e6, -1e6), "failed")])
    after = marks()
    assert after.pop("x1000000_y-1000000: 0 of 1, never reached") == (size[0] - 14, size[1] - 14)
    assert after.keys() == before.keys()
    assert all(after[title] == before[title] for title in before if "last trip" not in title)


class Map(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.labels = set(), []
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, _attributes):
        self.tags.add(tag)

    def handle_data(self, text):
        if self.lasttag == "text" and text.strip():
            self.labels.append(text)


def test_the_reports_map_shows_stalls_and_names_stay_text(floor, db, tmp_path):
    floor.name_places({CLOSET: MARKUP})
    output("report", tmp_path / "report.html", "--db", db)
    page = Map(tmp_path / "report.html")
    assert "script" not in page.tags
    labels = "|".join(page.labels)
    assert f"{MARKUP[:27]}…|0 of 3, never reached|" in labels
    assert "2 stalls here|3.7 min lost, 2 failed|" in labels
    assert "x12_y8|6 of 6, 19 s|" in labels
