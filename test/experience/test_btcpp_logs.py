"""The files of BehaviorTree.CPP's loggers."""

import random
import sqlite3
import struct
from collections import Counter
from contextlib import closing, suppress

import pytest
from support.bags import EPOCH, status, write_mcap
from support.commands import json_output, refusal
from support.executives import generated_tree, run_in_engine

from exec_monitor.experience import ExperienceError
from exec_monitor.experience.executives import polling
from exec_monitor.experience.sources import SourceOptions, read_attempts

XML = """<root BTCPP_format="4">
  <BehaviorTree ID="Main"><Fallback name="Fetch" _uid="1">
    <Ready name="Ready" _uid="2"/>
    <Move name="Go" _uid="3" to="lab" path="{path}" speed="" _skipIf="done"/>
    <SubTree ID="Mend" _uid="4"/>
  </Fallback></BehaviorTree>
  <BehaviorTree ID="Mend"><Delay name="Later" _uid="5"><Beep name="Beep" _uid="6"/></Delay></BehaviorTree>
  <TreeNodesModel><Condition ID="Ready"/><Action ID="Move"/><Action ID="Beep"/></TreeNodesModel>
</root>"""  # noqa: E501
IDLE, RUNNING, SUCCESS, FAILURE = range(4)
_SECONDS = {
    0: [(1, RUNNING), (2, FAILURE), (3, RUNNING)],
    4: [(3, FAILURE), (4, RUNNING), (5, RUNNING)],
    9: [(6, SUCCESS), (6, IDLE), (5, SUCCESS), (5, IDLE), (4, SUCCESS), (1, SUCCESS), (1, IDLE)],
}
CHANGES = [(s * 10**6 + n, *each) for s, tick in _SECONDS.items() for n, each in enumerate(tick)]


def write_btlog(path, xml=XML):
    head = b"BTCPP4-FileLogger2\1" + struct.pack("<I", len(xml)) + xml.encode()
    records = (at.to_bytes(6, "little") + struct.pack("<HB", *rest) for at, *rest in CHANGES)
    path.write_bytes(head + struct.pack("<q", EPOCH * 10**6) + b"".join(records))
    return path


def write_database(path, uid="node_uid", sessions=1):
    with closing(sqlite3.connect(path)) as database, database:
        database.execute(f"CREATE TABLE Transitions (timestamp, session_id, {uid}, state)")
        database.execute("CREATE TABLE Definitions (session_id, date, xml_tree)")
        for n in range(sessions):
            database.execute("INSERT INTO Definitions VALUES (?, '', ?)", (n, XML))
            rows = (((EPOCH + 60 * n) * 10**6 + at, n, *rest) for at, *rest in CHANGES)
            database.executemany("INSERT INTO Transitions VALUES (?, ?, ?, ?)", rows)
    return path


