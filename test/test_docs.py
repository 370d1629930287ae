"""The manual says what the code does."""

import importlib
import json
import re
import shlex
import shutil

import numpy as np
import pytest
import yaml
from compatibility.surface import documented_interfaces
from support import ros1_bags
from support.bags import status, write_mcap
from support.nodes import NODES
from support.records import ROOT, attempts
from typer.testing import CliRunner

from exec_monitor.cli import app
from exec_monitor.demo.warehouse import DOMAIN
from exec_monitor.domain import load_domain
from exec_monitor.experience import Store
from exec_monitor.experience.csv_log import CsvOptions, read_csv
from exec_monitor.experience.rules import Rules
from exec_monitor.experience.urls import is_url
from exec_monitor.ros.action_client.goal_messages import build_message
from fixtures import pressing

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def examples(language):
    pattern = re.compile(rf"^```{language}\n(.*?)^```", re.DOTALL | re.MULTILINE)
    return [text for page in PAGES for text in pattern.findall(page.read_text())]


@pytest.mark.parametrize("text", examples("yaml"), ids=lambda text: text.split()[1])
def test_yaml_examples_load(tmp_path, text):
    path = tmp_path / text.split()[1]
    path.write_text(text)
    for file in DOMAIN.parent.glob("*.pddl"):
        shutil.copy(file, tmp_path)
    for tree in examples("xml"):
        (tmp_path / tree.split()[1]).write_text(tree)
    assert {"rules.yaml": Rules, "domain.yaml": load_domain}[path.name](path)


def test_the_csv_example_imports(tmp_path):
    (tmp_path / "log.csv").write_text(examples("csv")[0])
    read = read_csv(tmp_path / "log.csv", options=CsvOptions(), robot="", note=print)
    assert [attempt.duration for attempt in read] == [12.5, 31.0]


def test_the_parameter_table_and_the_shipped_file_match_the_nodes():
    rows = [
        f"| `{node}` | `{name}` | `{json.dumps(default)}` | {description} |"
        for node, kind in NODES.items()
        for name, (default, description, _) in kind.PARAMETERS.items()
    ]
    assert "|---|\n" + "\n".join(rows) + "\n\n" in (ROOT / "docs/nodes.md").read_text()
    assert yaml.safe_load((ROOT / "config/monitor.yaml").read_text()) == {
        f"/**/{node}": {"ros__parameters": {k: p.default for k, p in kind.PARAMETERS.items()}}
        for node, kind in NODES.items()
    }


def test_every_command_and_service_is_listed():
    listed = re.findall(r"^\| `([\w-]+)", (ROOT / "docs/command-line.md").read_text(), re.MULTILINE)
    assert set(listed) == {each.name for each in (*app.registered_commands, *app.registered_groups)}
    nodes_page = (ROOT / "docs/nodes.md").read_text()
    assert all(f"../srv/{path.name}" in nodes_page for path in (ROOT / "srv").iterdir())


def test_the_picture_shows_every_node_and_interface():
    names = {part.rpartition("/")[2] for row in documented_interfaces() for part in row[:2]}
    assert names <= set(re.findall(r"\w+", (ROOT / "docs/nodes.svg").read_text()))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#:]*)#?([^):]*)\)", page.read_text()):
        linked = page.parent / target if target else page
        assert linked.exists()
        assert not anchor or f"# {anchor.replace('-', ' ')}\n" in linked.read_text().lower()


def shell_lines(program):
    lines = (
        shlex.split(line, comments=True) for text in examples("sh") for line in text.splitlines()
    )
    return list(dict.fromkeys(tuple(words[1:]) for words in lines if words[:1] == [program]))


@pytest.fixture(scope="module")
def workspace(tmp_path_factory):
    """A folder with the files that the manual's commands name, and a default store."""
    folder = tmp_path_factory.mktemp("workspace")
    with Store(folder / "exec_monitor/experience.db", create=True) as store:
        for action in (
            "undock",
            "undock_robot",
            "navigate_to_pose",
            "dock",
            "dock_robot",
            "pick_up",
        ):
            store.add(attempts(action, "sssf" * 5, robot="robot7", context={"battery": "1"}))
    (folder / "examples").symlink_to(ROOT / "examples")
    (folder / "log.csv").write_text(examples("csv")[0])
    (folder / "monday_bag").mkdir()
    for bag in ("monday_bag/0.mcap", "tuesday.mcap"):
        write_mcap(folder / bag, [status(1, (1, 1, 2)), status(3, (1, 1, 4))])
    server = ros1_bags.Server()
    server.run(1, 3, "goal", ros1_bags.SUCCEEDED)
    for part, messages in enumerate((server.messages[:2], server.messages[2:])):
        ros1_bags.write_ros1(folder / f"patrol_{part}.bag", messages)
    rows = ["file,outcome"]
    for each in pressing.examples(20, 2.0, 25.0):
        table = np.column_stack([each.signal.times, each.signal.values])
        np.savetxt(folder / each.name, table, delimiter=",", header="time,fx,fy,fz,tx,ty,tz")
        rows.append(f"{each.name},{'failed' if each.has_failed else 'ok'}")
    for name in ("attempts.csv", "new_attempts.csv"):
        (folder / name).write_text("\n".join(rows))
    shutil.copytree(ROOT / "test/compatibility/domain-v1", folder, dirs_exist_ok=True)
    return folder


def test_the_manuals_commands_run(workspace, url, monkeypatch):
    monkeypatch.chdir(workspace)
    monkeypatch.setenv("XDG_DATA_HOME", str(workspace))
    for words in sorted(shell_lines("exec-monitor"), key=lambda words: words[0] != "sync"):
        arguments = [url if is_url(word) else word for word in words]
        # These need a robot or a person, and have tests of their own.
        more = {name: ["--help"] for name in ("doctor", "dashboard", "run")}
        more["train-goals"] = ["--pairs", "64"]
        more["check"] = ["--domain", str(DOMAIN)]  # The workspace's cannot be run.
        result = CliRunner().invoke(app, arguments + more.get(words[0], []), catch_exceptions=False)
        assert result.exit_code == 0, (words, result.output)


@pytest.mark.parametrize("words", shell_lines("ros2"), ids=lambda words: " ".join(words[:3]))
def test_the_manuals_ros_commands_name_what_exists(words):
    verb, *rest = (word for word in words if not word.startswith("--"))
    if verb == "launch":
        assert (ROOT / "launch" / rest[1]).is_file()
    elif verb != "bag":
        _, name, kind, request = rest
        _, folder, short = kind.split("/")
        assert (name[1:], f"{folder}/{short}") in {row[1:] for row in documented_interfaces()}
        definition = getattr(importlib.import_module(f"exec_monitor.{folder}"), short)
        message = getattr(
            definition, {"srv": "Request", "action": "Goal"}.get(folder, ""), definition
        )
        assert build_message(message, yaml.safe_load(request)) != message()
