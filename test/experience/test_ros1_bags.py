"""ROS 1 bags are read in each form that their files take."""

import random
import subprocess
import sys

import pytest
from support.bags import EPOCH, status, write_mcap
from support.ros1_bags import ABORTED, SUCCEEDED, Server, as_active, path, pose, wrench, write_ros1

from exec_monitor.experience import ExperienceError, Store
from exec_monitor.experience.bags.storage import read_messages
from exec_monitor.experience.importing import import_logs

EXPECTED = [("succeeded", 10), ("failed", 30)]


def recording(origin=EPOCH):
    server = Server(origin=origin)
    server.list(1)
    server.start(2, "g1", target_pose=pose(3, 4))
    server.feedback(2, "g1", base_position=pose(0, 0))
    server.set(12, "g1", SUCCEEDED)
    server.start(20, "g2", target_pose=pose(9, 9))
    server.list(30, 40)
    server.set(50, "g2", ABORTED, "No plan.")
    return [*server.messages, path(2, "/move_base/NavfnROS/plan", (0, 0), (3, 4))]


def imported(db, *paths):
    report = import_logs(paths, db)
    with Store(db) as store:
        return list(store.attempts()), [note for file in report.files for note in file.notes]


def endings(db, *paths):
    return [(attempt.outcome.value, attempt.duration) for attempt in imported(db, *paths)[0]]


@pytest.mark.parametrize("compression", [None, "bz2", "lz4"])
@pytest.mark.parametrize("name", ["run.bag", "RUN.BAG", "download"])
def test_a_bag_imports_once(tmp_path, db, compression, name):
    bag = write_ros1(tmp_path / name, recording(), compression=compression)
    assert endings(db, bag) == EXPECTED
    assert import_logs([bag], db).added == 0


@pytest.mark.parametrize("origin", [EPOCH, 0], ids=["real time", "simulated time"])
@pytest.mark.parametrize("storage", ["sqlite3", "mcap"])
def test_a_converted_bag_gives_the_same_attempts(tmp_path, db, storage, origin):
    bag = write_ros1(tmp_path / "run.bag", recording(origin), origin=origin)
    converted = tmp_path / "converted"
    command = ["-m", "rosbags.convert", "--src", bag, "--dst", converted, "--dst-storage", storage]
    subprocess.run([sys.executable, *command], check=True, timeout=60)
    attempts, notes = imported(db, bag)
    assert attempts[0].features["path_length"] == 5
    assert imported(tmp_path / "other.db", converted) == (attempts, notes)
    assert import_logs([converted], db).added == 0


@pytest.mark.parametrize(
    "names",
    [
        ["run_8.bag", "run_9.bag", "run_10.bag"],
        [f"run_2023-11-14-22-1{number}-20_{number}.bag" for number in range(3)],
    ],
)
@pytest.mark.parametrize("as_folder", [False, True])
def test_a_goal_is_followed_across_the_parts_of_a_split_bag(tmp_path, db, names, as_folder):
    (folder := tmp_path / "bags").mkdir()
    for name, start, end in zip(names, (0, 10, 35), (10, 35, 99), strict=True):
        write_ros1(folder / name, [each for each in recording() if start <= each[0] < end])
    as_active(folder / names[-1])
    paths = [folder] if as_folder else sorted(folder.iterdir())
    attempts, _ = imported(db, *paths)
    assert [(each.outcome.value, each.duration) for each in attempts] == EXPECTED
    assert [each.features["goal_x"] for each in attempts] == [3, 9]
    assert import_logs(paths, db).read == 2


def test_only_the_parts_that_are_named_are_read(tmp_path, db):
    first = write_ros1(tmp_path / "run_0.bag", [each for each in recording() if each[0] < 35])
    write_ros1(tmp_path / "run_1.bag", [each for each in recording() if each[0] >= 35])
    assert endings(db, first) == [("succeeded", 10), ("lost", 10)]


def test_numbered_runs_of_a_simulation_are_not_parts_of_one(tmp_path, db):
    for number, code in enumerate((SUCCEEDED, ABORTED)):
        server = Server(origin=0)
        server.run(5, 10 + number, "/client-1-5.000", code)
        write_ros1(tmp_path / f"trial_{number}.bag", server.messages, origin=0)
    assert endings(db, *sorted(tmp_path.glob("*.bag"))) == [("succeeded", 5), ("failed", 6)]


