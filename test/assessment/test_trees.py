"""Trees whose answers can be worked out by hand. `test_trees_agree` has the standard nodes."""

from dataclasses import replace

import pytest
from support.records import attempts

from exec_monitor.assessment import AssessmentError, Question
from exec_monitor.domain import WhatIf

FIGURES = {"Half": (0.5, 10), "Most": (0.9, 2), "Yes": (1, 1), "No": (0, 100), "Long": (1, 10.5)}
ACTIONS = "".join(
    f"\n  {name}: {{prior: {{success: {chance}, duration: {seconds}, spread: 0, fixed: true}}}}"
    for name, (chance, seconds) in FIGURES.items()
)


@pytest.fixture
def ask(assessor_for, tmp_path):
    def ask(body, actions="", **options):
        (tmp_path / "tree.xml").write_text(
            f'<root BTCPP_format="4"><BehaviorTree ID="Main">{body}</BehaviorTree></root>'
        )
        assessor = assessor_for(f"trees: [tree.xml]\nactions:{ACTIONS}\n  {actions}")
        return assessor.assess(Question("Main", **({"runs": 3_000} | options)), now=0)

    return ask


def node_notes(answer):
    return [note for note in answer.notes if "): " in note]


@pytest.mark.parametrize("method", ["exact", "sampling"])
@pytest.mark.parametrize(
    ("body", "chance", "seconds"),
    [
        ("<RecoveryNode><Half/><Most/></RecoveryNode>", 0.725, (5 + 0.225 * 22) / 0.725),
        ('<RecoveryNode number_of_retries="0"><Half/><Yes/></RecoveryNode>', 0.5, 10),
        # The second run goes on with the third child, and the third run wraps around.
        ('<Repeat num_cycles="3"><RoundRobin><No/><Yes/><Long/></RoundRobin></Repeat>', 1, 212.5),
        ("<RoundRobin><Half/><Half/></RoundRobin>", 0.75, 10 / 0.75),
        ('<RoundRobin wrap_around="false"><Half/><Yes/></RoundRobin>', 0.5, 10),
        ("<ForceSuccess><TryCatch><Yes/><Half/><Long/></TryCatch></ForceSuccess>", 1, 16.25),
        (
            '<Sequence><Sleep msec="1500"/><Delay delay_msec="500"><Half/></Delay></Sequence>',
            0.5,
            12,
        ),
        ('<Fallback><Timeout msec="3000"><Long/></Timeout><Yes/></Fallback>', 1, 4),
        ("<IfThenElse><Half/><Most/></IfThenElse>", 0.45, 12),
        ('<Timeout msec="0"><Long/></Timeout>', 1, 10.5),
        ('<RetryUntilSuccessful num_attempts="-1"><Half/></RetryUntilSuccessful>', 1, 20),
        ("<Inverter><KeepRunningUntilFailure><Half/></KeepRunningUntilFailure></Inverter>", 1, 20),
        ('<Switch2 variable="2.0" case_1="1" case_2="2"><No/><Most/><No/></Switch2>', 0.9, 2),
        ('<RateController hz="0.1"><Most/></RateController>', 0.9, 2),
    ],
)
def test_a_node_is_followed_exactly(ask, method, body, chance, seconds):
    answer = ask(body, method=method)
    near = {"abs": 1e-9} if method == "exact" else {"rel": 0.06}
    assert answer.success_probability == pytest.approx(chance, **near)
    assert answer.duration.mean == pytest.approx(seconds, **near)
    assert not node_notes(answer)


def test_a_timeout_halts_whatever_is_inside_it(ask):
    retried = '<RetryUntilSuccessful num_attempts="-1"><Half/></RetryUntilSuccessful>'
    answer = ask(f'<Timeout msec="25000" name="patience">{retried}</Timeout>')
    assert answer.success_probability == pytest.approx(0.75, abs=0.03)
    assert [(risk.step, risk.causes[0].reason) for risk in answer.failures] == [
        ("patience", "it times out")
    ]
    assert not [note for note in answer.notes if "for ever" in note]
    with pytest.raises(AssessmentError, match=r"step 1\.1 ends depends on timing"):
        ask(f'<Timeout msec="25000">{retried}</Timeout>', method="exact")


def test_a_pipeline_replans_while_it_follows_and_stops_if_that_fails(ask):
    # While `Long` runs, `Most` ends 3, 6 and 9 s after its first end.
    answer = ask(
        '<PipelineSequence><RateController hz="1"><Most/></RateController>'
        "<Long/></PipelineSequence>"
    )
    assert answer.success_probability == pytest.approx(0.9**4, abs=0.03)
    assert answer.duration.q50 == pytest.approx(12.5)
    assert node_notes(answer) == [
        "PipelineSequence (1.1): its RateController runs every 1 s while later children run."
    ]


@pytest.mark.parametrize("method", ["exact", "sampling"])
def test_a_failed_recovery_leaves_the_blame_with_what_it_was_to_recover(ask, method):
    answer = ask("<RecoveryNode><Half/><No/></RecoveryNode>", method=method)
    assert [(risk.step, risk.position) for risk in answer.failures] == [("Half", "1.1.1")]


