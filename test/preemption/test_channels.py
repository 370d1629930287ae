"""Tests channels of any numeric topics: their names, their files, and how they are joined."""

import json
import math
from types import SimpleNamespace

import numpy as np
import pytest
from rclpy.serialization import serialize_message
from sensor_msgs.msg import Imu, JointState
from std_msgs.msg import Bool, Float64, Int32MultiArray, String
from support.bags import status, write_mcap
from typer.testing import CliRunner

from exec_monitor.cli import app
from exec_monitor.preemption import PreemptionError
from exec_monitor.preemption.channels import read_channels, why_not_live
from exec_monitor.preemption.holding import HeldValues
from exec_monitor.preemption.reading.examples import read_examples, training_set
from exec_monitor.preemption.reading.options import SignalOptions
from exec_monitor.preemption.recordings import Recorder, RecordingHeader
from exec_monitor.preemption.resampling import ResampledSignal, choose_grid, resample
from fixtures import gripping, pressing

NAN = math.nan
JOINTS = JointState(name=["b", "ab"], position=[1.0, 2.0], velocity=[3.0], effort=[4.0, NAN])


def message(**fields):
    return SimpleNamespace(get_fields_and_field_types=lambda: fields, **fields)


DYNAMIC = message(
    joint_names=["a"], interface_values=[message(interface_names=["current"], values=[7.0])]
)


@pytest.mark.parametrize(
    ("sent", "selector", "numbers"),
    [
        (JOINTS, "t:position", {"t:position.b": 1, "t:position.ab": 2}),
        (JOINTS, "t:position.a", {}),
        (JOINTS, "t:velocity", {}),  # One value for two joints.
        (JOINTS, "t:effort", {"t:effort.b": 4, "t:effort.ab": math.inf}),
        (JointState(name=["a", "a"], effort=[1.0, 2.0]), "t", {}),
        (JointState(effort=[1.0, 2.0]), "t", {}),
        (JointState(name=["r1/a.1"], effort=[1.0]), "t", {"t:effort.r1/a.1": 1}),
        (DYNAMIC, "t", {"t:interface_values.a.values.current": 7}),
        (Int32MultiArray(data=[5, 6]), "t", {"t:data.0": 5, "t:data.1": 6}),
        (Float64(data=2.5), "/a/b", {"/a/b:data": 2.5}),
        (Bool(data=True), "t", {"t:data": 1}),
        (String(data="3"), "t", {}),
        (Imu(), "t:linear_acceleration.z", {"t:linear_acceleration.z": 0}),
    ],
)
def test_a_messages_numbers_are_named(sent, selector, numbers):
    assert read_channels(sent, (selector,)) == numbers


def test_a_message_with_too_many_numbers_needs_a_choice():
    many = Int32MultiArray(data=range(300))
    with pytest.raises(PreemptionError, match="t has over 256 numbers"):
        read_channels(many, ("t",))
    assert read_channels(many, ("t:data.299",)) == {"t:data.299": 299}


def test_a_value_is_held_for_three_of_its_periods_and_a_nan_is_not_filled():
    held = HeldValues([0.1, 1.0])
    assert not len(held.fill(np.array([0.0]), np.array([[1, NAN]]))[0])
    times = np.array([0.2, 0.4, 3.1, 3.3, 3.4])
    rows = np.array([[NAN, 7], [2, NAN], [3, NAN], [4, NAN], [math.inf, 8]])
    expected = [[1, 7], [1, 7], [2, 7], [3, 7], [4, NAN], [math.inf, 8]]
    np.testing.assert_array_equal(held.fill(times, rows)[1], expected)
    assert (held.complete_from, held.is_missing.tolist()) == (0.2, [True, False])


@pytest.mark.parametrize("size", [1, 7])
def test_the_steps_are_the_same_however_the_samples_are_split(size):
    signals = [each.signal for each in gripping.examples(5, 4.0)]
    grid, signal = choose_grid(signals, gripping.CHANNELS, None), signals[0]
    assert grid.periods == pytest.approx([0.02, 0.02, 0.05, 0.2])
    signal.values[(signal.times > 1) & (signal.times < 2.5), 3] = NAN
    whole, parts = resample(signal, grid), ResampledSignal(grid)
    for first in range(0, len(signal.times), size):
        parts.extend(signal.times[first:][:size], signal.values[first:][:size])
    assert parts.values == pytest.approx(whole.values)
    assert parts.is_valid.tolist() == whole.is_valid.tolist()
    is_valid_at = [whole.is_valid[round(seconds / grid.period)] for seconds in (0.9, 2.0, 3.0)]
    assert is_valid_at == [True, False, True]


def json_output(*arguments):
    result = CliRunner().invoke(app, [*map(str, arguments), "--json"], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout)


def as_messages(signal, start=0, namespace="/r1"):
    for time, row in zip(signal.times + start, signal.values.tolist(), strict=True):
        pairs = zip(["Shoulder", "elbow", "finger"], row, strict=False)
        joints = {name: value for name, value in pairs if not math.isnan(value)}
        sent = JointState(name=list(joints), effort=joints.values())
        topic, kind = "joint_states", "sensor_msgs/msg/JointState"
        if not joints:
            sent, topic, kind = Float64(data=row[3]), "motor/current", "std_msgs/msg/Float64"
        yield time, f"{namespace}/{topic}", kind, "", serialize_message(sent)


