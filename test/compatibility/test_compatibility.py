"""What worked with a release keeps working. Never change or remove a file that is kept here."""

import gzip
import shutil
from dataclasses import replace
from pathlib import Path

import pytest
from compatibility.surface import RECORD, surface

from exec_monitor.assessment import Assessor
from exec_monitor.domain import load_domain
from exec_monitor.domain.calls import Call
from exec_monitor.domain.domain_schema import FORMAT_VERSION
from exec_monitor.experience import Attempt, Outcome, Store
from exec_monitor.experience.events import GoalRun, Recovery, Switch
from exec_monitor.experience.importing import import_logs
from exec_monitor.experience.schema import SCHEMA_VERSION
from exec_monitor.preemption.model_store import ActionModelStore
from exec_monitor.preemption.reading.examples import read_examples
from exec_monitor.preemption.reading.options import SignalOptions
from exec_monitor.recovery.library import PlanLibrary
from exec_monitor.recovery.prediction.trained import NetworkPredictor

HERE = Path(__file__).parent
ATTEMPTS = [
    Attempt(
        id="first",
        robot="r1",
        action="pick",
        outcome=Outcome.SUCCEEDED,
        start=10.0,
        wall_start=1_700_000_000.0,
        duration=2.5,
        arguments={"object": "Zahnrad é"},
        conditions=("at(table)",),
        effects=("holding",),
        context={"battery": "0.8"},
        feedback={"count": 1, "elapsed": [1.0], "fields": {"progress": [0.5]}},
    ),
    Attempt(
        id="second",
        action="pick",
        outcome=Outcome.FAILED,
        start=1_700_000_100.0,
        duration=4.0,
        error_code="3",
        error_msg="slipped",
    ),
]
SINCE_VERSION_6 = [
    replace(ATTEMPTS[0], features={"path_length": 7.5}, measurements={"recoveries": 2}),
    replace(ATTEMPTS[1], error_name="SLIPPED"),
]


def test_nothing_public_has_gone_and_all_that_is_new_is_on_record():
    recorded, now = set(RECORD.read_text().splitlines()), surface()
    assert not recorded - now, "this would break users' programs"
    assert not now - recorded, "run test/compatibility/surface.py"


@pytest.mark.parametrize("version", range(1, SCHEMA_VERSION + 1))
def test_a_store_of_each_version_opens_whole(db, version):
    db.write_bytes(gzip.decompress((HERE / f"store-v{version}.db.gz").read_bytes()))
    with Store(db) as store:
        assert list(store.attempts()) == (SINCE_VERSION_6 if version >= 6 else ATTEMPTS)
        assert store.totals() == {"pick": {Outcome.SUCCEEDED: 1, Outcome.FAILED: 1}}
        assert store.seconds(Outcome.FAILED) == {"pick": 4.0}
        assert [each.to_plan for each in store.events(Switch)] == ["b"] * (version >= 2)
        assert [each.kind for each in store.events(Recovery)] == ["retry"] * (version >= 3)
        assert [each.facts for each in store.events(GoalRun)] == [("a",)] * (version >= 3)
        assert store.peer_attempts("dock") == ATTEMPTS[:1] * (version >= 4)
        runs = [(run.predicted_success, run.steps[1].reason) for run in store.task_runs()]
        assert runs == [(0.25, "it failed")] * (version >= 5)
        assert store.add([Attempt(action="pick", outcome=Outcome.LOST, start=0.0), *ATTEMPTS])
        assert store.extent().count == 3


def test_an_export_of_version_1_imports_whole(db):
    import_logs([HERE / "export-v1.csv"], db)
    with Store(db) as store:
        assert list(store.attempts()) == ATTEMPTS


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_a_domain_file_of_each_version_means_the_same(store, version):
    domain = load_domain(HERE / f"domain-v{version}/domain.yaml")
    answer = Assessor(store, domain).assess("collect(gear)")
    assert answer.success_probability == pytest.approx(0.75 * 0.9)
    assert (list(domain.goals), [str(each.fact) for each in domain.sensors]) == (
        ["tidy"],
        ["ready"],
    )
    assert PlanLibrary(domain).understand("light the left").goals == [Call("lit", ("left",))]


def test_a_goal_network_of_version_1_ranks_the_same():
    order = PlanLibrary(load_domain(HERE / "domain-v1/domain.yaml")).understand("light the right")
    goals = [Call("lit", ("left",)), Call("lit", ("right",))]
    (best, chance), _ = NetworkPredictor.load(HERE / "goals-v1").rank(order, (), goals)
    assert (best, chance > 0.9) == (goals[1], True)


def test_a_preemption_model_its_gate_and_its_recordings_of_version_1_judge_the_same(tmp_path):
    folder = shutil.copytree(HERE / "preemption-v1", tmp_path / "insert")
    station = ActionModelStore(folder)
    assert (station.problem, station.gate.checked) == ("", 1)
    examples = list(read_examples([folder], SignalOptions()))
    aborted = [station.model.replay(each.signal)[1].abort_time < each.duration for each in examples]
    assert sorted(aborted) == [False, True]
    assert aborted == [each.has_failed for each in examples]