def write_fbl(path):
    flatbuffers = pytest.importorskip("flatbuffers", reason="flatbuffers is not installed")
    builder = flatbuffers.Builder()

    def table(*fields):
        built = [value(each) for each in fields]
        builder.StartObject(len(fields))
        for slot, (field, each) in enumerate(zip(fields, built, strict=True)):
            is_number = isinstance(field, int)
            prepend = (
                builder.PrependUint16Slot if is_number else builder.PrependUOffsetTRelativeSlot
            )
            prepend(slot, each, 0)
        return builder.EndObject()

    def value(field):
        if not isinstance(field, list):
            return builder.CreateString(field) if isinstance(field, str) else field
        tables = [table(*each) for each in field]
        builder.StartVector(4, len(tables), 4)
        for each in reversed(tables):
            builder.PrependUOffsetTRelative(each)
        return builder.EndVector()

    names = ["Fetch", "Ready", "Go", "Mend", "Later", "Beep"]
    kinds = {"Fallback": 3, "Ready": 2, "Move": 1, "SubTree": 5, "Delay": 4, "Beep": 1}
    ports = {"Go": [("to", "lab"), ("path", "{path}")]}
    nodes = [
        (uid, [], 0, name, kind, ports.get(name, []))
        for uid, (name, kind) in enumerate(zip(names, kinds, strict=True), start=1)
    ]
    builder.Finish(table(1, nodes, list(kinds.items())))
    records = (struct.pack("<IIHxB", EPOCH + t // 10**6, t % 10**6, *x) for t, *x in CHANGES)
    path.write_bytes(
        struct.pack("<I", len(builder.Output())) + builder.Output() + b"".join(records)
    )
    return path


WRITERS = {
    "run.btlog": write_btlog,
    "renamed.log": write_btlog,
    "run.db3": write_database,
    "before_4_6.btdb": lambda path: write_database(path, uid="uid"),
    "run.fbl": write_fbl,
}


def read(path, notes=None):
    attempts = read_attempts(path, SourceOptions(), ([] if notes is None else notes).append)
    return sorted(attempts, key=lambda attempt: attempt.start)


@pytest.mark.parametrize("name", WRITERS)
def test_each_format_gives_the_leaves_with_their_constant_ports(tmp_path, name):
    notes = []
    ready, go, beep = read(WRITERS[name](tmp_path / name), notes)
    assert notes == []
    assert (ready.action, ready.outcome.value) == ("Ready", "failed")
    assert ready.context == {"tree_leaf": "condition"}
    assert (go.action, go.outcome.value, go.arguments) == ("Go", "failed", {"to": "lab"})
    assert (go.start, go.duration) == pytest.approx((EPOCH, 4), abs=1e-3)
    assert beep.duration is None  # The five seconds before it were the delay's.
    assert (beep.context["recovers"], beep.measurements["step_succeeded"]) == ("Go", 1)


def test_a_database_is_no_bag_and_all_its_sessions_are_imported_once(tmp_path, db):
    log = write_database(tmp_path / "run.db3", sessions=3)
    assert [json_output("import", log, "--db", db)["added"] for _ in range(2)] == [9, 0]


def test_a_folder_of_logs_is_no_bag_unless_it_holds_one(tmp_path):
    write_database(tmp_path / "monday.db3", sessions=2)
    write_btlog(tmp_path / "tuesday.btlog")
    (tmp_path / "notes.txt").write_text("Two days of tests")
    assert len(read(tmp_path)) == 9
    (tmp_path / "monday.db3").unlink()
    write_mcap(tmp_path / "run.mcap", [status(0, (1, 0, 4))])
    assert [attempt.action for attempt in read(tmp_path)] == ["r1/pick"]


@pytest.mark.parametrize("name", ["run.btlog", "run.fbl"])
@pytest.mark.parametrize("tail", [b"", bytes(4096)], ids=["cut", "zeros"])
def test_a_log_that_is_cut_off_gives_what_it_has(tmp_path, name, tail):
    path, notes = WRITERS[name](tmp_path / name), []
    whole, size = read(path), 9 if name == "run.btlog" else 12
    path.write_bytes(path.read_bytes()[: -10 * size + 5 * (not tail)] + tail)
    assert read(path, notes) == whole[:1]
    assert "cut off" in notes[0]
    assert "ends while Go ran" in notes[1]


@pytest.mark.parametrize("name", ["run.btlog", "run.db3", "run.fbl"])
def test_no_damage_gives_anything_but_attempts_or_a_refusal(tmp_path, name):
    path, chance = WRITERS[name](tmp_path / name), random.Random(0)
    whole = path.read_bytes()
    for at in chance.sample(range(len(whole)), 150):
        for data in (whole[:at], whole[:at] + chance.randbytes(2) + whole[at + 2 :]):
            path.write_bytes(data)
            with suppress(ExperienceError):
                assert len(read(path)) <= len(CHANGES)


@pytest.mark.parametrize(
    ("name", "size", "words"),
    [("run.btlog", 60, "cut off"), ("run.fbl", 0, "cut off"), ("run.db3", 5_000, ".recover")],
)
def test_a_refusal_names_the_file_and_the_cause(tmp_path, db, name, size, words):
    path = WRITERS[name](tmp_path / name)
    path.write_bytes(path.read_bytes()[:size])
    message = " ".join(refusal("import", path, "--db", db).split())
    assert f"{name}: The log is" in message
    assert words in message
    assert not db.exists()


def test_no_entity_is_expanded(tmp_path):
    xml = '<!DOCTYPE root [<!ENTITY name "Go">]>' + XML.replace('"Go"', '"&name;"')
    with pytest.raises(ExperienceError, match="not plain XML"):
        read(write_btlog(tmp_path / "run.btlog", xml))


@pytest.mark.parametrize("seed", range(12))
def test_the_real_engines_log_gives_every_run_of_every_leaf(tmp_path, monkeypatch, seed):
    engine = pytest.importorskip("behaviortreepy", reason="behaviortreepy is not installed")
    monkeypatch.setattr(polling, "_QUICK", 0.0)  # These ticks follow each other with no pause.
    chance, path = random.Random(seed), tmp_path / "run.btlog"
    endings, _ = run_in_engine(engine, generated_tree(chance), path, chance, runs=8)
    assert Counter((a.action, a.outcome.value) for a in read(path)) == Counter(endings) != {}
