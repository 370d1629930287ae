"""`exec-monitor check` with no graph, and `runs`."""

import json

import pytest
from support.commands import json_output, output, refusal, run
from support.records import ROOT, attempts

from exec_monitor.assessment.task_summary import summarise_tasks
from exec_monitor.domain import DomainError, load_domain
from exec_monitor.domain.checking import argument_notes, review
from exec_monitor.experience.events import StepRun, TaskRun

TYPE = "exec_monitor/action/SimulatedSkill"
SOUND = f"""
values: {{rack: [a, b]}}
actions:
  go_to: {{parameters: [place], type: {TYPE}, goal: {{arguments: $values.$place}}}}
  pick: {{parameters: [tube], label_only: tube}}
  back_off:
scripts:
  visit: {{parameters: [place], steps: [go_to(place), back_off]}}
"""


@pytest.fixture
def domain(tmp_path):
    def write(text):
        (tmp_path / "domain.yaml").write_text(text)
        return tmp_path / "domain.yaml"

    return write


@pytest.mark.parametrize(
    ("text", "task", "fault"),
    [
        ("actions: {spin: {parameters: [angle]}}", "spin(30)", "Put $angle under 'goal'"),
        ("actions: {spin: {parameters: [a], goal: {yaw: a}}}", "", "plain word 'a'. Write $a."),
        ("actions: {spin: {parameters: [a, b], goal: {yaw: $a}}}", "", "'b' reaches no field"),
        ("actions: {spin: {parameters: [a], pre: at(a)}}", "", "'a' reaches no field"),
        (SOUND, "spin(30)", "not declared, so its arguments reach no field"),
        (SOUND, "vist(rack)", "Did you mean 'visit'?"),
        (SOUND, "visit(rak)", "no 'rak'. Did you mean 'rack'?"),
        (
            SOUND + "  tour: {steps: [visit(moon)]}",
            "",
            "go_to(moon): The domain's 'values' have no",
        ),
        (SOUND + "  tour: {parameters: [to], steps: [visit(rack)]}", "tour(a)", "reaches no step"),
    ],
)
def test_an_argument_that_goes_nowhere_is_a_fault_with_its_cure(domain, text, task, fault):
    assert fault in review(load_domain(domain(text)), task).faults[0]


def test_a_parameter_that_says_where_the_robot_starts_passes_with_a_note(domain):
    moving = load_domain(
        domain("actions: {move: {parameters: [a, b], pre: at(a), goal: {to: $b}}}")
    )
    assert review(moving).faults == []
    assert "does not send a to its server" in next(argument_notes(moving.actions.values()))


def test_a_label_must_be_a_parameter(domain):
    with pytest.raises(DomainError, match=r"'tub' is not a parameter. Did you mean 'tube'"):
        load_domain(domain("actions: {pick: {parameters: [tube], label_only: [tub]}}"))


def test_check_needs_no_store_and_names_every_fault(domain):
    assert "No fault was found in 3 actions" in output("check", "--domain", domain(SOUND))
    assert "Did you mean 'back_off'" in refusal("check", "--domain", domain(SOUND), "bakc_off")
    broken = domain(SOUND.replace("arguments", "argumnts").replace(", label_only: tube", ""))
    done = run("check", "--domain", broken, "--json")
    unsent, misspelt = json.loads(done.stdout)["faults"]
    assert (done.returncode, "'tube'" in unsent, "no field 'argumnts'" in misspelt) == (
        1,
        True,
        True,
    )


@pytest.mark.parametrize(
    "path",
    sorted([*ROOT.glob("config/*/domain.yaml"), *ROOT.glob("exec_monitor/demo/**/*.yaml")]),
    ids=str,
)
def test_the_shipped_domains_have_no_fault(path):
    assert review(load_domain(path)).faults == []


def task_run(number, outcome, **fields):
    predicted = {
        "predicted_success": 0.5,
        "predicted_q05": 1,
        "predicted_q50": 2,
        "predicted_q95": 3,
    }
    every = {"task": "pick", "duration": 2.5, **predicted, **fields}
    return TaskRun(id=str(number), start=1_700_000_000.0 + number, outcome=outcome, **every)


def test_predictions_are_held_only_against_runs_that_could_bear_them_out():
    runs = [
        task_run(1, "succeeded"),
        task_run(2, "succeeded", duration=9.0),
        task_run(3, "succeeded", recoveries=1),
        task_run(4, "failed"),
        task_run(5, "cancelled"),
        task_run(6, "unfinished"),
        task_run(7, "succeeded", predicted_success=None),
    ]
    (summary,) = summarise_tasks(runs)
    assert (summary.runs, summary.successes, summary.compared) == (7, 4, 4)
    assert (summary.actual_success, summary.coverage) == (0.5, 0.5)
    assert summary.sampling_error == pytest.approx(1.96 * 0.25)


def test_runs_and_the_report_show_the_history_as_text(store, db, tmp_path):
    step = StepRun(position="1", step="pick", duration=1, succeeded=False, reason="\x1b[2Jslipped")
    store.add(attempts("pick", "sf"))
    store.add_events([task_run(2, "unfinished"), task_run(1, "succeeded", task="<b>lift")])
    store.add_events([task_run(2, "failed", steps=(step,))])
    listed = json_output("runs", "--db", db)
    assert [(each["task"], each["outcome"]) for each in listed] == [
        ("<b>lift", "succeeded"),
        ("pick", "failed"),
    ]
    printed = output("runs", "--db", db, "--steps")
    assert ("slipped" in printed, "\x1b" in printed, "50.0% ± 98.0" in printed) == (
        True,
        False,
        True,
    )
    output("report", tmp_path / "report.html", "--db", db)
    page = (tmp_path / "report.html").read_text()
    assert ("predicted against actual" in page, "&lt;b&gt;lift" in page) == (True, True)
