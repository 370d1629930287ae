"""Starts nodes as child processes, where `ros2 launch` is not at hand."""

import ctypes
import json
import signal
import subprocess
import sys
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import IO

NODES = (
    "experience_logger",
    "assessor",
    "plan_monitor",
    "ft_classifier",
    "world_state",
    "perception",
    "recovery",
    "executor",
)
COMPOSED_NODES = ("composed", *NODES[3:])
STOP_SECONDS = 10.0
_PR_SET_PDEATHSIG = 1


class Processes:
    """Child processes that end when the `with` block does, or when this process dies."""

    def __init__(self, output: IO[str] | None = None) -> None:
        self._output = output
        self._folder = tempfile.TemporaryDirectory()
        self._children: dict[str, subprocess.Popen[bytes]] = {}

    def __enter__(self) -> "Processes":
        return self

    def __exit__(self, *_: object) -> None:
        for child in self._children.values():
            child.terminate()
        for child in self._children.values():
            try:
                child.wait(STOP_SECONDS)
            except subprocess.TimeoutExpired:
                child.kill()
                child.wait(STOP_SECONDS)
        self._folder.cleanup()

    def start(self, module: str, arguments: Sequence[str] = ()) -> None:
        """Runs a Python module."""
        self._children[module.rpartition(".")[2]] = subprocess.Popen(
            [sys.executable, "-m", module, *arguments],
            stdin=subprocess.DEVNULL,
            stdout=self._output,
            stderr=self._output,
            # Ctrl-C comes to us alone, and we pass it on.
            start_new_session=True,
            preexec_fn=_end_with_parent if sys.platform == "linux" else None,
        )

    def start_nodes(
        self,
        parameters: Mapping[str, str | bool],
        *,
        namespace: str = "",
        params_file: Path | None = None,
        nodes: Sequence[str] = NODES,
    ) -> None:
        """Runs the monitor's nodes. `parameters` override the file."""
        namespace = "/" + namespace.strip("/")
        own_file = Path(self._folder.name, "parameters.yaml")
        sections = {f"{namespace.rstrip('/')}/{n}": {"ros__parameters": parameters} for n in NODES}
        own_file.write_text(json.dumps(sections, ensure_ascii=False), encoding="utf-8")
        arguments = ["--ros-args", "-r", f"__ns:={namespace}"]
        for file in filter(None, (params_file, parameters and own_file)):
            arguments += ["--params-file", str(file)]
        for node in nodes:
            self.start(f"exec_monitor.nodes.{node}", arguments)

    def pid(self, name: str) -> int:
        """A child's process id, by the last part of its module's name."""
        return self._children[name].pid

    def ended(self) -> dict[str, int]:
        """The exit status of each child that is no longer running."""
        statuses = {name: child.poll() for name, child in self._children.items()}
        return {name: status for name, status in statuses.items() if status is not None}


def _end_with_parent() -> None:
    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGTERM)
