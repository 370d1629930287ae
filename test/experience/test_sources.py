import re
import shlex
import subprocess
import sys

import pytest
from support.records import ROOT
from typer.testing import CliRunner

from exec_monitor.cli import app
from exec_monitor.experience import Attempt, ExperienceError, Store, sources
from exec_monitor.experience.sources import SourceOptions, read_attempts

PAGE = dict(re.findall(r"```(\w+)\n(.*?)```", (ROOT / "docs/add-a-source.md").read_text(), re.S))


@pytest.fixture
def add_source(tmp_path, monkeypatch):
    """Puts a file where the package finds it, and leaves the checkout as it is."""
    folder = tmp_path / "sources"
    folder.mkdir()
    monkeypatch.setattr(sources, "__path__", [*sources.__path__, str(folder)])
    monkeypatch.chdir(tmp_path)
    (tmp_path / "monday.dock").write_text(PAGE["text"])
    yield lambda name, code=PAGE["python"]: (folder / f"{name}.py").write_text(code)
    for file in folder.glob("*.py"):
        sys.modules.pop(f"{sources.__name__}.{file.stem}", None)


def read(path, notes=None):
    return list(read_attempts(path, SourceOptions(), ([] if notes is None else notes).append))


def test_the_source_in_the_manual_works_as_one_new_file(add_source):
    add_source("dock_log")
    command, _, output = PAGE["console"].partition("\n")
    arguments = shlex.split(command)[2:]
    assert CliRunner().invoke(app, arguments).stdout == output
    assert "Added 0 attempts; 3 already" in CliRunner().invoke(app, arguments).stdout
    with Store("scratch.db") as store:
        assert [(a.outcome, a.duration, a.error_code) for a in store.attempts()] == [
            ("succeeded", 12.5, ""),
            ("failed", 31.0, "NO_CONTACT"),
            ("succeeded", 11.0, ""),
        ]
    backtest = CliRunner().invoke(app, ["backtest", "--db", "scratch.db", "--json"])
    assert '"attempts": 3' in backtest.stdout


@pytest.mark.parametrize(
    ("content", "message"),
    [(b"1 2 OK\n3 OK\n", "monday.dock:2: Write a start"), (b"\xff", "monday.dock: Cannot read")],
)
def test_a_bad_log_of_a_new_source_is_named(add_source, tmp_path, content, message):
    add_source("dock_log")
    (tmp_path / "monday.dock").write_bytes(content)
    with pytest.raises(ExperienceError, match=message):
        read(tmp_path / "monday.dock")


def test_every_source_that_recognises_a_log_reads_it(add_source, tmp_path):
    add_source("dock_log")
    add_source("undock_log", PAGE["python"].replace('"dock', '"undock'))
    notes = []
    actions = [attempt.action for attempt in read(tmp_path / "monday.dock", notes)]
    assert actions == ["dock"] * 3 + ["undock"] * 3
    assert notes[0] == "Several sources read this log: dock_log, undock_log."


def test_a_new_source_may_read_folders_and_other_folders_are_refused_as_bags(add_source, tmp_path):
    add_source("dock_log", PAGE["python"].replace("path.open", "(path / 'log').open"))
    (tmp_path / "week.dock").mkdir()
    (tmp_path / "week.dock/log").write_text(PAGE["text"])
    assert len(read(tmp_path / "week.dock")) == 3
    with pytest.raises(ExperienceError, match=r"no \.mcap or \.db3 file in this folder"):
        read(tmp_path)


def test_the_command_line_starts_without_loading_a_source():
    code = "import sys, exec_monitor.cli; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "exec_monitor.cli.logs" in loaded
    assert not [name for name in loaded if "experience.sources." in name or name == "rosbags"]


@pytest.mark.parametrize("fields", [{"arguments": ["lab"]}, {"context": {"battery": 0.4}}])
def test_a_field_of_the_wrong_type_is_named(fields):
    with pytest.raises(ExperienceError, match=f"{next(iter(fields))} must map names to text"):
        Attempt(action="open", outcome="failed", start=1.0, **fields)
