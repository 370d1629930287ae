"""Solves PDDL problems with Fast Downward, which runs as a separate process."""

import contextlib
import importlib.util
import math
import os
import re
import signal
import subprocess
import sys
import tempfile
from collections import OrderedDict
from collections.abc import Collection, Iterable
from dataclasses import replace
from pathlib import Path

from exec_monitor.common.extras import require_extra
from exec_monitor.domain import DomainError
from exec_monitor.domain.calls import Call, clean_text
from exec_monitor.domain.pddl import Pddl, UnsupportedError
from exec_monitor.domain.pddl.model import PddlFormula

TIME_LIMIT = 10.0
MEMORY_LIMIT = "2G"
_MAX_CACHED = 5_000
_STEP = re.compile(r"^\((.*)\)", re.MULTILINE)
# Fast Downward's exit codes. Our search is complete, so exhausting it also proves "unsolvable".
_UNSOLVABLE, _OUT_OF_MEMORY, _OUT_OF_TIME, _REFUSED = (10, 11, 12), (20, 22), (21, 23, 24), (31, 34)

Plan = tuple[Call, ...]


class NoPlanError(DomainError):
    """The problem is unsolvable, or the search ran out of time or failed."""


class Planner:
    """Finds plans in one PDDL domain. It caches the plans, and the problems that have none."""

    def __init__(self, pddl: Pddl, time_limit: float = TIME_LIMIT) -> None:
        self.searches = 0
        self._pddl, self._time_limit = pddl, time_limit
        self._cache: OrderedDict[object, Plan | None] = OrderedDict()

    @property
    def unsolvable(self) -> str:
        """The message for a problem that has no plan."""
        how = ", one action at a time" * self._pddl.was_durative
        return f"The problem is unsolvable{how}: no plan reaches its goal."

    def plan(
        self,
        facts: Iterable[Call],
        goal: PddlFormula,
        banned: Collection[Call] = (),
        left_out: frozenset[str] = frozenset(),
    ) -> Plan:
        """Returns steps that reach the goal, with no `banned` call and no `left_out` object.

        The plan need not be the shortest. Raises `NoPlanError` if none is found.
        """
        facts = frozenset(f for f in self._pddl.known(facts) if left_out.isdisjoint(f.arguments))
        key = (
            facts,
            goal,
            frozenset(c for c in banned if left_out.isdisjoint(c.arguments)),
            left_out,
        )
        if key not in self._cache:
            self._cache[key] = self._search(*key)
            if len(self._cache) > _MAX_CACHED:
                self._cache.popitem(last=False)
        self._cache.move_to_end(key)
        if (plan := self._cache[key]) is None:
            raise NoPlanError(self.unsolvable)
        return plan

    def _search(
        self,
        facts: frozenset[Call],
        goal: PddlFormula,
        banned: frozenset[Call],
        left_out: frozenset[str],
    ) -> Plan | None:
        objects = {name: kind for name, kind in self._pddl.objects.items() if name not in left_out}
        pddl = replace(self._pddl, objects=objects)
        require_extra("plan")
        self.searches += 1
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            (folder / "domain.pddl").write_text(pddl.domain_text(banned))
            (folder / "problem.pddl").write_text(pddl.problem_text(facts, goal))
            code = self._run(folder)
            if (folder / "sas_plan").exists():
                steps = (text.split() for text in _STEP.findall((folder / "sas_plan").read_text()))
                return tuple(Call(name, tuple(arguments)) for name, *arguments in steps)
            output = clean_text((folder / "output").read_text(errors="replace")[-400:])
        if code in _UNSOLVABLE:
            return None
        if code is None or code in _OUT_OF_TIME or code == -signal.SIGXCPU:
            raise NoPlanError(f"No plan was found in the time limit of {self._time_limit:g} s.")
        if code in _REFUSED:
            raise UnsupportedError(f"The problem is unsupported. Fast Downward says: {output}")
        cause = f"it needed over {MEMORY_LIMIT}B of memory" if code in _OUT_OF_MEMORY else output
        raise NoPlanError(f"Fast Downward failed: {cause}")

    def _run(self, folder: Path) -> int | None:
        """Runs Fast Downward, and returns its exit code, or None if the time is up."""
        package = importlib.util.find_spec("up_fast_downward")
        assert package
        driver = Path(package.origin or "").with_name("downward") / "fast-downward.py"
        # Its own time limit ends it even if this process is killed.
        limits = ["--overall-time-limit", str(math.ceil(self._time_limit) + 2)]
        limits += ["--overall-memory-limit", MEMORY_LIMIT]
        files = [str(folder / name) for name in ("domain.pddl", "problem.pddl")]
        command = [sys.executable, str(driver), *limits, "--alias", "lama-first", *files]
        with (folder / "output").open("w") as output:
            process = subprocess.Popen(
                command, cwd=folder, stdout=output, stderr=output, start_new_session=True
            )
        try:
            return process.wait(self._time_limit)
        except subprocess.TimeoutExpired:
            return None
        finally:
            if process.poll() is None:
                with contextlib.suppress(ProcessLookupError):
                    os.killpg(process.pid, signal.SIGKILL)
                process.wait(self._time_limit + 5)
