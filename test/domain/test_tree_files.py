"""BehaviorTree.CPP files as people have them, and as they go wrong."""

import re

import pytest

from exec_monitor.domain import DomainError, load_domain
from exec_monitor.domain.calls import Call
from exec_monitor.domain.domain_file import load_context
from exec_monitor.domain.grounding import ground
from exec_monitor.domain.reloading import ReloadingDomain


def tree(body, name="Main", before=""):
    return (
        f'<root BTCPP_format="4">{before}\n<BehaviorTree ID="{name}">\n{body}</BehaviorTree></root>'
    )


@pytest.fixture
def write(tmp_path):
    def write(text, name="tree.xml", encoding="utf-8"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text, encoding=encoding)
        return tmp_path / name

    return write


def calls(path, task="Main"):
    ground_task = ground(task, load_domain(path), find_logged=lambda _: None)
    return [str(act.call) for act in ground_task.acts()]


def test_both_spellings_of_a_leaf_name_one_action_and_constant_ports_are_arguments(write):
    body = (
        '<Sequence><Dock/><Action ID="Dock" name="again"/><Move to="hall" path="{p}"/></Sequence>'
    )
    assert calls(write(tree(body))) == ["Dock", "Dock", "Move(hall)"]
    assert load_context(write(tree(body))) == ()


def test_a_subtree_passes_its_constants_and_defaults_to_its_leaves(write):
    text = """<root BTCPP_format="4">
      <BehaviorTree ID="Main"><Sequence>
        <SubTree ID="Go" place="hall"/> <SubTree ID="Go"/> <SubTree ID="Go" place="{found}"/>
        <SubTree ID="Outer" place="lab"/> <SubTree ID="Changes" place="lab"/>
      </Sequence></BehaviorTree>
      <BehaviorTree ID="Go"><Move to="{place}"/></BehaviorTree>
      <BehaviorTree ID="Outer"><SubTree ID="Go" _autoremap="true"/></BehaviorTree>
      <BehaviorTree ID="Changes"><Sequence>
        <Script code="place := 'bay'"/><Move to="{place}"/>
      </Sequence></BehaviorTree>
      <TreeNodesModel>
        <SubTree ID="Go"><input_port name="place" default="home"/></SubTree>
      </TreeNodesModel>
    </root>"""
    assert calls(write(text)) == ["Move(hall)", "Move(home)", "Move", "Move(lab)", "Move"]


def test_in_format_3_only_a_subtree_plus_has_constants(write):
    text = """<root main_tree_to_execute="Main">
      <BehaviorTree ID="Main"><SequenceStar>
        <SubTree ID="Go" place="key"/><SubTreePlus ID="Go" place="hall"/>
        <RetryUntilSuccesful num_attempts="2"><Condition ID="IsThere"/></RetryUntilSuccesful>
      </SequenceStar></BehaviorTree>
      <BehaviorTree ID="Go"><Move to="{place}"/></BehaviorTree>
    </root>"""
    assert calls(write(text)) == ["Move", "Move(hall)", "IsThere"]


def test_includes_are_relative_to_their_file_or_package_and_may_form_a_cycle(write, monkeypatch):
    includes = '<include path="parts/a.xml"/><include ros_pkg="arm" path="c.xml"/>'
    body = '<Sequence><SubTree ID="A"/><SubTree ID="B"/><SubTree ID="C"/></Sequence>'
    main = write(tree(body, before=includes))
    write(tree("<First/>", "A", '<include path="b.xml"/>'), "parts/a.xml")
    write(tree("<Second/>", "B", '<include path="../tree.xml"/>'), "parts/b.xml")
    (main.parent / "share").mkdir()
    write(tree("<Third/>", "C"), "share/arm/c.xml")
    assert calls(main) == ["First", "Second", "C"]
    monkeypatch.setenv("AMENT_PREFIX_PATH", f"/nowhere:{main.parent}")
    assert calls(main) == ["First", "Second", "Third"]


def test_a_running_node_finds_an_include_that_was_missing(write):
    domain = ReloadingDomain(
        str(write(tree('<SubTree ID="A"/>', before='<include path="a.xml"/>')))
    )
    assert list(domain.current().scripts) == ["Main"]
    write(tree("<First/>", "A"), "a.xml")
    assert sorted(domain.current().scripts) == ["A", "Main"]


