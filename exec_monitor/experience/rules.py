"""Decides which actions are logged, and how a goal's status and result give its outcome."""

from collections.abc import Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field

from exec_monitor.domain.calls import clean_text
from exec_monitor.domain.comparison import Comparison, OneOrMany
from exec_monitor.domain.yaml_file import Section, YamlFile
from exec_monitor.experience.attempt import MAX_TEXT, Outcome
from exec_monitor.experience.error_names import constant_name
from exec_monitor.experience.fields import read_field
from exec_monitor.experience.observed_goal import ObservedGoal, Successor
from exec_monitor.experience.protocol import GoalState

BUILT_IN_RULES = Path(__file__).with_name("built_in_rules.yaml")

# Their steps are logged; logging the whole too would count each failure twice.
_OWN_ACTIONS = ["*exec_monitor/execute_task", "*exec_monitor/search"]

_Status = Literal["succeeded", "aborted", "cancelled", "replaced"]
_STATUSES: dict[GoalState | None, _Status] = {
    GoalState.SUCCEEDED: "succeeded",
    GoalState.ABORTED: "aborted",
    GoalState.CANCELED: "cancelled",
}
_Patterns = Annotated[list[str], OneOrMany]


class _OutcomeRule(Section):
    status: Annotated[list[_Status], OneOrMany] | None = None
    result: dict[str, Comparison] = Field(default_factory=dict)
    outcome: Outcome

    def applies(self, status: _Status, result: object) -> bool:
        return (self.status is None or status in self.status) and all(
            comparison.holds(read_field(result, path)) for path, comparison in self.result.items()
        )


class _ActionRules(Section):
    name: _Patterns = Field(default_factory=lambda: ["*"])
    type: _Patterns = Field(default_factory=lambda: ["*"])
    preempts: bool | None = None
    error_code: str | None = None
    error_msg: str | None = None
    error_names: dict[int, str] = Field(default_factory=dict)
    outcomes: list[_OutcomeRule] = Field(default_factory=list)


class _RulesFile(Section):
    include: _Patterns = Field(default_factory=lambda: ["*"])
    exclude: _Patterns = Field(default_factory=list)
    built_in: bool = True
    actions: list[_ActionRules] = Field(default_factory=list)


@dataclass(frozen=True)
class ActionName:
    """An action's full name, seen from the namespace of a monitor."""

    full: str
    namespace: str = "/"

    @property
    def logged(self) -> str:
        """The name in the log. Inside the namespace it is relative, so that robots share names."""
        return self.full.removeprefix(self.namespace.rstrip("/") + "/")

    def matches(self, patterns: list[str]) -> bool:
        """Matches shell patterns to the logged name, or to the full one if they start with /."""
        return any(
            fnmatchcase(self.full if pattern.startswith("/") else self.logged, pattern)
            for pattern in patterns
        )


@dataclass(frozen=True)
class ClassifiedOutcome:
    """The outcome and the error that the rules give an ended goal."""

    outcome: Outcome
    error_code: str = ""
    error_msg: str = ""
    error_name: str = ""


class Rules:
    """The outcome rules: those of the user's file, if any, followed by the built-in ones."""

    def __init__(self, path: str | Path | None = None, *, only: Sequence[str] = ()) -> None:
        """Loads the rules. `only` replaces the file's `include` and `exclude` patterns."""
        own = YamlFile(Path(path).expanduser()).validate(_RulesFile) if path else _RulesFile()
        built_in = YamlFile(BUILT_IN_RULES).validate(_RulesFile).actions if own.built_in else []
        self._include, self._exclude = own.include, [*own.exclude, *_OWN_ACTIONS]
        if only:
            self._include, self._exclude = list(only), _OWN_ACTIONS
        self._actions = own.actions + built_in

    def watches(self, name: ActionName) -> bool:
        """Tells whether to log an action. Only full-name patterns reach other namespaces."""
        is_inside = not name.logged.startswith("/")
        include = [pattern for pattern in self._include if is_inside or pattern.startswith("/")]
        return name.matches(include) and not name.matches(self._exclude)

    def classify(self, goal: ObservedGoal, name: ActionName, type_name: str) -> ClassifiedOutcome:
        """Returns a goal's outcome by the first rule that applies, or else by its status."""
        status = _STATUSES.get(goal.state) or _STATUSES.get(goal.result_state)
        if status is None:
            return ClassifiedOutcome(Outcome.LOST)
        entries = self._entries(name, type_name)
        if status == "aborted" and _was_replaced(goal.successor, self.preempts(name, type_name)):
            status = "replaced"
        elif status == "cancelled" and goal.successor is Successor.DISPLACING:
            status = "replaced"  # ROS 1 cancels a goal that it replaces.
        rules = (rule for entry in entries for rule in entry.outcomes)
        by_status = Outcome.FAILED if status == "aborted" else Outcome(status)
        outcome = next((r.outcome for r in rules if r.applies(status, goal.result)), by_status)
        return ClassifiedOutcome(
            outcome,
            _first_field(goal.result, [entry.error_code for entry in entries]),
            _first_field(goal.result, [entry.error_msg for entry in entries]),
            "" if outcome is Outcome.SUCCEEDED else _error_name(goal.result, entries),
        )

    def preempts(self, name: ActionName, type_name: str) -> bool | None:
        """Tells whether a new goal replaces the running one at a server. None if no rule says."""
        stated = (entry.preempts for entry in self._entries(name, type_name))
        return next((preempts for preempts in stated if preempts is not None), None)

    def _entries(self, name: ActionName, type_name: str) -> list[_ActionRules]:
        return [
            entry
            for entry in self._actions
            if name.matches(entry.name) and any(fnmatchcase(type_name, t) for t in entry.type)
        ]


def _was_replaced(successor: Successor, preempts: bool | None) -> bool:
    if preempts is None:
        return successor is Successor.DISPLACING
    return preempts and successor is not Successor.NONE


def _error_name(result: object, entries: list[_ActionRules]) -> str:
    """Returns the name that the result's type, or else a rule, has for a code other than 0."""
    paths = (entry.error_code for entry in entries if entry.error_code)
    for path in paths:
        if (code := read_field(result, path)) is not None:
            listed = (entry.error_names[code] for entry in entries if code in entry.error_names)
            name = constant_name(result, path) or next(listed, "")
            return clean_text(name[:MAX_TEXT]) if code else ""
    return ""


def _first_field(result: object, paths: list[str | None]) -> str:
    values = (read_field(result, path) for path in paths if path)
    text = next((str(value) for value in values if value is not None), "")
    return clean_text(text[:MAX_TEXT])  # A server's text is later printed on terminals.