def test_a_folder_may_hold_other_bags_and_backups(tmp_path, db):
    write_ros1(tmp_path / "b.bag", recording())
    write_ros1(tmp_path / "b.orig.bag", recording()).write_bytes(b"damaged")
    (tmp_path / "._b.bag").write_bytes(b"\0\5\26\7")
    write_ros1(tmp_path / "a.bag", [wrench(0, 1.0)])
    attempts, notes = imported(db, tmp_path)
    assert len(attempts) == 2
    assert "a.bag: The bag has no actionlib status" in notes[-1]


@pytest.mark.parametrize("tail", [b"", bytes(5000)], ids=["killed", "power cut"])
def test_a_bag_that_was_never_closed_is_read(tmp_path, db, tail):
    bag = as_active(write_ros1(tmp_path / "run.bag", recording()))
    bag.write_bytes(bag.read_bytes() + tail)
    attempts, notes = imported(db, bag)
    assert attempts == imported(tmp_path / "b.db", write_ros1(tmp_path / "b.bag", recording()))[0]
    assert "run.bag.active has no usable index" in notes[0]
    size = bag.stat().st_size
    assert notes[0].endswith(f"{size - len(tail):,} of {size:,} bytes.")


@pytest.mark.parametrize("compression", [None, "bz2", "lz4"])
def test_a_bag_that_is_cut_anywhere_gives_the_messages_before_the_cut(tmp_path, compression):
    bag = write_ros1(tmp_path / "run.bag", recording(), compression=compression)
    data, counts = bag.read_bytes(), []
    whole = set(read_messages(bag, lambda _: True))
    for size in [*range(4200, len(data), 211), len(data) - 1]:
        bag.write_bytes(data[:size])
        messages = set(read_messages(bag, lambda _: True))
        assert messages <= whole
        counts.append(len(messages))
    assert counts == sorted(counts)
    assert (counts[0], counts[-1]) == (0, len(whole))


@pytest.mark.parametrize("is_closed", [True, False])
def test_damage_in_the_middle_is_not_taken_for_the_end(tmp_path, db, is_closed):
    bag = write_ros1(tmp_path / "run.bag", recording())
    bag = bag if is_closed else as_active(bag)
    data = bag.read_bytes()
    middle = data.index(b"time=", data.index(b"g2")) - 20
    bag.write_bytes(data[:middle] + bytes(40) + data[middle + 40 :])
    with pytest.raises(ExperienceError, match=r"damaged.*rosbag reindex"):
        import_logs([bag], db)
    assert not db.exists()


def test_random_damage_is_refused_or_read_and_never_crashes(tmp_path):
    bag = write_ros1(tmp_path / "run.bag", recording())
    data, generator, refused = bag.read_bytes(), random.Random(1), 0
    for _ in range(40):
        place = generator.randrange(4100, len(data))
        bag.write_bytes(data[:place] + generator.randbytes(3) + data[place + 3 :])
        try:
            import_logs([bag], tmp_path / "unused.db", dry_run=True)
        except ExperienceError:
            refused += 1
    assert 0 < refused < 40


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "damaged, cut off"),
        (b"action,outcome\n", "This is no ROS 1 bag"),
        (b"#ROSBAG V1.2\n", "Only format 2.0"),
        (b"#ROSBAG V2.0\n\x19\0\0\0\4\0\0\0op=\3\x0d\0\0\0encryptor=AES", "rosbag decrypt"),
    ],
)
def test_a_file_that_cannot_be_read_says_why(tmp_path, db, content, cause):
    (tmp_path / "run.bag").write_bytes(content)
    with pytest.raises(ExperienceError, match=f"run.bag: .*{cause}"):
        import_logs([tmp_path / "run.bag"], db)


@pytest.mark.parametrize("schema", ["", "?!"])
def test_status_needs_no_schema(tmp_path, db, schema):
    lists = [(*head, schema, data) for *head, _, data in recording() if "status" in head[1]]
    assert endings(db, write_ros1(tmp_path / "run.bag", lists)) == EXPECTED


def test_topics_that_a_bridge_repeats_are_not_counted_twice(tmp_path, db):
    bridged = [
        (each.received - EPOCH, *each.topic[:3], each.data)
        for each in read_messages(write_ros1(tmp_path / "run.bag", recording()), lambda _: True)
    ]
    bag = write_mcap(
        tmp_path / "both.mcap", [status(0, (1, 0, 2)), *bridged, status(60, (1, 0, 4))]
    )
    attempts, notes = imported(db, bag)
    assert [attempt.action for attempt in attempts] == ["r1/pick"]
    assert "Left out the actionlib topics of move_base" in notes[0]