def test_trees_and_scripts_of_a_domain_file_call_each_other(write):
    write(tree('<Sequence><SubTree ID="Pick up"/><greet who="Ada"/></Sequence>'), "trees/main.xml")
    write(tree("<Grasp/>", "Pick up"), "trees/pick.xml")
    domain = """
      trees: [trees]
      actions: {say: {parameters: [who]}}
      scripts:
        greet: {parameters: [who], steps: [say(who)]}
        shift: {steps: [Main, Pick up]}
    """
    assert calls(write(domain, "domain.yaml"), "shift") == ["Grasp", "say(Ada)", "Grasp"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_what_the_engines_parser_lets_pass_is_read(write, encoding):
    body = '<!-- a -- b -->\n<Move to="café &amp; bar" _skipIf="a < 1 && b"/>'
    text = '\n<?xml version="1.0" encoding="UTF-8"?>\n' + tree(body)
    assert calls(write(text, encoding=encoding)) == ["Move(café & bar)"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", ":1: The file is empty"),
        ("<launch/>", ":1: This is no BehaviorTree.CPP file"),
        ("<root/>", "has no <BehaviorTree>"),
        ('<root BTCPP_format="5"/>', "reads formats 3 and 4, and not '5'"),
        (tree("<Sequence>\n<A/>"), ":4: This is not XML: mismatched tag"),
        (tree(""), ":2: The tree 'Main' has 0 nodes at its top"),
        (tree("<Action/>"), ":3: <Action> has no ID"),
        (tree("<Sequence/>"), ":3: Sequence has 0 nodes inside it. Give it 1 or more."),
        (tree("<Inverter><A/><B/></Inverter>"), "Inverter has 2 nodes inside it. Give it 1."),
        (tree('<Action ID="A"><B/></Action>'), "Give it none."),
        (tree("<Repeat><A/></Repeat>"), "Repeat has no 'num_cycles'"),
        (tree('<Repeat num_cycles="2.5"><A/></Repeat>'), "Give a whole number"),
        (tree('<Timeout msec="soon"><A/></Timeout>'), "msec='soon'. Give a number from 0 up"),
        (tree('<Sleep msec="inf"/>'), "msec='inf'"),
        (tree('<Parallel success_count="3"><A/><B/></Parallel>'), "waits for 3 of its 2"),
        (tree('<SubTree ID="Main"/>'), ":3: A script calls itself: Main -> Main"),
        (tree("<Inverter>" * 70 + "<A/>" + "</Inverter>" * 70), "or 60 levels"),
        (tree("<Sequence>" + '<A b=""/>' * 100_000 + "</Sequence>"), "over 200,000 values"),
        (tree("<A/>" + " " * 4_000_000), "over 4,000,000 bytes"),
    ],
    ids=lambda value: value[:30],
)
def test_a_fault_is_named_with_its_line(write, text, message):
    with pytest.raises(DomainError, match=re.escape(message)):
        load_domain(write(text))


@pytest.mark.parametrize(
    "doctype",
    ['[<!ENTITY a "aaaa"><!ENTITY e "&a;&a;">]', '[<!ENTITY e SYSTEM "{}">]', 'SYSTEM "{}"'],
)
def test_no_entity_is_expanded_or_fetched(write, doctype):
    secret = write("secret", "secret.txt").as_uri()
    with pytest.raises(DomainError, match="never expanded"):
        load_domain(write(f"<!DOCTYPE root {doctype.format(secret)}>" + tree('<Say text="&e;"/>')))


def test_two_listed_files_may_not_give_one_id(write):
    write(tree("<A/>"), "a.xml")
    write(tree("<B/>"), "b.xml")
    with pytest.raises(DomainError, match=r"b.xml:3: There is also a tree 'Main' in .*a.xml:3"):
        load_domain(write("trees: [a.xml, b.xml, a.xml]", "domain.yaml"))


def test_subtrees_that_multiply_meet_the_limit_on_steps(write):
    trees = (
        f'<BehaviorTree ID="T{n}"><Sequence>{f"<T{n + 1}/>" * 10}</Sequence></BehaviorTree>'
        for n in range(9)
    )
    with pytest.raises(DomainError, match="over 10,000 steps"):
        calls(write(f"<root>{''.join(trees)}</root>"), "T0")


def test_every_public_tree_loads(real_data):
    paths = sorted((real_data / "trees").rglob("*.xml"))
    assert paths
    for path in paths:
        for name in load_domain(path).scripts:
            assert calls(path, str(Call(name))), path
