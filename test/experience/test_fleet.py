"""Robots and a real PostgreSQL server."""

import math
import random
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest
from support.commands import json_output, output, refusal
from support.records import attempts

from exec_monitor.assessment import Assessor
from exec_monitor.experience import Store, StoreError
from exec_monitor.experience.fleet import Fleet, SyncReport, exchange, sync
from exec_monitor.experience.peers import PeerRecord
from fixtures.postgres import PASSWORD, query

COUNTS = "SELECT count(*), count(DISTINCT id), (SELECT sum(attempts) FROM exec_monitor.totals)"


def synced(store, url, **options):
    with Fleet(url, create=True) as fleet:
        return sync(store, fleet, **options)


def stored_in_fleet(url):
    (counts,) = query(url, f"{COUNTS} FROM exec_monitor.attempts")
    assert len(set(counts)) == 1
    return counts[0]


@pytest.fixture
def robot(tmp_path):
    """Makes a robot's store, with these outcomes of `dock`."""
    stores = []

    def make(name, letters="", duration=10.0, **fields):
        stores.append(Store(tmp_path / f"{len(stores)}.db", create=True))
        stores[-1].add(attempts("dock", letters, duration, robot=name, **fields))
        return stores[-1]

    yield make
    for store in stores:
        store.close()


def test_attempts_arrive_whole_and_once(robot, url):
    odd = "'); DROP TABLE attempts; -- %s \\ é😀"
    fields = {"arguments": {odd: odd}, "effects": (odd,), "error_msg": odd, "wall_start": 5.0}
    store = robot(odd, "sfc", feedback={"nul": "\0", "big": math.inf}, **fields)
    store.add(attempts(odd, "l", None, robot=odd))
    assert synced(store, url) == SyncReport(sent=4, received=0)
    assert synced(store, url).sent == 0
    with Fleet(url, robot=odd) as fleet:
        assert list(fleet.attempts()) == list(store.attempts())
        assert fleet.totals() == store.totals()


def test_a_trees_leaves_are_told_from_goals_as_on_the_robot(robot, url):
    store = robot("r1", "sf", context={"note": '"tree_leaf": no'})
    store.add(attempts("Dock", "sf", robot="r1", context={"tree_leaf": "action"}))
    synced(store, url)
    with Fleet(url) as fleet:
        for reader in (store, fleet):
            assert reader.leaf_actions() == {"Dock"}
            assert [a.action for a in reader.recent(9, leaves=False)] == ["dock", "dock"]


def test_many_robots_with_some_attempts_in_common_may_sync_at_once(robot, url, monkeypatch):
    monkeypatch.setattr(exchange, "BATCH", 40)
    stores = [robot(f"r{number}", "s" * 100) for number in range(8)]
    common = attempts("from_one_bag", "sf" * 50, robot="lab")
    for number, store in enumerate(stores):
        store.add(random.Random(number).sample(common, 100))
    with ThreadPoolExecutor(16) as pool:
        reports = list(pool.map(lambda store: synced(store, url), stores * 2))
    assert sum(report.sent for report in reports) == stored_in_fleet(url) == 900


def test_a_sync_that_the_server_interrupts_resumes_where_it_was(robot, url, postgres, monkeypatch):
    monkeypatch.setattr(exchange, "BATCH", 10)
    store = robot("r1", "s" * 35)
    with pytest.raises(StoreError, match="Cannot use the fleet's database"):
        synced(store, url, progress=lambda _: postgres.crash())
    postgres.start()
    batches = []
    assert synced(store, url, progress=batches.append).sent == 25
    assert (len(batches), stored_in_fleet(url)) == (3, 35)


def test_a_fleet_that_has_lost_attempts_gets_them_again(robot, url):
    store = robot("r1", "s" * 50)
    synced(store, url)
    query(url, "DROP SCHEMA exec_monitor CASCADE")
    assert synced(store, url).sent == stored_in_fleet(url) == 50


def test_a_new_robot_starts_from_the_fleet_and_moves_to_its_own(robot, url):
    for name in "abc":
        synced(robot(name, "sssssssssf" * 5, 20.0), url)
    new = robot("new")
    assessor = Assessor(new)
    assert synced(new, url) == SyncReport(sent=0, received=150)
    first = assessor.assess("dock")
    assert first.success_probability == pytest.approx(0.9, abs=0.02)
    assert first.duration.q50 == pytest.approx(20, rel=0.05)
    assert first.summary.startswith("From the fleet's attempts")
    assert "starts from 150 on 3 other robots" in first.notes[0]

    new.add(attempts("dock", "sf", 40.0, robot="new"))
    assert 0.75 < assessor.assess("dock").success_probability < 0.9
    letters = random.Random(0).sample("sf" * 50, 100)
    new.add(attempts("dock", letters, 40.0, robot="new"))
    assert synced(new, url) == SyncReport(sent=102, received=150)
    later = assessor.assess("dock")
    assert later.success_probability == pytest.approx(0.5, abs=0.1)
    assert later.duration.q50 == pytest.approx(40, rel=0.05)
    assert assessor.recent_drift() == [
        "This robot is worse at dock than its peers: 50% succeed, against 90%."
    ]


def test_the_fleet_tells_arguments_apart(robot, url):
    store, new = robot("a", "s" * 40, arguments={"at": "hall"}), robot("new")
    store.add(attempts("dock", "f" * 40, robot="a", arguments={"at": "yard"}))
    for each in (store, new):
        synced(each, url)
    hall, yard = (
        Assessor(new).assess(f"dock({at})").success_probability for at in ("hall", "yard")
    )
    assert hall > 0.8 > 0.2 > yard


