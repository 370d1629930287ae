"""The diff keeps the user's file as it is, `patch` applies it, and `after` assesses the result."""

import subprocess

import pytest
from support import commands

from exec_monitor.domain import DomainError

YAML = """\
# The robot in hall 3.
actions:
  dock: {parameters: [bay, side]}   # two bays
  grasp:
  suck:

scripts:
  job:
    steps:
      # First the part.
      - fallback:
          # The old gripper.
          - grasp   # slow
          # The new one.
          - - suck

      - dock(a, left)   # then home
"""
TUNED_YAML = """\
      - fallback:
          # The new one.
          - - suck
          # The old gripper.
          - grasp   # slow

      - {call: "dock(a, left)", timeout: 14}   # then home
"""
XML = """\
<root BTCPP_format="4">
    <BehaviorTree ID="job">
        <Sequence>
            <!-- <Fallback> was here -->
            <Fallback name="pick">
                <!-- The old gripper. -->
                <grasp/> <!-- slow -->
                <Action ID="suck" note="a > b && c"/>
            </Fallback>
            <dock bay='a'
                  side="left"/>
        </Sequence>
    </BehaviorTree>
</root>"""
TUNED_XML = """\
            <Fallback name="pick">
                <Action ID="suck" note="a > b && c"/>
                <!-- The old gripper. -->
                <grasp/> <!-- slow -->
            </Fallback>
            <Timeout msec="14000">
                <dock bay='a'
                      side="left"/>
            </Timeout>
"""


@pytest.fixture
def robot(robot):
    robot.log("grasp", 0.4, 30, 30, pause=400)
    robot.log("suck", 0.9, 5, 5, pause=400)
    robot.log("dock", 0.7, 10, 100, pause=400, arguments={"bay": "a", "side": "left"})
    robot.log("lift", 0.6, 10, 100, count=400)
    return robot


def patched(robot, task, text, name="domain.yaml", deadline=None):
    """Applies the advice, checks `after` against the result, and returns the file's new text."""
    tuning = robot.tune(task, text, name=name, deadline=deadline)
    assert text is None or (robot.folder / name).read_bytes() == text.encode()
    assert tuning.changes
    subprocess.run(["patch", "-p0", "--fuzz=0"], input=tuning.diff.encode(), check=True, timeout=30)
    assert robot.assess(tuning.task, name, deadline) == tuning.after != tuning.before
    return (robot.folder / name).read_bytes().decode()


@pytest.mark.parametrize(("mark", "newline"), [("", "\n"), ("\ufeff", "\r\n")])
@pytest.mark.parametrize(
    ("name", "text", "tuned"), [("my robot.yaml", YAML, TUNED_YAML), ("job.xml", XML, TUNED_XML)]
)
def test_comments_and_layout_stay(robot, name, text, tuned, mark, newline):
    text, tuned = mark + text.replace("\n", newline), tuned.replace("\n", newline)
    new = patched(robot, "job", text, name)
    start = text.index(tuned.splitlines()[0])
    assert new[: start + len(tuned)] == text[:start] + tuned
    assert not robot.tune("job", new, name=name).changes


@pytest.mark.parametrize(
    "steps",
    [
        "lift",
        "[lift]",
        "\n      - call: lift  # here\n      # below\n",
        "\n      - timeout: 90  # here\n        call: 'lift'\n",
        "\n      - retry: lift\n        attempts: 1\n",
        "[{if: a, then: [suck], else: [{repeat: [lift], times: 1}]}]",
        "[{fallback: [{call: lift, timeout: 80}]}]",
        "[{fallback: [lift]}]",
        "[inner]\n  inner: {steps: [lift]}",
    ],
)
def test_every_way_to_write_a_step_takes_a_timeout_and_attempts(robot, steps):
    text = f"actions: {{lift: , suck: , grasp: }}\nscripts:\n  job:\n    steps: {steps}\n"
    new = patched(robot, "job", text, deadline=45)
    assert "timeout: 1" in new
    assert "attempts: 3" in new
    assert new.count("#") == text.count("#")


@pytest.mark.parametrize(
    ("nodes", "expected"),
    [
        ("<lift/>", '<RetryUntilSuccessful num_attempts="3"><Timeout msec="17000"><lift/>'),
        ("<Timeout msec='90000'><lift/></Timeout>", "=\"3\"><Timeout msec='17000'><lift/>"),
        ('<RetryUntilSuccessful num_attempts="1"><lift/></RetryUntilSuccessful>', '"3"><Timeout'),
        (
            '<RecoveryNode number_of_retries="1"><lift/><AlwaysSuccess/></RecoveryNode>',
            'number_of_retries="2"><Timeout',
        ),
    ],
)
def test_a_trees_own_nodes_are_changed_before_any_is_added(robot, nodes, expected):
    text = f'<root BTCPP_format="4"><BehaviorTree ID="job">{nodes}</BehaviorTree></root>\n'
    assert expected in patched(robot, "job", text, "job.xml", deadline=45)


def test_an_included_tree_is_changed_in_its_own_file(robot):
    inner = robot.folder / "inner.xml"
    inner.write_text('<root><BehaviorTree ID="inner"><lift/></BehaviorTree></root>')
    text = "trees: [inner.xml]\nscripts: {job: {steps: [inner]}}\n"
    assert patched(robot, "job", text) == text
    assert "<Timeout" in inner.read_text()


def test_a_list_of_actions_becomes_a_new_file(robot):
    new = patched(robot, "suck; dock(a, left)", None, "tuned.yaml")
    assert '- {call: "dock(a, left)", timeout: 14}' in new


@pytest.mark.parametrize(
    "text",
    [YAML, "actions: {suck: }", "actions:  # none\nscripts: {}\n", "{actions: {}, scripts: {}}"],
)
def test_a_list_of_actions_becomes_a_script_of_the_domain_file(robot, text):
    assert "{call: lift, timeout: 14}" in patched(robot, "suck; lift", text)


def test_steps_that_an_alias_shares_are_left_alone(robot):
    text = "actions: {lift: }\nscripts: {other: {steps: &both [lift]}, job: {steps: *both}}\n"
    assert not robot.tune("job", text).changes


def test_a_list_that_cannot_be_a_script_is_refused(robot):
    with pytest.raises(DomainError, match=r"valid script\. 'dock' has the wrong number"):
        robot.tune("dock", YAML)


def test_a_file_in_utf16_is_refused(robot):
    (robot.folder / "wide.xml").write_text(XML, encoding="utf-16")
    with pytest.raises(DomainError, match="Save it as UTF-8"):
        robot.tune("job", "trees: [wide.xml]")


def test_the_command_gives_json_a_report_and_a_diff(robot, db):
    (robot.folder / "domain.yaml").write_text(YAML)
    question = "job", "--domain", "domain.yaml", "--db", db, "--deadline", 30
    answer = commands.json_output("tune", *question)
    assert list(answer) == ["before", "after", "changes"]
    assert answer["changes"] == [{"step": "1.1", "setting": "order", "value": ["suck", "grasp"]}]
    report, diff = commands.output("tune", *question), commands.output("tune", *question, "--diff")
    assert "points to the chance of success within 30 s" in report
    assert report.endswith(diff)
    subprocess.run(["patch", "-p0"], input=diff.encode(), check=True, timeout=30)
    assert commands.json_output("assess", *question) == answer["after"]
    assert "is unknown" in commands.refusal("tune", "fly", "--db", db)
