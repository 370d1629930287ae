"""The manual says what the code does."""

import json
import re
import shutil

import pytest
import yaml
from support.nodes import NODES
from support.records import ROOT

from exec_monitor.cli import app
from exec_monitor.demo.warehouse import DOMAIN
from exec_monitor.domain import load_domain
from exec_monitor.experience.csv_log import CsvOptions, read_csv
from exec_monitor.experience.rules import Rules

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples(language):
    pattern = re.compile(rf"^```{language}\n(.*?)^```", re.DOTALL | re.MULTILINE)
    return [text for page in PAGES for text in pattern.findall(page.read_text())]


@pytest.mark.parametrize("text", examples("yaml"), ids=lambda text: text.split()[1])
def test_yaml_examples_load(tmp_path, text):
    path = tmp_path / text.split()[1]
    path.write_text(text)
    for file in DOMAIN.parent.glob("*.pddl"):
        shutil.copy(file, tmp_path)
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


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#:]*)#?([^):]*)\)", page.read_text()):
        linked = page.parent / target if target else page
        assert linked.exists()
        assert not anchor or f"# {anchor.replace('-', ' ')}\n" in linked.read_text().lower()
