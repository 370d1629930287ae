import json
import sqlite3
import struct
from contextlib import closing

import pytest
import zstandard
from rclpy.serialization import serialize_message
from rclpy.time import Time
from rosgraph_msgs.msg import Clock
from support.bags import EPOCH, status, write_mcap
from support.records import ROOT, goal_id

from exec_monitor.action import SimulatedSkill
from exec_monitor.experience import ExperienceError, Store
from exec_monitor.experience.importing import import_logs
from exec_monitor.experience.rules import Rules
from exec_monitor.msg import GoalContext, NamedValue

SKILL = "exec_monitor/action/SimulatedSkill"
RULE = "=" * 80
SKILL_SCHEMA = f"{RULE}\nACTION: {SKILL}\n{(ROOT / 'action/SimulatedSkill.action').read_text()}"
CONTEXT_SCHEMA = f"""{(ROOT / "msg/GoalContext.msg").read_text()}
{RULE}\nMSG: unique_identifier_msgs/UUID\nuint8[16] uuid
{RULE}\nMSG: exec_monitor/NamedValue\n{(ROOT / "msg/NamedValue.msg").read_text()}"""


def feedback(seconds, number, progress, schema):
    message = SimulatedSkill.Impl.FeedbackMessage()
    message.goal_id.uuid, message.feedback.progress = list(goal_id(number)), progress
    topic, kind = "/r1/pick/_action/feedback", f"{SKILL}_FeedbackMessage"
    return seconds, topic, kind, schema, serialize_message(message)


def result_events(seconds, number, code, schema):
    service = SimulatedSkill.Impl.GetResultService
    request, response = service.Request(), service.Response(status=4)
    request.goal_id.uuid, response.result.error_code = list(goal_id(number)), code
    topic, kind = "/r1/pick/_action/get_result/_service_event", f"{SKILL}_GetResult_Event"
    events = service.Event(request=[request]), service.Event(response=[response])
    return [(seconds, topic, kind, schema, serialize_message(event)) for event in events]


def recording(schema=""):
    """An old goal, one that succeeds after 5 s, one that fails, and one that outlasts the bag."""
    old, won, failed = (0, -900, 4), (1, 1, 4), (2, 7, 6)
    return [
        status(0, old),
        status(1, old, (1, 1, 2)),
        feedback(3, 1, 0.5, schema),
        *result_events(6, 1, 9, schema),
        status(6, old, won),
        status(7, old, won, (2, 7, 2)),
        status(9, old, won, failed),
        status(10, old, won, failed, (3, 10, 2)),
        feedback(14, 3, 0.25, schema),
    ]


def not_installed(messages):
    return [
        (seconds, topic, kind.replace("exec_monitor/", "acme_msgs/"), *rest)
        for seconds, topic, kind, *rest in messages
    ]


def write_sqlite(path, messages):
    topics = {topic: (kind, schema) for _, topic, kind, schema, _ in messages}
    with closing(sqlite3.connect(path)) as bag, bag:
        bag.execute("CREATE TABLE topics (id INTEGER PRIMARY KEY, name, type)")
        bag.execute("CREATE TABLE messages (id INTEGER PRIMARY KEY, topic_id, timestamp, data)")
        for key, (name, (kind, _)) in enumerate(topics.items()):
            bag.execute("INSERT INTO topics VALUES (?, ?, ?)", (key, name, kind))
        if schemas := [pair for pair in topics.values() if pair[1]]:
            bag.execute("CREATE TABLE message_definitions (topic_type, encoded_message_definition)")
            bag.executemany("INSERT INTO message_definitions VALUES (?, ?)", schemas)
        for seconds, topic, _, _, data in messages:
            row = list(topics).index(topic), (EPOCH + seconds) * 10**9, data
            bag.execute("INSERT INTO messages VALUES (NULL, ?, ?, ?)", row)
    return path


@pytest.fixture(params=["mcap", "db3"])
def write(request, tmp_path):
    (tmp_path / "bag").mkdir()
    writer = write_mcap if request.param == "mcap" else write_sqlite
    return lambda messages, part=0: writer(tmp_path / f"bag/bag_{part}.{request.param}", messages)


def imported(path, db, **options):
    import_logs([path], db, **options)
    with Store(db) as store:
        return list(store.attempts())


def endings(attempts):
    return [(attempt.outcome.value, attempt.duration) for attempt in attempts]


EXPECTED = [("succeeded", None), ("succeeded", 5), ("failed", 2), ("lost", 4)]


