"""Reading domain files, and expanding their scripts."""

from pathlib import Path

import pytest
from support.records import ROOT

from exec_monitor.domain import Domain, DomainError, load_domain
from exec_monitor.domain.calls import Call
from exec_monitor.domain.grounding import ground
from exec_monitor.domain.scripts import Script

FETCHIT = ROOT / "exec_monitor/demo/fetchit.yaml"
INVALID = sorted(Path(__file__).with_name("invalid").glob("*.yaml"))


@pytest.mark.parametrize("path", INVALID, ids=lambda path: path.stem)
def test_an_error_gives_file_line_and_fix(path):
    expected = path.read_text().splitlines()[0].removeprefix("# ")
    with pytest.raises(DomainError) as error:
        load_domain(path)
    assert str(error.value).startswith(f"{path}:{expected}")


def test_nested_scripts_expand_with_their_arguments():
    steps = [
        act.site for act in ground("assemble(caddy); open_gripper", load_domain(FETCHIT)).acts()
    ]
    assert len(steps) == 6 * 4 + 1 + 1
    assert (str(steps[14].call), steps[14].position) == ("carry(large_gear, caddy)", (1, 4, 3))
    assert list(map(str, steps[14].within)) == ["assemble(caddy)", "fetch(large_gear, caddy)"]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_files_from_windows_read_the_same(tmp_path, encoding):
    path = tmp_path / "domain.yaml"
    path.write_text(FETCHIT.read_text(), encoding=encoding, newline="\r\n")
    assert load_domain(path) == load_domain(FETCHIT)


def test_words_that_yaml_takes_for_booleans_stay_names(tmp_path):
    path = tmp_path / "domain.yaml"
    path.write_text("actions: {on: {parameters: [no, 007]}}")
    assert load_domain(path).actions["on"].parameters == ("no", "007")


def test_a_steps_numbers_may_be_in_quotes(tmp_path):
    text = """scripts: {job: {steps: {
      repeat: {parallel: [{wait: '2.5'}], successes: '1'}, times: '3', timeout: '9'}}}"""
    (tmp_path / "quoted.yaml").write_text(text)
    (tmp_path / "plain.yaml").write_text(text.replace("'", ""))
    assert load_domain(tmp_path / "quoted.yaml") == load_domain(tmp_path / "plain.yaml")


def test_unreadable_files_are_named(tmp_path):
    path = tmp_path / "domain.yaml"
    with pytest.raises(DomainError, match=r"domain.yaml: Cannot read the file: No such"):
        load_domain(path)
    path.write_bytes("actions:\n  café:\n".encode("cp1252"))
    with pytest.raises(DomainError, match=r"domain.yaml:2: Not UTF-8"):
        load_domain(path)


def test_a_task_that_expands_without_bound_is_refused():
    scripts = {f"s{n}": Script(f"s{n}", (), (Call(f"s{n + 1}"),) * 2) for n in range(30)}
    with pytest.raises(DomainError, match="over 10,000 steps"):
        ground("s0", Domain({}, scripts))
