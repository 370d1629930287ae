"""Translates a generated domain to the PRISM language, sharing no code with the assessor."""

import re
from itertools import count
from typing import Any, NamedTuple

from fixtures.generated_scripts import FACTS

SUCCESS, FAILURE, START = 0, 1, 2


class _Context(NamedTuple):
    failed: int
    guards: tuple[str, ...]
    labels: dict[Any, int]


def to_prism(domain: dict[str, Any]) -> str:
    """A chain over a program counter `pc` and the facts."""
    translator = _Translator(domain)
    translator.step("main", START, SUCCESS, _Context(FAILURE, (), {}))
    lines = [
        "dtmc\nmodule task",
        f"pc : [0..{next(translator.places)}] init {START};",
        *(f"f_{f} : bool init {str(f in domain['initial']).lower()};" for f in FACTS),
        f"[] pc<={FAILURE} -> true;",
        *translator.commands,
        "endmodule",
    ]
    return "\n".join(lines)


class _Translator:
    def __init__(self, domain: dict[str, Any]) -> None:
        self.places = count(START + 1)
        self.commands: list[str] = []
        self._domain = domain

    def step(self, step: Any, here: int, after: int, context: _Context) -> None:
        if isinstance(step, str):
            if step in self._domain["actions"]:
                self._action(self._domain["actions"][step], here, after, context)
            else:
                self._script(self._domain["scripts"][step], here, after, context)
        elif "label" in step:
            self._branch(here, "true", after, after)
        elif "goto" in step:
            self._branch(here, _test(step["if"]), context.labels[step["goto"]], after)
        elif "then" in step:
            then, otherwise = (
                self._steps(step.get(k, []), after, context) for k in ("then", "else")
            )
            self._branch(here, _test(step["if"]), then, otherwise)
        elif "while" in step:
            self._branch(here, _test(step["while"]), self._steps(step["do"], here, context), after)
        else:
            is_unlimited = step.get("attempts") == "unlimited"
            options = step.get("fallback") or [step["retry"]] * (
                1 if is_unlimited else step["attempts"]
            )
            first = here if is_unlimited else context.failed
            for option in reversed(options):
                first = self._steps(option, after, context._replace(failed=first))
            self._branch(here, "true", first, first)

    def _steps(self, steps: list[Any], after: int, context: _Context) -> int:
        places = [*(next(self.places) for _ in steps), after]
        labels = context.labels | dict(enumerate(places, start=1))
        for step, place in zip(steps, places, strict=False):
            if isinstance(step, dict) and "label" in step:
                labels[step["label"]] = place
        for index, step in enumerate(steps):
            self.step(step, places[index], places[index + 1], context._replace(labels=labels))
        return places[0]

    def _script(self, script: dict[str, Any], here: int, after: int, context: _Context) -> None:
        failure = [{"effect": script["failure"], "probability": 1}] if "failure" in script else []
        failed, end = self._effects(failure, context.failed), next(self.places)
        guards = (*context.guards, _test(script.get("operating")))
        first = self._steps(script["steps"], end, _Context(failed, guards, {}))
        self._branch(here, _test(script.get("pre")), first, context.failed)
        self._branch(end, _test(script.get("success")), after, failed)

    def _action(self, action: dict[str, Any], here: int, after: int, context: _Context) -> None:
        tests = (*context.guards, _test(action.get("pre")), _test(action.get("operating")))
        attempt, chance = next(self.places), action["prior"]["success"]
        self._branch(here, " & ".join(tests), attempt, context.failed)
        worked = self._effects(action["success"], after)
        failed = self._effects(action.get("failure", []), context.failed)
        self.commands.append(
            f"[] pc={attempt} -> {chance}:(pc'={worked}) + (1-{chance}):(pc'={failed});"
        )

    def _effects(self, groups: list[dict[str, Any]], after: int) -> int:
        for group in reversed(groups):
            here, chance = next(self.places), group["probability"]
            alternatives = group["effect"].split(" or ")
            ways = [
                f"{chance}/{len(alternatives)}:(pc'={after})&{_update(a)}" for a in alternatives
            ]
            self.commands.append(
                f"[] pc={here} -> {' + '.join(ways)} + (1-{chance}):(pc'={after});"
            )
            after = here
        return after

    def _branch(self, here: int, test: str, yes: int, no: int) -> None:
        self.commands.append(f"[] pc={here} -> (pc'=({test}) ? {yes} : {no});")


def _test(condition: str | None) -> str:
    words = {"and": "&", "or": "|", "not": "!"}
    return (
        f"({re.sub('[a-z]+', lambda m: words.get(m[0], f'f_{m[0]}'), condition)})"
        if condition
        else "true"
    )


def _update(conjunction: str) -> str:
    literals = conjunction.split(" and ")
    return "&".join(
        f"(f_{x.split()[-1]}'={str(not x.startswith('not')).lower()})" for x in literals
    )
