"""The domain file's `context` section, on bags."""

import math

import pytest
from sensor_msgs.msg import BatteryState, JointState
from std_msgs.msg import Bool, Float64, String
from support.bags import status, write_mcap
from support.commands import output, refusal
from support.trips import recorded

from exec_monitor.domain import DomainError, load_domain
from exec_monitor.experience import Store

DOMAIN = """
context:
  battery: {topic: battery_state, field: percentage}
  payload: {topic: /cargo}
  loaded: {topic: loaded}
  lift: {topic: joint_states, field: position.1}
  speed: {topic: speed_scaling, lifetime: 2}
  heat: {topic: battery_state, field: temperature}
  shift: {topic: shift}
"""


def test_an_attempt_has_the_values_that_held_at_its_start(tmp_path, db):
    (tmp_path / "domain.yaml").write_text(DOMAIN)
    messages = [
        status(0),
        recorded(0, "/r1/battery_state", BatteryState(percentage=0.8, temperature=math.nan)),
        recorded(0, "/cargo", String(data="gears\x1b")),
        recorded(0, "/r1/loaded", Bool(data=True)),
        recorded(0, "/r1/joint_states", JointState(position=[0.0, 0.25])),
        recorded(0, "/r1/speed_scaling", Float64(data=50.0)),
        status(1, (1, 1, 2)),
        recorded(2, "/r1/loaded", Bool(data=False)),
        status(3, (1, 1, 4)),
        status(4, (2, 4, 2)),
        status(5, (2, 4, 4)),
    ]
    bag = write_mcap(tmp_path / "bag.mcap", messages)
    options = "--db", db, "--namespace", "r1", "--domain", tmp_path / "domain.yaml"
    notes = output("import", bag, *options)
    with Store(db) as store:
        first, second = (attempt.context for attempt in store.attempts())
    lasting = {"battery": "0.8", "payload": "gears", "lift": "0.25"}
    assert first == lasting | {"loaded": "true", "speed": "50"}
    assert second == lasting | {"loaded": "false"}
    assert "no messages on /r1/shift" in notes
    assert "'speed' was left out: /r1/speed_scaling was silent for over 2 s" in notes
    assert "'temperature' is missing or NaN" in notes


@pytest.mark.parametrize(
    ("entry", "words"),
    [
        ("battery: {field: percentage}", "topic"),
        ("battery: {topic: 'a b'}", "give a ROS name"),
        ("battery: {topic: a, feild: b}", "field"),
        ("' ': {topic: a}", "give a name"),
    ],
)
def test_a_wrong_entry_is_refused_with_its_line(tmp_path, entry, words):
    (tmp_path / "domain.yaml").write_text(f"context:\n  {entry}")
    with pytest.raises(DomainError, match=f"(?i)domain.yaml:2.*{words}"):
        load_domain(tmp_path / "domain.yaml")


def test_a_wrong_domain_file_imports_nothing(tmp_path, db):
    bag = write_mcap(tmp_path / "bag.mcap", [status(1, (1, 1, 4))])
    assert "absent.yaml" in refusal("import", bag, "--db", db, "--domain", tmp_path / "absent.yaml")
    assert not db.exists()
