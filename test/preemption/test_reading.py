import gzip

import numpy as np
import pytest
from geometry_msgs.msg import WrenchStamped
from rclpy.serialization import serialize_message
from support.bags import EPOCH, status, write_mcap

from exec_monitor.experience import Outcome
from exec_monitor.preemption import PreemptionError
from exec_monitor.preemption.reading.examples import read_examples, training_set
from exec_monitor.preemption.reading.headings import read_heading
from exec_monitor.preemption.reading.options import SignalOptions
from exec_monitor.preemption.signals import WRENCH
from exec_monitor.preemption.wrench import WRENCH_TYPE, read_wrenches

PLAIN = "time,fx,fz\n0,1.5,-2\n0.5,2.5,-3\n1,3.5,-4\n"


@pytest.fixture
def read(tmp_path):
    def signal(content, **options):
        (tmp_path / "a.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        (tmp_path / "list.csv").write_text("file,outcome\na.csv,ok\n")
        return next(read_examples([tmp_path / "list.csv"], SignalOptions(**options))).signal

    return signal


def wrench(seconds, force, topic="/r1/wrench", origin=EPOCH, frame="tool"):
    message = WrenchStamped()
    message.header.frame_id, message.wrench.force.x, message.wrench.torque.z = frame, force, 7.0
    message.header.stamp.sec = origin and origin + seconds
    return seconds, topic, WRENCH_TYPE, "", serialize_message(message)


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        gzip.compress(PLAIN.encode(), mtime=0),
        PLAIN.encode("utf-16"),
        PLAIN.replace("\n", "\r\n").encode("utf-8-sig"),
        PLAIN.replace("\n", "\r"),
        PLAIN.replace("\n", ",\n"),
        PLAIN.replace(",", ";").replace(".", ","),
        PLAIN.replace(",", "\t"),
        PLAIN.replace(",", "   "),
        PLAIN.replace(",", " , "),
        "# " + PLAIN,
        "Sensor: HEX-E\nRate, 2 Hz, filter off\n\n" + PLAIN + "\n\n",
        PLAIN + "1.5,4",
        PLAIN + "Mean,2.5,-3\n",
        "time,fx,fz\n1,3.5,-4\n0.5,2.5,-3\n0,1.5,-2\n",
        "time,fx,fz\n0,1.5,-2\n# pause\ntime,fx,fz\n1,3.5,-4\n0.5,2.5,-3\n",
        'time,fx,fz\n"0","1,5",\u22122\n"0,5","2,5",\u22123\n"1","3,5",\u22124\n',
        ",t,Fx,Fz,x\nunit,ms,N,kN,mm\n0,0,1.5,-0.002,9\n1,500,2.5,-0.003,9\n2,1000,3.5,-0.004,9\n",
        "Time [ms],Force Z (N),Force X (N)\n100,-2,1.5\n600,-3,2.5\n1100,-4,3.5\n",
        "%time,field.header.stamp,field.wrench.force.x,field.wrench.force.z\n"
        "1,1700000000000000000,1.5,-2\n2,1700000000500000000,2.5,-3\n3,1700000001000000000,3.5,-4\n",
        "header.stamp.sec,header.stamp.nanosec,fx,fz\n7,0,1.5,-2\n7,500000000,2.5,-3\n8,0,3.5,-4\n",
        "timestamp,fx,fz\n1700000000000,1.5,-2\n1700000000500,2.5,-3\n1700000001000,3.5,-4\n",
        "time,fx,fz\n23:59:59.5,1.5,-2\n00:00:00.0,2.5,-3\n00:00:00.5,3.5,-4\n",
        "timestamp,fx,fz\n2024-05-23T10:00:00Z,1.5,-2\n2024-05-23T10:00:00.5Z,2.5,-3\n"
        "2024-05-23T10:00:01Z,3.5,-4\n",
    ],
)
def test_files_as_people_save_them_read_the_same(read, content):
    signal = read(content)
    assert signal.channels == ("fx", "fz")
    assert signal.times == pytest.approx([0, 0.5, 1])
    assert signal.values.ravel() == pytest.approx([1.5, -2, 2.5, -3, 3.5, -4])


@pytest.mark.parametrize(
    ("heading", "name"),
    [
        *[("mx", "tx"), ("Tz [N·m]", "tz"), ("wrench.torque.y", "ty"), ("forceZ", "fz")],
        *[("F_x_N", "fx"), ("actual_TCP_force_4", "ty"), ("/ft/wrench/force/y", "fy")],
        *[("x", "x"), ("rotx", "rotx"), ("tcp_x", "tcp_x"), ("max", "max")],
    ],
)
def test_headings_are_recognised(heading, name):
    assert read_heading(heading).name == name


