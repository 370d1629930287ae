"""Force signals are read from ROS 1 bags."""

import pytest
from support.bags import EPOCH
from support.ros1_bags import (
    ABORTED,
    REJECTED,
    SUCCEEDED,
    TRAJECTORY,
    Server,
    as_active,
    wrench,
    write_ros1,
)

from exec_monitor.preemption.errors import PreemptionError
from exec_monitor.preemption.reading.examples import read_examples
from exec_monitor.preemption.reading.options import SignalOptions

EXPECTED = [(False, [2, 3, 4, 5]), (True, [7, 8, 9])]


def recording(origin=EPOCH, sensor_offset=0):
    server = Server("/insert", TRAJECTORY, origin=origin)
    server.run(-5, 1, "its start was missed", SUCCEEDED)
    server.run(2, 5, "seated", SUCCEEDED)
    server.send(6, "never moved")
    server.set(6, "never moved", REJECTED)
    server.run(7, 9, "jammed", ABORTED)
    samples = [wrench(second, second, origin=origin + sensor_offset) for second in range(12)]
    return server.only("status", "goal", "result", since=0) + samples


def signals(*paths):
    examples = read_examples(paths, SignalOptions())
    return [(each.has_failed, each.signal.values[:, 0].tolist()) for each in examples]


@pytest.mark.parametrize("origin", [EPOCH, 100], ids=["real time", "simulated time"])
@pytest.mark.parametrize("sensor_offset", [0, 3, -90])
def test_a_bag_is_cut_into_the_goals_that_it_has_whole(tmp_path, origin, sensor_offset):
    bag = write_ros1(tmp_path / "run.bag", recording(origin, sensor_offset), origin=origin)
    assert signals(bag) == EXPECTED


def test_a_signal_runs_across_the_parts_of_a_split_bag(tmp_path):
    first = write_ros1(tmp_path / "run_0.bag", [each for each in recording() if each[0] < 4])
    last = write_ros1(tmp_path / "run_1.bag", [each for each in recording() if each[0] >= 4])
    assert signals(first, last) == signals(tmp_path) == EXPECTED


def test_a_manifest_lists_one_bag_for_each_attempt(tmp_path):
    write_ros1(tmp_path / "try_1.bag", [wrench(0, 1), wrench(1, 2)], compression="lz4")
    as_active(write_ros1(tmp_path / "try_2.bag", [wrench(2, 3), wrench(3, 4)]))
    (tmp_path / "list.csv").write_text("file,outcome\ntry_1.bag,ok\ntry_2.bag.active,failed\n")
    assert signals(tmp_path / "list.csv") == [(False, [1, 2]), (True, [3, 4])]
    assert next(read_examples([tmp_path / "list.csv"], SignalOptions())).signal.frame == "tool"


def test_a_folder_of_several_recordings_is_not_one_attempt(tmp_path):
    for name in "ab":
        write_ros1(tmp_path / f"{name}.bag", [wrench(0, 1), wrench(1, 2)])
    (tmp_path / "list.csv").write_text("file,outcome\n.,ok\n")
    with pytest.raises(PreemptionError, match="several recordings"):
        signals(tmp_path / "list.csv")
