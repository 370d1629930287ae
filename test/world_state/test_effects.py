"""Which of a step's declared effects are assumed, given what was observed."""

import pytest

from exec_monitor.domain import load_domain
from exec_monitor.domain.conditions import parse_literals
from exec_monitor.domain.grounding import ground
from exec_monitor.world_state.effects import check_effects


@pytest.mark.parametrize(
    ("has_succeeded", "seen", "assumed", "missing"),
    [
        (True, "", "holding", None),
        (True, "not upright", "holding and tilted", None),
        (True, "not holding", "dropped", "holding"),
        (True, "not upright and not tilted", "holding and dropped", "upright"),
        (False, "", "dropped", None),
        (False, "not dropped", "", None),
    ],
)
def test_effects_are_assumed_unless_seen_otherwise(tmp_path, has_succeeded, seen, assumed, missing):
    path = tmp_path / "domain.yaml"
    path.write_text("actions: {grasp: {success: [holding, upright or tilted], failure: dropped}}")
    (act,) = ground("grasp", load_domain(path)).acts()
    after = check_effects(act, has_succeeded, dict(parse_literals(seen)))
    assert after.assumed == parse_literals(assumed)
    assert (after.missing and str(after.missing)) == missing
