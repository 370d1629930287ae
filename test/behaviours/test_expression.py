import math

import pytest
from py_trees.behaviours import Failure, StatusQueue, Success
from py_trees.blackboard import Blackboard
from py_trees.common import Status

from exec_monitor.behaviours import Expression, twist_insertion
from exec_monitor.domain import DomainError


@pytest.fixture(autouse=True)
def _board():
    Blackboard.clear()
    for key, value in {"a": 3, "arm/axis": [0, 0, 1], "word": "text"}.items():
        Blackboard.set(key, value)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-$a * 2 + 1", -5),
        ("$a/$a", 1),
        ("${arm/axis} * radians($a * 60)", [0, 0, math.pi]),
        ("${arm/axis}[2] if $a > 2 and not $a == 4 else 1 / 0", 1),
        ("[max($a, 5), $a % 2, $a ** 2]", [5, 1, 9]),
    ],
)
def test_an_expression_sets_its_key(text, value):
    Expression("out", text).tick_once()
    assert Blackboard.get("out") == pytest.approx(value)


@pytest.mark.parametrize(
    "text",
    [
        *["__import__('os').getcwd()", "$a.__class__", "open('x')", "'text'", "(lambda: 1)()"],
        *["[x for x in [1]]", "a + 1", "_0", "1 +", "sin(1, $a)", "(x := 1)", "-" * 600 + "1"],
    ],
)
def test_anything_but_arithmetic_is_refused(text):
    with pytest.raises(DomainError):
        Expression("out", text)


@pytest.mark.parametrize("text", ["$unset", "$word + 1", "1 / ($a - 3)", "9 ** 9 ** 9", "[1][4]"])
def test_an_expression_with_no_value_fails_and_sets_nothing(text):
    behaviour = Expression("out", text)
    behaviour.tick_once()
    assert (behaviour.status, Blackboard.exists("out")) == (Status.FAILURE, False)
    assert behaviour.feedback_message


class Twist(Failure):
    def __init__(self, angle, angles):
        super().__init__("twist")
        self.initialise = lambda: angles.append(angle())


@pytest.mark.parametrize(("seated_at", "status"), [(3, Status.SUCCESS), (7, Status.FAILURE)])
def test_the_twist_alternates_until_the_part_is_seated_or_six_tries_are_spent(seated_at, status):
    angles = []
    tree = twist_insertion(
        approach=Success("approach"),
        twist=lambda angle: Twist(angle, angles),
        lift=Success("lift"),
        push=Failure("push"),
        is_seated=StatusQueue("at z", [Status.FAILURE] * (seated_at - 1), Status.SUCCESS),
    )
    for _ in range(min(seated_at, 6)):
        tree.tick_once()
    assert (tree.status, angles) == (status, ([0.25, -0.25] * 3)[:seated_at])