def test_a_bag_without_schemas_imports_once(write, db):
    """rosbag2 610."""
    path = write(not_installed(recording()))
    attempts = imported(path, db)
    assert endings(attempts) == EXPECTED
    assert (attempts[1].action, attempts[1].feedback["count"]) == ("r1/pick", 1)
    again = import_logs([path.parent], db)
    assert (again.read, again.added) == (4, 0)
    assert "no readable results of r1/pick:" in again.files[0].notes[0]


def test_schemas_give_feedback_results_and_context(write, db, tmp_path):
    rules = tmp_path / "rules.yaml"
    rules.write_text("actions: [{outcomes: [{result: {error_code: 9}, outcome: failed}]}]")
    goal_context = GoalContext(arguments=[NamedValue(name="object", value="gear")])
    goal_context.goal_id.uuid = list(goal_id(1))
    context = (0, "/r1/exec_monitor/goal_context", "exec_monitor/msg/GoalContext", CONTEXT_SCHEMA)
    messages = not_installed(recording(SKILL_SCHEMA))
    path = write([(*context, serialize_message(goal_context)), *messages])

    attempt = imported(path, db, rules=Rules(rules), namespace="r1")[1]
    assert (attempt.action, attempt.arguments) == ("pick", {"object": "gear"})
    assert (attempt.outcome.value, attempt.error_code) == ("failed", "9")
    assert attempt.feedback == {"count": 1, "elapsed": [2.0], "fields": {"progress": [0.5]}}


def test_the_schema_names_an_error_code(write, db):
    failed = result_events(9, 2, SimulatedSkill.Result.NOT_POSSIBLE, SKILL_SCHEMA)
    path = write(sorted([*recording(SKILL_SCHEMA), *failed], key=lambda message: message[0]))
    attempt = imported(path, db)[2]
    assert (attempt.error_code, attempt.error_name) == ("2", "NOT_POSSIBLE")


@pytest.mark.parametrize("schema", ["", "module exec_monitor {"], ids=["Kilted", "IDL"])
def test_an_installed_type_stands_in_for_a_schema(write, db, schema):
    report = import_logs([write(recording(schema))], db, dry_run=True).files[0]
    attempt = report.first[1]
    assert (attempt.error_code, attempt.feedback["fields"]) == ("9", {"progress": [0.5]})
    assert "no readable results of r1/pick (1 of 2 goals)" in report.notes[0]


@pytest.mark.parametrize(("recorded", "code"), [("RIHS01_aa", "9"), ("RIHS01_bb", "")])
def test_a_type_in_a_sourced_workspace_is_used_unless_it_is_another_version(
    tmp_path, db, monkeypatch, recorded, code
):
    (folder := tmp_path / "share/acme_msgs/action").mkdir(parents=True)
    text = (ROOT / "action/SimulatedSkill.action").read_text()
    (folder / "SimulatedSkill.action").write_text(f"geometry_msgs/PoseStamped[] poses\n{text}")
    event = {"type_name": "acme_msgs/action/SimulatedSkill_GetResult_Event"}
    hashes = {"type_hashes": [event | {"hash_string": "RIHS01_aa"}]}
    (folder / "SimulatedSkill.json").write_text(json.dumps(hashes))
    monkeypatch.setenv("AMENT_PREFIX_PATH", f"{tmp_path / 'other'}:{tmp_path}")
    path = write_sqlite(tmp_path / "bag.db3", not_installed(recording()))
    with closing(sqlite3.connect(path)) as bag:
        bag.execute(f"ALTER TABLE topics ADD type_description_hash DEFAULT '{recorded}'")
    assert imported(path, db)[1].error_code == code


def test_sqlite_may_file_schemas_under_the_type_of_the_action(tmp_path, db):
    path = write_sqlite(tmp_path / "bag.db3", not_installed(recording(SKILL_SCHEMA)))
    with closing(sqlite3.connect(path)) as bag, bag:
        bag.execute("UPDATE message_definitions SET topic_type = 'acme_msgs/action/SimulatedSkill'")
    assert imported(path, db)[1].error_code == "9"


def test_a_schema_that_cannot_be_read_costs_only_the_details(write, db):
    assert endings(imported(write(not_installed(recording("module broken {"))), db)) == EXPECTED


def test_split_and_compressed_bags_read_as_one(write, db):
    compress = zstandard.ZstdCompressor().compress
    write(recording()[:2], part=9)
    second = write([(*head, compress(data)) for *head, data in recording()[2:]], part=10)
    second.with_name(f"{second.name}.zstd").write_bytes(compress(second.read_bytes()))
    second.unlink()
    assert endings(imported(second.parent, db)) == EXPECTED


