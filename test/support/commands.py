"""Runs `exec-monitor` as a user does."""

import json
import subprocess
import sys
import time
from pathlib import Path

EXEC_MONITOR = str(Path(sys.executable).with_name("exec-monitor"))
# Beside other tests, DDS can need more than the default 3 s to show the whole graph.
LISTEN_LONGER = ("--listen", "8")


def run(*arguments, timeout=120, **options):
    command = [EXEC_MONITOR, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=timeout, **options)


def output(*arguments, **options):
    done = run(*arguments, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def json_output(*arguments, **options):
    return json.loads(output(*arguments, "--json", **options))


def refusal(*arguments, **options):
    """The one message of a command that must fail."""
    done = run(*arguments, **options)
    assert done.returncode != 0
    assert done.stdout == ""
    assert "Traceback" not in done.stderr
    return done.stderr


def until(condition, seconds=45):
    """The condition's first true value."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition never held"
        time.sleep(0.01)
    return value


def processes_mentioning(text):
    """The ids of live processes with this text in their command line."""
    found = []
    for file in Path("/proc").glob("[0-9]*/cmdline"):
        try:
            if text.encode() in file.read_bytes():
                found.append(int(file.parent.name))
        except OSError:
            continue
    return found