@pytest.mark.parametrize(
    ("heading", "name", "value"),
    [
        *[("force_x_kN", "fx", 2000), ("F_x_in_kN", "fx", 2000), ("x_force_mN", "fx", 0.002)],
        *[("torque_z_N_mm", "tz", 0.002), ("Force Z k N", "fz", 2000)],
        *[("wrench.force.y.lbf", "fy", 8.896444)],
        *[("force_min", "force_min", 2), ("load_h", "load_h", 2), ("depth_min", "depth_min", 2)],
        *[("joint_torque_1_mNm", "joint_torque_1_mnm", 0.002), ("tcp_v_m_s", "tcp_v_m_s", 2)],
    ],
)
def test_a_unit_in_a_heading_is_applied_only_where_it_is_one(read, heading, name, value):
    signal = read(f"elapsed_time_ms,{heading}\n0,2\n500,2\n")
    assert (signal.channels, signal.times.tolist()) == ((name,), [0, 0.5])
    assert signal.values[0, 0] == pytest.approx(value)


def test_an_infinite_time_does_not_change_the_unit(read):
    assert read(PLAIN + "inf,1,1\n").times.tolist() == [0, 0.5, 1]
    assert read(PLAIN.replace("\n0,", "\ninf,")).times.tolist() == [0, 0.5]


def test_what_topic_echo_writes_has_no_header(read):
    signal = read("5,0,tool,1,2,3,4,5,6\n5,250000000,tool,1,2,3,4,5,7\n6,0,tool,1,2,3,4,5,8\n")
    assert (signal.channels, signal.frame, signal.times.tolist()) == (WRENCH, "tool", [0, 0.25, 1])


def test_other_channels_are_found_or_named(read):
    assert read("t,x,joint_torque_1,load\n0,1,2,3\n1,1,2,3\n").channels == (
        "joint_torque_1",
        "load",
    )
    assert read("index,t,a,b,label\n0,0,1,2,1\n1,1,1,2,1\n").channels == ("a", "b")
    assert read("t,z,Fx\n0,1,2\n1,1,2\n", channels=["Z", "force_x"]).channels == ("z", "fx")
    assert read("fx\n1\n2\n3\n", rate=4).times.tolist() == [0, 0.25, 0.5]


def test_empty_cells_are_missing_and_coarse_stamps_are_spread(read):
    assert np.isnan(read("t,fx,fz\n0,,NaN\n1,N/A,-\n").values).all()
    coarse = "t,fx\n" + "".join(f"{number // 10},1\n" for number in range(5, 43))
    assert read(coarse).times == pytest.approx(np.arange(38) / 10)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "a.csv: The file is empty"),
        ("0,1,2\n1,2,3\n", "has no header.*--columns fx,fy,fz$"),
        ("fx,fz\n1,2\n", "no time column among 'fx', 'fz'.*--rate"),
        (PLAIN.replace("2.5", "two"), "Line 3, column 'fx': 'two' is not a number"),
        (PLAIN.replace("2.5", "2,5"), "Line 3: The row has 4 cells"),
        ("t,fx,fx\n0,1,2\n", "Two columns are named 'fx'"),
        ("t,fx\n3,1\n3,2\n", "All samples have the same time"),
        ("t,fx\n" + "".join(f"{n % 20},1\n" for n in range(40)), "jumps back by 19 s at sample 21"),
        (gzip.compress(PLAIN.encode() * 99, mtime=0)[:-12], "damaged or cut off"),
        (b"PK\x03\x04", "Save it as CSV"),
    ],
)
def test_a_bad_file_is_refused_with_its_place(read, content, message):
    with pytest.raises(PreemptionError, match=message):
        read(content)


def test_a_manifest_from_a_spreadsheet_with_copies_and_cut_off_attempts(tmp_path):
    (tmp_path / "runs").mkdir()
    for number, name in enumerate(["é 1", "2", "3", "copy"]):
        (tmp_path / f"runs/{name}.csv").write_text(PLAIN.replace("1.5", str(number % 3)))
    rows = "Note;Outcome;File\nx;SUCCESS;runs\\é 1.csv\n;jam;runs/2.csv\n;cancelled;runs/3.csv\n"
    (tmp_path / "list.csv").write_bytes(f"{rows};ok;runs/copy.csv\n".encode("cp1252"))
    options = SignalOptions(outcomes={"jam": Outcome.FAILED})
    examples, channels, notes = training_set(list(read_examples([tmp_path / "list.csv"], options)))
    assert ([e.has_failed for e in examples], channels) == ([False, True], ("fx", "fz"))
    assert notes == [
        "Left out 1 attempt, such as runs/3.csv: no outcome.",
        "Left out 1 attempt, such as runs/copy.csv: a copy of another.",
    ]


