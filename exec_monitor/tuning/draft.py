"""Holds the text of a task's files, and gives the domain and the diff that new settings make."""

import codecs
import os
from collections import defaultdict
from functools import cache
from itertools import count
from pathlib import Path

from exec_monitor.domain import Domain, DomainError, load_domain
from exec_monitor.domain.calls import parse_task
from exec_monitor.domain.trees.nodes import TreeNode
from exec_monitor.domain.yaml_file import drafted, read_text
from exec_monitor.tuning.edits import Edit, edited, unified_diff
from exec_monitor.tuning.tree_steps import TreeSteps
from exec_monitor.tuning.written_step import Choices, WrittenStep
from exec_monitor.tuning.yaml_steps import YamlSteps, with_script

NEW_SCRIPT = "tuned"


class Draft:
    """Edits a task's files in memory, and never on disk.

    A task that calls actions itself has no text to hold their settings. It is then written as a new
    script: in the domain file if that is YAML, or else in a new file. `task` is that script's name.
    """

    def __init__(self, task: str, path: Path | None, domain: Domain) -> None:
        self.task, self.has_new_script = task, False
        self._path = path.expanduser() if path else _unused_path()
        self._texts: dict[Path, str] = {} if path else {self._path: ""}
        self._is_new_file = path is None
        self._yaml_steps = cache(lambda: YamlSteps(self._path, self._text(self._path)))
        self._tree_steps = cache(lambda file: TreeSteps(file, self._text(file)))
        calls = parse_task(task)
        is_yaml = self._path.suffix.lower() not in (".xml", ".btproj", ".pddl")
        if is_yaml and any(call.name not in domain.scripts for call in calls):
            taken = {*domain.scripts, *domain.actions, *(call.name for call in calls)}
            names = (NEW_SCRIPT + f"_{n}" * (n > 1) for n in count(1))
            self.task, self.has_new_script = next(x for x in names if x not in taken), True
            undeclared = {
                call.name: [f"argument{n + 1}" for n in range(len(call.arguments))]
                for call in calls
                if call.name not in domain.scripts and call.name not in domain.actions
            }
            text = with_script(self._text(self._path), self.task, calls, undeclared)
            self._texts[self._path] = text
        try:
            self._domain = self.domain({})
        except DomainError as error:
            reason = str(error).partition(f"{self._path}:")[2].partition(" ")[2] or error
            raise DomainError(f"To be tuned, the task must be a valid script. {reason}") from None

    def steps_of(self, script: str) -> list[WrittenStep]:
        """Returns the steps of a script or a tree that can be rewritten."""
        if isinstance(top := self._domain.scripts[script].steps[0], TreeNode):
            return list(self._tree_steps(Path(top.where.rpartition(":")[0])).of_tree(script, top))
        return list(self._yaml_steps().of_script(script))

    def domain(self, choices: Choices) -> Domain:
        """Loads the domain as its files would be with these settings."""
        with drafted(self._edited(choices)):
            return load_domain(self._path)

    def diff(self, choices: Choices) -> str:
        """Returns the unified diff from the files on disk to those with these settings.

        Its paths are relative, unless a file is outside the working folder.
        """
        texts = self._edited(choices)
        if self._is_new_file:
            return unified_diff(str(self._path), None, texts[self._path])
        # `patch` follows no link, and refuses a name with `..` in it.
        changed = {path.resolve(): new for path, new in texts.items() if new != read_text(path)}
        are_here = all(path.is_relative_to(Path.cwd()) for path in changed)
        diffs = []
        for path, new in changed.items():
            name, mark = os.path.relpath(path) if are_here else str(path), _byte_order_mark(path)
            diffs.append(unified_diff(name, mark + read_text(path), mark + new))
        return "".join(diffs)

    def _text(self, path: Path) -> str:
        if path not in self._texts:
            self._texts[path] = read_text(path)
        return self._texts[path]

    def _edited(self, choices: Choices) -> dict[Path, str]:
        edits: dict[Path, list[Edit]] = defaultdict(list)
        for step, settings in choices.items():
            edits[step.file] += step.rewrite(settings) if settings.given() else []
        return {path: edited(text, edits[path]) for path, text in self._texts.items()}


def _unused_path() -> Path:
    paths = (Path(NEW_SCRIPT + f"_{n}" * (n > 1) + ".yaml") for n in count(1))
    return next(path for path in paths if not os.path.lexists(path))


def _byte_order_mark(path: Path) -> str:
    with path.open("rb") as file:
        start = file.read(3)
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        raise DomainError(f"{path}: A diff cannot change a file in UTF-16. Save it as UTF-8.")
    return "\ufeff" * (start == codecs.BOM_UTF8)
