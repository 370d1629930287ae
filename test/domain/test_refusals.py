"""The steps that the executor refuses, because it could not run them safely."""

import pytest

from exec_monitor.domain import load_domain
from exec_monitor.domain.refusals import domain_step_faults

DOMAIN = """
perception: {search: turn}
actions:
  drive: {server: base}
  turn: {server: base}
  look: {success: found(cup)}
  wave:
  pour: {interruptible: false}
scripts:
  careful: {interruptible: false, steps: [wave, pour]}
  serve: {steps: [wave, pour]}
"""


def faults(tmp_path, step):
    (tmp_path / "domain.yaml").write_text(f"{DOMAIN}  job: {{steps: {step}}}")
    return list(domain_step_faults(load_domain(tmp_path / "domain.yaml")))


@pytest.mark.parametrize(
    ("step", "fault"),
    [
        ("{parallel: [[wave, drive], turn]}", "drive and turn could send goals to base at once"),
        ("{parallel: [drive, look]}", "drive and the search for look could send goals to base"),
        ("{parallel: [drive, pour]}", "Step 1.1.2, pour: It is not 'interruptible', but another"),
        ("{parallel: [{wait: 5}, pour], successes: 1}", "another branch of step 1.1 could halt"),
        ("{call: serve, timeout: 5}", "pour: It is not 'interruptible', but the timeout of step"),
        ("{retry: careful, attempts: 2, timeout: 5}", "careful: It is not 'interruptible'"),
        ("{preempt: {parallel: [wave, drive]}, attempts: 2}", "inside an attempt of a 'preempt'"),
    ],
)
def test_an_unsafe_step_is_named(tmp_path, step, fault):
    assert fault in faults(tmp_path, step)[0]


@pytest.mark.parametrize(
    "step",
    [
        "{parallel: [[drive, turn], wave]}",
        "{parallel: [{wait: 5}, pour]}",
        "{call: pour, timeout: 5}",
        "{call: careful, timeout: 5}",
        "{repeat: careful, times: 2}",
        "{parallel: [{preempt: wave, retreat: wave, attempts: 2}, drive], timeout: 9}",
        "{preempt: wave, retreat: {parallel: [wave, drive]}, attempts: 2}",
    ],
)
def test_a_safe_step_passes(tmp_path, step):
    assert faults(tmp_path, step) == []