def test_a_model_that_was_trained_on_a_bag_reads_tables_and_recordings_alike(tmp_path):
    messages = [status(0)]
    for number, each in enumerate(gripping.examples(25, 4.0), start=1):
        start, end = 5 * number, 6 if each.has_failed else 4
        messages += [status(start, (number, start, 2)), status(start + 4, (number, start, end))]
        messages += as_messages(each.signal, start)
    bag = write_mcap(tmp_path / "run.mcap", sorted(messages, key=lambda entry: entry[0]))
    model = ["--model", tmp_path / "model"]
    channels = ["--channels", "joint_states:effort,motor/current"]
    trained = json_output("preempt", "train", bag, *model, *channels)
    assert (set(trained["channels"]), trained["notes"]) == (set(gripping.CHANNELS), [])

    doomed = gripping.examples(2, 4.0, seed=1)[1].signal
    write_mcap(tmp_path / "one.mcap", as_messages(doomed))
    table = np.column_stack([doomed.times, doomed.values[:, ::-1]])
    lines = [",".join(["time", *gripping.CHANNELS[::-1]])]
    lines += (",".join(map(str, row)).replace("nan", "") for row in table.tolist())
    (tmp_path / "one.csv").write_text("\n".join(lines))
    (tmp_path / "list.csv").write_text("file\none.mcap\none.csv\n")
    header = RecordingHeader(action="grip", outcome="failed", duration=4)
    Recorder(tmp_path, 1e6).add(tmp_path / "grip", header, doomed)
    rows = json_output("preempt", "replay", tmp_path / "list.csv", tmp_path / "grip", *model)
    assert 0.4 < rows[0]["abort_time"] < 1
    assert [row["abort_time"] for row in rows] == pytest.approx([rows[0]["abort_time"]] * 3, 1e-4)


@pytest.mark.parametrize(
    ("options", "error"),
    [
        ({}, "Name other topics with --channels"),
        ({"channels": ["joint_states"]}, "may be /r1/joint_states or /r2/joint_states"),
        ({"channels": ["imu"]}, "no messages of /imu. Its topics are: /r1/joint_states"),
        ({"channels": ["joint_states"], "namespace": "r3"}, "no messages of /r3/joint_states"),
        ({"channels": ["joint_states:effort.knee"], "namespace": "r2"}, "has: joint_states:effort"),
        ({"channels": ["fx", "joint_states"]}, "Cannot read 'fx'"),
    ],
)
def test_a_bag_that_lacks_a_channel_is_refused(tmp_path, options, error):
    signal = gripping.examples(1, 1.0)[0].signal
    write_mcap(tmp_path / "a.mcap", [*as_messages(signal), *as_messages(signal, 0, "/r2")])
    (tmp_path / "list.csv").write_text("file,outcome\na.mcap,ok\n")
    with pytest.raises(PreemptionError, match=error):
        next(read_examples([tmp_path / "list.csv"], SignalOptions(**options)))


def test_a_tables_channels_keep_their_names_and_older_readings_hold(tmp_path):
    def read(headings, *channels):
        (tmp_path / "a.csv").write_text(f"time,{headings}\n0,2,3\n1,2,3\n")
        (tmp_path / "list.csv").write_text("file,outcome\na.csv,ok\n")
        signal = next(read_examples([tmp_path / "list.csv"], SignalOptions(channels=channels)))
        return dict(zip(signal.signal.channels, signal.signal.values[0].tolist(), strict=True))

    assert read("j:position.Arm_h,j:position.b") == {"j:position.Arm_h": 2, "j:position.b": 3}
    assert read("ft:force.x,j:effort.a") == {"fx": 2}
    assert read("ft:force.x,j:effort.a", "ft", "j:effort") == {"ft:force.x": 2, "j:effort.a": 3}
    assert read("Motor:Current,b", "motor:current") == {"motor:current": 2}
    with pytest.raises(PreemptionError, match="There is no 'left:force"):
        read("right:force.x,b", "left:force.x")


def test_recordings_from_before_the_channels_changed_do_not_stop_training(tmp_path):
    recorder = Recorder(tmp_path, 1e7)
    (new := gripping.examples(1, 1.0)[0]).signal.values[3] = math.inf
    for each in (*pressing.examples(1, 1.0, 50), new):
        header = RecordingHeader(action="grip", outcome="succeeded", duration=1)
        recorder.add(tmp_path / "grip", header, each.signal)

    def channels(*chosen):
        examples = read_examples([tmp_path / "grip"], SignalOptions(channels=chosen))
        return training_set(list(examples)).channels

    assert channels("joint_states") == gripping.CHANNELS[:3]
    assert channels("force_x") == ("fx",)
    with pytest.raises(PreemptionError, match="No recording has 'imu'"):
        channels("joint_states", "imu")


def test_only_a_model_whose_channels_all_have_a_source_runs_live():
    assert why_not_live(["fx", "tz"]) == why_not_live(gripping.CHANNELS) == ""
    assert "reads load, so it cannot run" in why_not_live(["a:data", "load"])


def test_a_real_controllers_feedback_is_read_by_joint(real_data):
    action = "scaled_joint_trajectory_controller/follow_joint_trajectory"
    selector = f"{action}/_action/feedback:feedback.error.positions"
    options = SignalOptions(action=action, channels=[selector])
    found = training_set(list(read_examples([real_data / "arm/ros2_control"], options)))
    assert f"{selector}.elbow_joint" in found.channels
    errors = {False: [], True: []}
    for each in found.examples:
        errors[each.has_failed].append(np.abs(each.signal.values).max(initial=0))
    assert np.median(errors[True]) > 2 * np.median(errors[False])
