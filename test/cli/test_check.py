"""`exec-monitor check` without a ROS graph."""

import json

import pytest
from support.commands import output, refusal, run
from support.records import ROOT

from exec_monitor.domain import DomainError, load_domain
from exec_monitor.domain.checking import argument_notes, review

TYPE = "exec_monitor/action/SimulatedSkill"
VALID = f"""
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
        (VALID, "spin(30)", "not declared, so its arguments reach no field"),
        (VALID, "vist(rack)", "Did you mean 'visit'?"),
        (VALID, "visit(rak)", "no 'rak'. Did you mean 'rack'?"),
        (
            VALID + "  tour: {steps: [visit(moon)]}",
            "",
            "go_to(moon): The domain's 'values' have no",
        ),
        (VALID + "  tour: {parameters: [to], steps: [visit(rack)]}", "tour(a)", "reaches no step"),
    ],
)
def test_an_unused_or_unknown_argument_is_a_fault_with_a_hint(domain, text, task, fault):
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
    assert "No fault was found in 3 actions" in output("check", "--domain", domain(VALID))
    assert "Did you mean 'back_off'" in refusal("check", "--domain", domain(VALID), "bakc_off")
    broken = domain(VALID.replace("arguments", "argumnts").replace(", label_only: tube", ""))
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


def test_branches_that_share_a_server_are_a_fault(domain):
    path = domain(VALID + "  twice: {steps: {parallel: [back_off, visit(rack)]}}")
    for task in ((), ("twice",)):
        assert "could send goals to back_off at once" in refusal("check", "--domain", path, *task)


def test_trees_are_listed_and_what_the_executor_lacks_is_a_note(tmp_path):
    (path := tmp_path / "tree.xml").write_text(
        '<root BTCPP_format="4"><BehaviorTree ID="Main"><ReactiveFallback name="watch">'
        '<Docked/><Dock bay="3"/></ReactiveFallback></BehaviorTree></root>'
    )
    assert "No fault was found in 1 tree.\n  Main: 3 nodes" in output("check", "--domain", path)
    found = json.loads(output("check", "--domain", path, "Main", "--json"))
    assert found["faults"] == []
    assert [note.partition(":")[0] for note in found["notes"][1:]] == [
        "It can be assessed, but the executor would refuse it.",
        "Step 1.1, watch, cannot be run exactly",
        "Step 1.1.2, Dock, cannot be run exactly",
    ]
    assert "Did you mean 'Main'?" in refusal("check", "--domain", path, "Mian")
    assert "'init' writes YAML" in refusal("init", tmp_path / "new.xml")