def test_robots_with_no_name_are_still_each_others_peers(robot, url):
    synced(robot("", "s" * 10), url)
    assert synced(robot("", "f"), url).received == 10


@pytest.mark.parametrize("spread", [0.0, 0.05])
def test_chance_and_ordinary_differences_flag_few_robots(spread):
    chance, flagged, caught = random.Random(0), 0, 0
    for _ in range(300):
        rates = [chance.gauss(0.8, spread) for _ in range(11)]
        own, *shares = (sum(chance.random() < rate for _ in range(100)) / 100 for rate in rates)
        peers = PeerRecord(10, 1_000, sum(shares), sum(s * s for s in shares), 10 / 100)
        flagged += peers.outdoes(round(100 * own), round(100 - 100 * own))
        caught += peers.outdoes(45, 55)
    assert flagged <= 6
    assert caught >= 270


def test_commands_take_the_url_and_a_robots_name(robot, url, tmp_path):
    for name in "abc":
        synced(robot(name, "s" * 50), url)
    weak = robot("weak", "sf" * 20)
    printed = output("sync", "--db", weak.path, "--with", url)
    assert "Sent 40 new attempts" in printed
    (row,) = json_output("actions", "--db", url)
    assert (row["attempts"], row["worse_robots"]) == (190, ["weak"])
    for options in (["--db", url, "--robot", "weak"], ["--db", weak.path]):
        (row,) = json_output("actions", *options)
        assert (row["attempts"], row["peer_attempts"], row["is_worse_than_peers"]) == (
            40,
            150,
            True,
        )
    assert json_output("assess", "dock", "--db", url, "--robot", "a")["attempts"] == 50
    output("report", tmp_path / "fleet.html", "--db", url)
    page = (tmp_path / "fleet.html").read_text()
    assert "Worse at dock than the others: weak." in page
    unknown = refusal("actions", "--db", url, "--robot", "week")
    assert "Did you mean 'weak'" in unknown
    assert PASSWORD not in printed + page + unknown + refusal("up", "--db", url)
    assert PASSWORD.encode() not in b"".join(f.read_bytes() for f in tmp_path.glob("*.db*"))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda url: url, "No robot has run"),
        (lambda url: url + "x", "does not exist"),
        (lambda url: url.replace(PASSWORD, PASSWORD + "x"), "password authentication failed"),
        (lambda url: url.replace(PASSWORD, f"a@{PASSWORD}"), "needs its %-code"),
        (lambda url: url.replace(PASSWORD, f"{PASSWORD}/a"), "needs its %-code"),
        (lambda url: url.replace(PASSWORD, f"%zz{PASSWORD}"), "cannot be read"),
        (lambda url: url.replace("postgresql", "mysql"), "cannot be read"),
    ],
)
def test_an_error_names_the_cause_and_never_the_password(url, change, words):
    with pytest.raises(StoreError, match=words) as error:
        Fleet(change(url))
    assert PASSWORD not in str(error.value)


def test_a_fleet_of_a_newer_version_is_left_alone(robot, url):
    store = robot("a", "s")
    synced(store, url)
    query(url, "UPDATE exec_monitor.version SET number = 99")
    store.add([replace(next(store.attempts()), id="another")])
    with pytest.raises(StoreError, match=r"version 99.*Upgrade"):
        synced(store, url)
    assert stored_in_fleet(url) == 1


SEEN = {"features": {"goal_x": 1.5}, "measurements": {"recoveries": 2}, "error_name": "STUCK"}
DROP_LATER_COLUMNS = "ALTER TABLE exec_monitor.attempts " + ", ".join(f"DROP {n}" for n in SEEN)


def test_released_tables_are_read_as_they_are_and_gain_columns_at_a_sync(robot, url):
    old, new = robot("old", "sf"), robot("new", "s", **SEEN)
    synced(old, url)
    query(url, DROP_LATER_COLUMNS)
    with Fleet(url) as fleet:
        assert list(fleet.attempts()) == list(old.attempts())
    assert synced(new, url) == SyncReport(sent=1, received=2)
    with Fleet(url, robot="new") as fleet:
        assert (list(fleet.attempts()), fleet.warning) == (list(new.attempts()), "")
    synced(old, url)
    assert [each.features for each in old.peer_attempts("dock")] == [SEEN["features"]]


def test_a_robot_with_the_released_program_can_still_write(robot, url):
    synced(robot("new", "s", **SEEN), url)
    released = "outcome, arguments, argument_key, conditions, effects, context, feedback, "
    released += "error_code, error_msg, start, wall_start, happened, duration, action"
    table = "exec_monitor.attempts"
    query(url, f"INSERT INTO {table} (id, robot, {released}) SELECT 1, 2, {released} FROM {table}")
    assert query(url, "SELECT number FROM exec_monitor.version") == [(1,)]
    with Fleet(url, robot="2") as fleet:
        assert [(each.features, each.error_name) for each in fleet.attempts()] == [({}, "")]


def test_a_user_who_may_not_add_columns_syncs_without_them_and_is_told(robot, url, db):
    synced(robot("old", "s"), url)
    query(url, DROP_LATER_COLUMNS)
    query(
        url, f"CREATE USER guest PASSWORD '{PASSWORD}' IN ROLE pg_read_all_data, pg_write_all_data"
    )
    with Store(db, create=True) as store:
        store.add(attempts("dock", "s", robot="new", **SEEN))
    as_guest = url.replace("//fleet:", "//guest:")
    assert "sent without error_name, features" in output("sync", "--with", as_guest, "--db", db)
    assert stored_in_fleet(url) == 2