@pytest.mark.parametrize(
    ("manifest", "message"),
    [
        ("file\na.csv\n", "no 'outcome' column"),
        ("file,outcome\n", "lists no attempts"),
        ("file,outcome\na.csv,ok\nb.csv,ok\n", "Line 3: There is no 'b.csv'"),
        ("file,outcome\na.csv,meh\n", "Line 2: Cannot tell what the outcome 'meh' means"),
        ("file,outcome,weight\na.csv,ok,-1\n", "not a positive number"),
        ("file,outcome\na.csv,ok\na.csv,failed\n", "same signal and different outcomes"),
    ],
)
def test_a_bad_manifest_is_refused(tmp_path, manifest, message):
    (tmp_path / "a.csv").write_text(PLAIN)
    (tmp_path / "list.csv").write_text(manifest)
    with pytest.raises(PreemptionError, match=message):
        training_set(list(read_examples([tmp_path / "list.csv"], SignalOptions())))


def test_an_axis_that_is_always_nan_is_left_out(tmp_path):
    (tmp_path / "a.csv").write_text("t,fx,fy\n0,1,nan\n1,2,nan\n")
    (tmp_path / "list.csv").write_text("file,outcome\na.csv,ok\n")
    found = training_set(list(read_examples([tmp_path / "list.csv"], SignalOptions())))
    assert found.channels == ("fx",)
    assert "'fy' is missing or NaN" in found.notes[0]


@pytest.mark.parametrize("frame", ["", "a", "abc", "abcd", "tool0_controller"])
def test_wrenches_decode_whatever_the_frames_length(frame):
    stamps, values, name, _ = read_wrenches([wrench(3, 1.5, frame=frame)[-1]])
    assert (stamps[0], name) == ((EPOCH + 3) * 10**9, frame)
    assert values.tolist() == [[1.5, 0, 0, 0, 0, 7]]


@pytest.mark.parametrize("origin", [EPOCH, 5, 0], ids=["same clock", "own clock", "no stamps"])
def test_a_bag_is_cut_into_the_goals_of_its_action(tmp_path, origin):
    goals = [status(0), status(2, (1, 2, 2)), status(5, (1, 2, 4))]
    goals += [status(7, (1, 2, 4), (2, 7, 2)), status(9, (1, 2, 4), (2, 7, 6))]
    samples = [wrench(second, float(second), origin=origin) for second in range(12)]
    write_mcap(tmp_path / "run.mcap", sorted(goals + samples, key=lambda entry: entry[0]))
    first, second = read_examples([tmp_path / "run.mcap"], SignalOptions())
    assert (first.has_failed, first.signal.values[:, 0].tolist()) == (False, [2, 3, 4, 5])
    assert (second.has_failed, second.duration, second.signal.frame) == (True, 2, "tool")


def test_a_bag_with_two_sensors_needs_a_choice(tmp_path):
    write_mcap(tmp_path / "a.mcap", [wrench(0, 1.0, "/left"), wrench(0, 2.0, "/right")])
    (tmp_path / "list.csv").write_text("file,outcome\na.mcap,ok\n")
    with pytest.raises(PreemptionError, match="--topic: /left, /right"):
        next(read_examples([tmp_path / "list.csv"], SignalOptions()))
    chosen = next(read_examples([tmp_path / "list.csv"], SignalOptions(topic="right")))
    assert chosen.signal.values[0, 0] == 2


def test_real_files_read(real_data, tmp_path):
    rows = f"{real_data}/bags/wrench,ok\n{real_data}/nut-insertion/attempt-001.csv.gz,ok\n"
    (tmp_path / "list.csv").write_text(f"file,outcome\n{rows}")
    bag, nut = (e.signal for e in read_examples([tmp_path / "list.csv"], SignalOptions()))
    assert bag.values.shape == (23, 6)
    assert (nut.channels, round(nut.rate)) == (WRENCH, 83)
    assert nut.values[0].tolist() == [0.0674, 0.0158, -0.1162, -0.0048, 0.0026, 0.0064]