def list_in_metadata(folder, *names):
    listed = {"rosbag2_bagfile_information": {"relative_file_paths": names}}
    (folder / "metadata.yaml").write_text(json.dumps(listed))


@pytest.mark.parametrize("has_metadata", [True, False])
def test_the_copy_that_playing_a_compressed_bag_leaves_is_not_read(write, db, has_metadata):
    plain = write(recording())
    packed = plain.with_name(f"{plain.name}.zstd")
    packed.write_bytes(zstandard.ZstdCompressor().compress(plain.read_bytes()))
    if has_metadata:
        list_in_metadata(plain.parent, packed.name)
    assert imported(plain.parent, db)[1].feedback["count"] == 1
    plain.write_bytes(plain.read_bytes()[:700])  # The player was stopped as it unpacked.
    assert import_logs([plain.parent], db).read == 4


def test_only_the_files_that_the_metadata_lists_are_read(write, db):
    listed, stray = write(recording()), write([status(20, (7, 20, 4))], part=5)
    list_in_metadata(listed.parent, f"bag/{listed.name}", "gone.mcap")
    report = import_logs([listed.parent], db)
    assert report.read == 4
    assert report.files[0].notes[:2] == [
        "metadata.yaml lists files that are missing: 'gone.mcap'.",
        f"Not read, because metadata.yaml does not list them: {stray.name}.",
    ]


@pytest.mark.parametrize("text", ["", "[", "rosbag2_bagfile_information: {relative_file_paths: 3}"])
def test_damaged_metadata_costs_nothing(write, db, text):
    folder = write(recording()).parent
    (folder / "metadata.yaml").write_text(text)
    assert endings(imported(folder, db)) == EXPECTED
    assert "metadata.yaml is damaged" in import_logs([folder], db).files[0].notes[0]


def clock(seconds, simulated):
    data = serialize_message(Clock(clock=Time(seconds=simulated).to_msg()))
    return seconds, "/clock", "rosgraph_msgs/msg/Clock", "", data


def test_durations_follow_a_recorded_clock(write, db):
    begun, ended = status(1, (1, 100, 2), origin=0), status(3, (1, 100, 4), origin=0)
    (attempt,) = imported(write([clock(0, 100), begun, clock(2, 160), ended]), db)
    assert (attempt.start, attempt.duration, attempt.wall_start) == (100, 60, EPOCH + 1)


def on_simulated_time(has_clock):
    """As `--use-sim-time` records a goal from 100 s to 160 s."""
    lists = [status(100 - EPOCH, (1, 100, 2), origin=0), status(160 - EPOCH, (1, 100, 4), origin=0)]
    ticks = [clock(seconds - EPOCH, seconds) for seconds in (99, 130, 159)] * has_clock
    return sorted(lists + ticks, key=lambda message: message[0])


@pytest.mark.parametrize("has_clock", [True, False])
def test_a_bag_recorded_on_simulated_time_has_no_date(write, db, has_clock):
    path = write(on_simulated_time(has_clock))
    (attempt,) = imported(path, db)
    assert (attempt.start, attempt.duration, attempt.wall_start) == (100, 60, None)
    assert "dates of its attempts are unknown" in import_logs([path], db).files[0].notes[-1]


@pytest.mark.parametrize("has_clock", [True, False])
def test_its_date_is_known_where_the_times_of_sending_were_kept(tmp_path, db, has_clock):
    def sent(stamp):  # The simulation ran ten times as fast as the wall clock.
        return EPOCH * 10**9 + stamp // 10

    (attempt,) = imported(write_mcap(tmp_path / "a.mcap", on_simulated_time(has_clock), sent), db)
    assert (attempt.start, attempt.duration, attempt.wall_start) == (100, 60, EPOCH + 10)


def test_a_recorder_whose_clock_is_off_still_gives_the_duration(write, db):
    path = write([status(0), status(1, (1, -300, 2)), status(6, (1, -300, 4))])
    assert endings(imported(path, db)) == [("succeeded", 5)]


def test_a_bag_without_action_topics_says_how_to_record_them(write, db):
    """rosbag2 1528."""
    path = write([(0, "/chatter", "std_msgs/msg/Int32", "", struct.pack("<2i", 256, 1))])
    with pytest.raises(ExperienceError, match="--include-hidden-topics"):
        import_logs([path], db)
    assert not db.exists()


def test_a_cut_off_bag_is_refused(write, db):
    path = write(recording())
    path.write_bytes(path.read_bytes()[:700])
    with pytest.raises(ExperienceError, match=f"{path.name}: The bag is damaged"):
        import_logs([path], db)
