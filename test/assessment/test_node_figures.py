"""The figures of each node, in tasks for which they can be worked out by hand."""

from dataclasses import replace
from pathlib import Path

import pytest
from support.records import attempts

from exec_monitor.assessment import Assessor, Question
from exec_monitor.domain import WhatIf, load_domain
from fixtures.generated_scripts import generate_domain, write_domain
from fixtures.generated_trees import TREE, generate_tree

FIGURES = {
    "Half": (0.5, 10),
    "Most": (0.9, 2),
    "Sure": (0.9999, 3),
    "Yes": (1, 1),
    "No": (0, 4),
    "Long": (1, 10.5),
}
ACTIONS = "".join(
    f"\n  {name}: {{prior: {{success: {chance}, duration: {seconds}, spread: 0, fixed: true}}}}"
    for name, (chance, seconds) in FIGURES.items()
)
ACTIONS += """
  grab:
    prior: {success: 1, duration: 1, fixed: true}
    success: [{effect: holding, probability: 0.6}]
  put: {pre: holding, prior: {success: 1, duration: 1, fixed: true}}
"""


@pytest.fixture
def ask(assessor_for, tmp_path):
    """Asks about a tree's XML, or about a script's steps."""

    def ask(body, **options):
        main = f"scripts: {{Main: {{steps: {body}}}}}"
        if body.startswith("<"):
            main = "trees: [tree.xml]"
            (tmp_path / "tree.xml").write_text(
                f'<root BTCPP_format="4"><BehaviorTree ID="Main">{body}</BehaviorTree></root>'
            )
        question = Question(**({"task": "Main", "runs": 3_000, "tree": True} | options))
        return assessor_for(f"{main}\nactions:{ACTIONS}").assess(question, now=0)

    return ask


def by_name(answer):
    return {node.name: node for node in answer.tree}


def outline(answer):
    return [" " * node.depth + node.name for node in answer.tree]


def near(value):
    return pytest.approx(value, rel=0.06, abs=0.02)


@pytest.mark.parametrize("method", ["exact", "sampling"])
def test_each_node_has_its_runs_its_chance_its_time_and_its_share(ask, method):
    retry = '<RetryUntilSuccessful name="twice" num_attempts="2"><Half/></RetryUntilSuccessful>'
    answer = ask(f"<Sequence><Most/>{retry}</Sequence>", method=method)
    assert outline(answer) == ["Main", " Sequence", "  Most", "  twice", "   Half"]
    root, sequence, most, twice, half = answer.tree
    for whole in (root, sequence):
        assert (whole.success_probability, whole.share) == (answer.success_probability, 1)
        assert (whole.median_seconds, whole.slow_seconds) == (
            answer.duration.q50,
            answer.duration.q95,
        )
    assert (twice.position, twice.kind, twice.step) == ("1.1.2", "RetryUntilSuccessful", "")
    assert (most.runs, twice.runs, half.runs) == (1, near(0.9), near(1.35))
    assert (most.success_probability, half.success_probability) == (0.9, 0.5)
    assert twice.success_probability == near(0.75)
    assert (twice.median_seconds, twice.slow_seconds, half.slow_seconds) == (10, 20, 10)
    assert [twice.share, most.share] == [risk.share for risk in answer.failures]
    assert twice.share == half.share == near(0.225 / 0.325)


def test_the_tree_is_given_only_on_request_and_changes_nothing_else(ask):
    body = "[Most, {parallel: [Half, Long]}]"
    assert ask(body, tree=False) == replace(ask(body), tree=())


def test_a_script_is_drawn_as_it_is_written(ask):
    answer = ask(
        "[{retry: [Half, Yes], attempts: 3}, {if: holding, then: [Most], else: [Yes, Long]},"
        " {fallback: [No, [Yes, Yes]]}, {wait: 5}, {preempt: [Half], retreat: [Yes], attempts: 3}]"
    )
    assert outline(answer) == [
        *("Main", " retry", "  Half", "  Yes"),
        *(" if holding", "  Most", "  else", "   Yes", "   Long"),
        *(" fallback", "  No", "  steps", "   Yes", "   Yes"),
        *(" wait", " preempt", "  Half", "  retreat", "   Yes"),
    ]
    nodes = by_name(answer)
    assert (nodes["Most"].runs, nodes["else"].median_seconds) == (0, 11.5)
    assert (nodes["wait"].success_probability, nodes["wait"].median_seconds) == (1, 5)
    assert nodes["Half"].runs == near(0.875 * 1.75)
    assert sum(node.share for node in answer.tree if node.depth == 1) == pytest.approx(1)


def test_calls_in_a_row_get_a_root_and_one_action_is_its_own(ask):
    assert outline(ask("[Most]", task="Most;  Main")) == ["Most; Main", " Most", " Main", "  Most"]
    (only,) = ask("[Most]", task="Half").tree
    assert (only.runs, only.success_probability, only.share) == (1, pytest.approx(0.5), 1)


