"""Random domain files that use every kind of condition and step. The task is `main`."""

import random
from pathlib import Path
from typing import Any

import yaml

FACTS = ("a", "b", "c", "d", "e")


def generate_domain(seed: int) -> dict[str, Any]:
    """A domain file's content, with fixed rates. Conditions are written in normal form."""
    return _Generator(random.Random(seed)).domain()


def write_domain(content: dict[str, Any], path: Path) -> Path:
    """Saves generated content."""
    path.write_text(yaml.safe_dump(content))
    return path


class _Generator:
    def __init__(self, dice: random.Random) -> None:
        self._dice = dice
        self._callable: list[str] = []

    def domain(self) -> dict[str, Any]:
        dice = self._dice
        actions = {f"act_{fact}": self._action(fact) for fact in FACTS}
        self._callable = list(actions)
        scripts = {}
        for name in ("inner", "outer", "main"):
            scripts[name] = {"steps": self._steps(depth=2, count=dice.randint(2, 4))}
            scripts[name] |= self._maybe(0.1, "pre", self._condition(2))
            scripts[name] |= self._maybe(0.1, "operating", self._condition(3))
            scripts[name] |= self._maybe(0.3, "success", self._condition(2))
            scripts[name] |= self._maybe(0.3, "failure", self._condition(1))
            self._callable.append(name)
        initial = [fact for fact in FACTS if dice.random() < 0.5]
        return {"initial": initial, "actions": actions, "scripts": scripts}

    def _action(self, fact: str) -> dict[str, Any]:
        dice = self._dice
        prior = {"success": dice.randint(50, 100) / 100, "duration": dice.randint(1, 30)}
        action: dict[str, Any] = {"prior": prior | {"fixed": True}}
        effects = [fact, *(self._condition(dice.randint(1, 2)) for _ in range(dice.randint(0, 2)))]
        action["success"] = [self._effect(effect) for effect in effects]
        action |= self._maybe(0.3, "failure", [self._effect(self._condition(2))])
        action |= self._maybe(0.4, "pre", self._condition(dice.randint(2, 3)))
        return action | self._maybe(0.1, "operating", self._condition(3))

    def _effect(self, condition: str) -> dict[str, Any]:
        return {"effect": condition, "probability": min(self._dice.randint(60, 130), 100) / 100}

    def _condition(self, disjuncts: int) -> str:
        dice = self._dice
        return " or ".join(
            " and ".join(
                dice.choice((fact, fact, f"not {fact}"))
                for fact in dice.sample(FACTS, dice.choice((1, 1, 2)))
            )
            for _ in range(disjuncts)
        )

    def _steps(self, depth: int, count: int, labels: tuple[str, ...] = ()) -> list[Any]:
        dice = self._dice
        own = (f"label_{depth}",) if dice.random() < 0.3 else ()
        steps = [self._step(depth, count + len(own), labels + own) for _ in range(count)]
        for label in own:
            steps.insert(dice.randint(0, count), {"label": label})
        return steps

    def _step(self, depth: int, count: int, labels: tuple[str, ...]) -> Any:
        dice = self._dice

        def inner() -> list[Any]:
            return self._steps(depth - 1, dice.randint(1, 2), labels)

        kind = dice.choice(("if", "while", "retry", "fallback", "goto", *["call"] * 5))
        if kind == "goto":
            target = dice.choice((*labels, dice.randint(1, count)))
            return {"if": self._condition(1), "goto": target}
        if kind == "call" or not depth:
            return dice.choice(self._callable)
        if kind == "if":
            return {"if": self._condition(2), "then": inner()} | self._maybe(0.5, "else", inner())
        if kind == "while":
            fact = dice.choice(FACTS)
            return {"while": f"not {fact}", "do": [f"act_{dice.choice((fact, *FACTS))}", *inner()]}
        if kind == "retry":
            return {"retry": inner(), "attempts": dice.choice((2, 2, 3, "unlimited"))}
        return {"fallback": [inner(), inner()]}

    def _maybe(self, chance: float, key: str, value: object) -> dict[str, Any]:
        return {key: value} if self._dice.random() < chance else {}
