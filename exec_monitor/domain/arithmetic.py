"""Evaluates arithmetic on named values. The text is parsed and walked, and never run as code."""

import ast
import math
import operator
import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from exec_monitor.domain.errors import DomainError, suggestion

MAX_LENGTH = 500
_KEY = re.compile(r"\$(\w+)|\$\{([^}]+)\}")
_CONSTANTS = {"pi": math.pi, "e": math.e}
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in ("sin", "cos", "tan", "sqrt", "radians", "degrees")},
    **{"abs": np.abs, "min": np.minimum, "max": np.maximum, "atan2": np.arctan2},
}
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
    ast.Not: operator.not_,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
}

_Evaluate = Callable[[Mapping[str, Any]], Any]


class Formula:
    """An arithmetic expression, such as `-$angle` or `[0, 0, $turn * pi / 180]`.

    Each `$key` stands for a number, or a list of numbers.
    """

    def __init__(self, text: str) -> None:
        """Parses the text. Raises `DomainError` for anything but arithmetic."""
        self.text = text
        self.keys: list[str] = []
        if len(text) > MAX_LENGTH:
            raise DomainError(f"The expression is over {MAX_LENGTH} characters. Split it.")
        try:
            self._evaluate = self._build(
                ast.parse(_KEY.sub(self._key_to_variable, text).strip(), mode="eval").body
            )
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            raise DomainError(f"Cannot read the expression {text!r}.") from None

    def value(self, values: Mapping[str, Any]) -> Any:
        """Evaluates it to a float, a bool or a list. Raises `DomainError` unless that is finite."""
        try:
            # As floats, no power or product can take long.
            numbers = {key: np.asarray(values[key], dtype=float) for key in self.keys}
            with np.errstate(all="raise", under="ignore"):
                result = np.asarray(self._evaluate(numbers))
        except (ArithmeticError, IndexError, TypeError, ValueError) as error:
            raise DomainError(f"{self.text!r} has no value: {error}.") from None
        if not np.isfinite(result).all():
            raise DomainError(f"{self.text!r} has no finite value.")
        return result.tolist()

    def _key_to_variable(self, match: re.Match[str]) -> str:
        self.keys.append(match[1] or match[2])
        return f" _{len(self.keys) - 1} "

    def _build(self, node: ast.expr) -> _Evaluate:
        def applied(function: Callable[..., Any], *operands: ast.expr) -> _Evaluate:
            parts = [self._build(operand) for operand in operands]
            return lambda values: function(*(part(values) for part in parts))

        match node:
            case ast.Constant(value=int() | float() as number):
                return lambda _: np.float64(number)
            case ast.Name(id=name) if name in _CONSTANTS:
                return lambda _: np.float64(_CONSTANTS[name])
            case ast.Name(id=name) if name in (f"_{i}" for i in range(len(self.keys))):
                return lambda values: values[self.keys[int(name[1:])]]
            case ast.BinOp() if type(node.op) in _OPERATORS:
                return applied(_OPERATORS[type(node.op)], node.left, node.right)
            case ast.UnaryOp() if type(node.op) in _OPERATORS:
                return applied(_OPERATORS[type(node.op)], node.operand)
            case ast.Compare(ops=[comparison]) if type(comparison) in _OPERATORS:
                return applied(_OPERATORS[type(comparison)], node.left, *node.comparators)
            case ast.BoolOp():
                joined = all if isinstance(node.op, ast.And) else any
                return applied(lambda *truths: joined(truths), *node.values)
            case ast.IfExp():
                test, first, second = map(self._build, (node.test, node.body, node.orelse))
                return lambda values: first(values) if test(values) else second(values)
            case ast.List() | ast.Tuple():
                return applied(lambda *numbers: np.array(numbers), *node.elts)
            case ast.Subscript():
                return applied(lambda items, index: items[int(index)], node.value, node.slice)
            case ast.Call(func=ast.Name(id=name), keywords=[]) if name in _FUNCTIONS:
                # One more argument would be where numpy writes its result.
                if len(node.args) == _FUNCTIONS[name].nin:  # type: ignore[attr-defined]
                    return applied(_FUNCTIONS[name], *node.args)
        part = re.sub(
            r"\b_(\d+)\b", lambda m: "$" + "".join(self.keys[int(m[1]) :][:1]), ast.unparse(node)
        )
        hint = suggestion(part, [*_CONSTANTS, *_FUNCTIONS]) if part.isidentifier() else ""
        raise DomainError(
            f"{part!r} is not allowed in {self.text!r}.{hint} Use numbers, $keys, lists, operators "
            f"and {', '.join(_FUNCTIONS)}."
        )