def test_a_pipeline_shows_its_planner_once_with_all_its_runs(ask):
    planner = '<RateController hz="1"><Most/></RateController>'
    answer = ask(f"<PipelineSequence>{planner}<Long/></PipelineSequence>")
    assert outline(answer) == ["Main", " PipelineSequence", "  RateController", "   Most", "  Long"]
    _, pipeline, _, most, long = answer.tree
    assert "runs every 1 s" in pipeline.assumed
    assert most.runs == near(sum(0.9**n for n in range(5)))
    assert (long.success_probability, long.halted_probability) == (1, near(1 - 0.9**3))


def test_a_timeout_has_its_own_share_though_it_has_its_steps_position(ask):
    answer = ask("[{repeat: [Most], times: 9, timeout: 5}]")
    _, timeout, repeat, most = answer.tree
    assert (timeout.position, timeout.share) == (repeat.position, 1)
    assert repeat.share == most.share == near(0.19)
    assert repeat.halted_probability == near(0.81)
    assert repeat.median_seconds is None


def test_a_node_that_is_seldom_reached_is_unknown_but_a_leaf_has_its_own_prediction(ask):
    rare = "<Sequence><Half/><put/><ForceFailure><Most/></ForceFailure></Sequence>"
    nodes = by_name(ask(f"<Fallback><Sure/>{rare}</Fallback>"))
    sequence, half = nodes["Sequence"], nodes["Half"]
    assert sequence.runs < 0.01
    assert sequence.success_probability is sequence.median_seconds is None
    assert sequence.halted_probability is None
    assert (half.success_probability, half.median_seconds) == (0.5, 10)
    assert nodes["put"].success_probability is None  # Its prior says 1, but it cannot begin.
    assert nodes["ForceFailure"].success_probability == 0


def test_a_leafs_chance_allows_for_what_earlier_steps_leave_undone(ask):
    nodes = by_name(ask("[grab, put]"))
    assert (nodes["grab"].success_probability, nodes["grab"].share) == (1, 0)
    assert (nodes["put"].success_probability, nodes["put"].share) == (near(0.6), 1)


def test_only_what_cannot_fail_is_certain(ask):
    safe = '<Sequence name="safe"><Yes/><ForceSuccess><Half/></ForceSuccess></Sequence>'
    likely = '<Sequence name="likely"><Yes/><Sure/></Sequence>'
    nodes = by_name(ask(f"<Sequence>{safe}{likely}</Sequence>", runs=100))
    assert nodes["safe"].success_probability == 1
    assert 0.99 < nodes["likely"].success_probability < 1


def test_runs_that_never_end_neither_drown_the_others_nor_vanish(ask):
    stuck = '<RetryUntilSuccessful num_attempts="-1"><No/></RetryUntilSuccessful>'
    first = "<Fallback><Sure/><No/></Fallback>"
    nodes = by_name(ask(f"<Sequence>{first}<Fallback><Most/>{stuck}</Fallback></Sequence>"))
    assert nodes["Main"].success_probability == pytest.approx(0.9, abs=1e-3)
    assert (nodes["Most"].success_probability, nodes["No"].runs) == (0.9, None)
    assert nodes["RetryUntilSuccessful"].success_probability is None


def test_what_ifs_are_marked_and_time_spent_rules_out_early_ends(ask):
    _, done, removed, _ = ask(
        "[Half, Most, Long]", what_if=WhatIf(done=["1.1"], remove=["1.2"])
    ).tree
    assert (done.assumed, done.success_probability) == ("it is taken as done", 1)
    assert (removed.assumed, removed.success_probability) == ("it is left out", None)
    _, skipped, running = ask("[Half, Long]", what_if=WhatIf(from_step="1.2"), elapsed=4).tree
    assert (skipped.runs, running.median_seconds) == (0, near(6.5))
    _, _, later = ask("[Half, Long]", elapsed=15).tree
    assert later.runs == 1


def test_a_guessed_leaf_is_marked_and_has_no_time(ask):
    guessed = ask("<Fallback><Half/><Mystery/></Fallback>").tree[-1]
    assert "a guess" in guessed.assumed
    assert guessed.median_seconds is None


def test_the_example_is_assessed_and_its_shares_add_up(store):
    store.add(attempts("Grasp", "ssf" * 10))
    domain = load_domain(Path(__file__).parents[2] / "examples/trees/domain.yaml")
    answer = Assessor(store, domain).assess(Question("Deliver", runs=500, tree=True))
    for node in answer.tree:
        inside = (r for r in answer.failures if f"{r.position}.".startswith(f"{node.position}."))
        assert node.share == pytest.approx(sum(risk.share for risk in inside))
    assert len(answer.tree) == 20


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("is_tree", [False, True])
def test_no_generated_node_is_shown_as_safer_than_the_answer_allows(store, tmp_path, seed, is_tree):
    if is_tree:
        task, path = TREE, generate_tree(seed).write(tmp_path)
    else:
        task, path = "main", write_domain(generate_domain(seed), tmp_path / "domain.yaml")
    answer = Assessor(store, load_domain(path)).assess(Question(task, runs=1_000, tree=True))
    stopped = sum(risk.probability for risk in answer.failures)
    assert answer.tree[0].share == (stopped > 0)
    for node in answer.tree:
        if node.runs is not None and node.success_probability is not None:
            # Each run that stops at a node, or inside it, is one failure of that node.
            assert node.runs * (1 - node.success_probability) >= node.share * stopped - 0.06, node
            assert node.success_probability < 1 or not node.share, node
