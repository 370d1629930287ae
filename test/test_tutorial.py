"""Follows docs/tutorial.md as a user would, and compares the output with what the page shows."""

import re
import shutil
import signal
import subprocess
import time
from pathlib import Path
from typing import NamedTuple

import pytest
from support.commands import EXEC_MONITOR
from support.records import ROOT

PAGE = (ROOT / "docs/tutorial.md").read_text()
SHOWN_CHECKOUT = "/home/you/exec_monitor"
WAIT_SECONDS = 60
# These keep running, each in a terminal of its own. Starting one again replaces it.
KEEP_RUNNING = "python -m exec_monitor.sim.", "exec-monitor up"
# These move the robot, so they run once. Any other only reads, and may be repeated.
MOVE_THE_ROBOT = "python robot_program.py", "exec-monitor run "

# Times vary freely: clock times, ROS's log stamps, and durations.
TIME = re.compile(
    r"\d{4}-\d\d-\d\d \d\d:\d\d:\d\d[+-]\d\d:\d\d|\[\d+\.\d{9}\]|\d+(?:\.\d+)? (?:s|min)\b"
)
# Chances vary a little, because the models weigh how long ago each failure was.
CHANCE = re.compile(r"\d+(?:\.\d+)?(?=%)|(?<=\+)\d+\.\d|(?<=± )\d+\.\d")
CHANCE_TOLERANCE = 10
# `run` prints this only where the computer is so busy that the task is slow to start.
SLOW_START = re.compile(r" *[\d.]+ s  Not begun: .*\n")


class Command(NamedTuple):
    line: str
    output: str


class File(NamedTuple):
    name: str
    text: str


def read_page():
    """Returns the page's commands and files, in order."""
    steps = []
    for language, text in re.findall(r"^```(\w+)\n(.*?)^```", PAGE, re.DOTALL | re.MULTILINE):
        if language == "yaml":
            steps.append(File(text.split()[1], text))
        else:
            assert (language, text[:2]) == ("console", "$ ")
            for part in re.split(r"^\$ ", text, flags=re.MULTILINE)[1:]:
                steps.append(Command(*part.split("\n", 1)))
    return steps


def without_layout(text):
    """Removes times, and the spaces and rules whose width depends on them."""
    lines = (" ".join(line.split()) for line in TIME.sub("TIME", text).splitlines())
    return "".join(re.sub("─+", "─", line) + "\n" for line in lines)


def matches(shown, printed):
    """Whether the output is as shown. In `shown`, a line of `...` stands for any lines."""
    shown = without_layout(shown)
    words = (
        re.escape(part).replace(r"\.\.\." + "\\\n", r"(?:.*\n)*") for part in CHANCE.split(shown)
    )
    found = re.fullmatch(r"([\d.]+)".join(words), without_layout(SLOW_START.sub("", printed)))
    return bool(found) and all(
        abs(float(expected) - float(actual)) <= CHANCE_TOLERANCE
        for expected, actual in zip(CHANCE.findall(shown), found.groups(), strict=True)
    )


class Terminals:
    """Runs commands in a copy of the tutorial's folder, each after the page's set-up lines."""

    def __init__(self, checkout, setup):
        self._checkout, self._setup, self._running = checkout, setup, {}
        self.folder = checkout / "examples/tutorial"
        self.folder.mkdir(parents=True)
        shutil.copy(ROOT / "examples/tutorial/robot_program.py", self.folder)
        # The tests' own environment stands in for the checkout's.
        activate = checkout / ".venv/bin/activate"
        activate.parent.mkdir(parents=True)
        activate.write_text(f'export PATH="{Path(EXEC_MONITOR).parent}:$PATH"')

    def run(self, line):
        """Runs a command to its end. Returns its exit status and its output."""
        done = subprocess.run(
            **self._options(line), stdout=subprocess.PIPE, text=True, timeout=WAIT_SECONDS
        )
        return done.returncode, self._as_shown(done.stdout)

    def start(self, terminal, line):
        """Starts a command that keeps running. Returns a function that reads its output so far."""
        self.stop(terminal)
        output = self._checkout / f"{terminal}.txt"
        with output.open("w") as file:
            self._running[terminal] = subprocess.Popen(**self._options(line), stdout=file)
        return lambda: self._as_shown(output.read_text())

    def stop(self, terminal):
        """Presses Ctrl-C in a terminal."""
        if process := self._running.pop(terminal, None):
            process.send_signal(signal.SIGINT)
            try:
                assert process.wait(WAIT_SECONDS) == 0
            finally:
                process.kill()

    def close(self):
        for process in self._running.values():
            process.kill()  # The nodes end with their parent.
            process.wait(WAIT_SECONDS)

    def _options(self, line):
        return {
            "args": ["bash", "-ec", "\n".join([*self._setup, f"exec {line}"])],
            "cwd": self._checkout,
            "stdin": subprocess.DEVNULL,
            "stderr": subprocess.STDOUT,
        }

    def _as_shown(self, text):
        return text.replace(str(self._checkout), SHOWN_CHECKOUT)


def wait_for_output(command, read):
    """Reads until the output is as shown, since nodes take time to start and to store."""
    deadline = time.monotonic() + WAIT_SECONDS
    while not matches(command.output, printed := read()):
        assert time.monotonic() < deadline, f"$ {command.line}\n{printed}"
        time.sleep(0.1)


def follow(step, terminals):
    if isinstance(step, File):
        (terminals.folder / step.name).write_text(step.text)
    elif terminal := next((start for start in KEEP_RUNNING if step.line.startswith(start)), None):
        wait_for_output(step, terminals.start(terminal, step.line))
    elif step.line.startswith(MOVE_THE_ROBOT):
        status, printed = terminals.run(step.line)
        assert matches(step.output, printed), f"$ {step.line}\n{printed}"
        assert status == ("The task failed" in step.output)
    else:
        wait_for_output(step, lambda: terminals.run(step.line)[1])


def test_the_tutorial_prints_what_it_shows(tmp_path):
    steps = read_page()
    first = next(n for n, step in enumerate(steps) if step.line.startswith(KEEP_RUNNING))
    setup = [step.line for step in steps[:first]]
    assert any("ROS_AUTOMATIC_DISCOVERY_RANGE=LOCALHOST" in line for line in setup)
    terminals = Terminals(tmp_path, setup)
    try:
        for step in steps[first:]:
            follow(step, terminals)
        for terminal in reversed(KEEP_RUNNING):
            terminals.stop(terminal)
    finally:
        terminals.close()


@pytest.mark.parametrize(
    ("printed", "is_match"),
    [
        ("Starting\nFrom 64 attempts: 54% in 85 s.\n", True),
        ("From 64 attempts:  57% in 3.1 min.\n", True),
        ("From 63 attempts: 54% in 85 s.\n", False),
        ("From 64 goals: 54% in 85 s.\n", False),
        ("From 64 attempts: 30% in 85 s.\n", False),
        ("From 64 attempts: 54% in 85 s.\nNote: more.\n", False),
    ],
)
def test_only_times_and_chances_may_differ_from_the_page(printed, is_match):
    assert matches("...\nFrom 64 attempts: 54% in 85 s.\n", printed) == is_match