@pytest.mark.parametrize(
    ("body", "named"),
    [
        (
            '<ReactiveSequence name="guard"><Yes/><Half/></ReactiveSequence>',
            "ReactiveSequence guard",
        ),
        ("<WhileDoElse><Yes/><Half/><No/></WhileDoElse>", "WhileDoElse (1.1)"),
        ('<Control ID="ForEach"><Yes/><Half/></Control>', "ForEach (1.1): it is of an unknown"),
        ('<Precondition if="x > 1"><Half/></Precondition>', "Precondition (1.1): its script"),
        ('<Half _skipIf="done"/>', "Half (1.1): its _skipIf script is taken to be false"),
        ('<Repeat num_cycles="{n}"><Half/></Repeat>', "num_cycles is on the blackboard"),
        ('<Sequence><Script code="x := 1"/><Half/></Sequence>', "Script (1.1.1)"),
        ('<Sequence><ScriptCondition code="x"/><Half/></Sequence>', "ScriptCondition (1.1.1)"),
        ("<Fallback><GoalUpdated/><Half/></Fallback>", "it is taken to fail at once"),
        ('<SubTree ID="Half"/>', "Half (1.1): no file that was read has this subtree"),
    ],
)
def test_what_cannot_be_exact_is_named_with_its_assumption(ask, body, named):
    answer = ask(body)
    assert answer.success_probability == pytest.approx(0.5)
    assert [named in note for note in node_notes(answer)] == [True]


def test_an_unknown_leaf_is_refused_unless_it_runs_only_after_a_failure(ask):
    with pytest.raises(AssessmentError, match="'Grasp', 'Lift' are unknown"):
        ask("<Sequence><Grasp/><Lift/></Sequence>")
    answer = ask("<Fallback><Most/><Grasp/></Fallback>")
    assert answer.success_interval == pytest.approx((0.9, 1), abs=0.01)
    assert "Grasp (1.1.2): no attempt is logged, so its chance is a guess" in node_notes(answer)[0]


def logged(store, action, outcomes, **arguments):
    made = attempts(action, outcomes)
    store.add(replace(x, id=f"{x.id}{arguments}", arguments=arguments) for x in made)


@pytest.mark.parametrize(
    ("leaf", "actions", "step"),
    [
        ("<Dock/>", "", "Dock"),
        ('<Dock name="left"/>', "", "Dock"),  # Only a tree's own log ties a leaf by its name.
        ('<Dock server_name="/left"/>', "", "left"),
        ("<Park/>", "Park: {server: left}", "left"),
        ("<BackUp/>", "", "backup"),
        ('<Move speed="2" to="hall"/>', "", "Move(hall)"),
    ],
)
def test_a_leaf_is_tied_to_its_experience(ask, store, leaf, actions, step):
    for action in ("Dock", "left", "backup"):
        logged(store, action, "sf" * 5)
    logged(store, "Move", "sf" * 5, to="hall")
    assert [risk.step for risk in ask(leaf, actions).failures] == [step]


def test_ports_tell_a_leafs_attempts_apart(ask, store):
    logged(store, "Move", "s" * 40, to="hall")
    logged(store, "Move", "f" * 40, to="lab")
    assert ask('<Move to="hall"/>').success_probability > 0.8
    assert ask('<Move to="lab"/>').success_probability < 0.2


def test_what_if_changes_name_a_node_by_its_name_or_position(ask):
    recovered = '<RecoveryNode><Half/><Most name="fix"/></RecoveryNode>'
    body = f'<Sequence><Half name="first"/>{recovered}</Sequence>'
    for what_if, chance in (
        (WhatIf(remove=["first"]), 0.725),
        (WhatIf(replace={"1.1.2": "Most"}), 0.45),
        (WhatIf(from_step="fix"), 0.45),
    ):
        for method in ("exact", "sampling"):
            answer = ask(body, what_if=what_if, method=method)
            assert answer.success_probability == pytest.approx(chance, abs=0.03)


def leaf_runs(action, runs):
    """Makes a leaf's attempts from its outcomes in each run of a tree."""
    made = iter(attempts(action, "".join(runs)))
    for run in runs:
        streak = 0
        for outcome in run:
            yield replace(
                next(made), context={"tree_leaf": "action"}, measurements={"streak": streak}
            )
            streak = 1 if outcome == "s" else min(streak, 0) - 1


@pytest.mark.parametrize("method", ["exact", "sampling"])
def test_a_leafs_retries_are_learned_apart_from_its_first_attempts(ask, store, method):
    # Of ten runs, one fails in passing and one for good. The log ends in such a run.
    store.add(leaf_runs("plan", (["s"] * 8 + ["fs", "f" * 8]) * 30))
    leaf = '<Plan name="plan"/>'
    retried = f'<RetryUntilSuccessful num_attempts="8">{leaf}</RetryUntilSuccessful>'
    assert ask(leaf, method=method).success_probability == pytest.approx(0.8, abs=0.02)
    assert ask(retried, method=method).success_probability == pytest.approx(0.9, abs=0.02)
