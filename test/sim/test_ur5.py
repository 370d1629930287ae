"""Tests the simulated UR5e's physics."""

import os
import subprocess
import sys

import numpy as np

from exec_monitor.sim import ur5_world
from exec_monitor.sim.ur5_world import PUSH_FORCE
from fixtures.ur5_insertion import run_attempt


def test_a_seed_fixes_an_attempt_and_both_outcomes_occur():
    runs = [run_attempt((0, number)).example for number in range(8)]
    assert {run.has_failed for run in runs} == {True, False}
    assert np.array_equal(run_attempt((0, 0)).example.signal.values, runs[0].signal.values)
    for run in runs:
        push = run.signal.values[:, 2] - run.signal.values[:100, 2].mean()
        assert abs(push[10:500]).max() < 2.5  # In the air.
        # A bearing that goes in may reach its depth before the full force.
        least = PUSH_FORCE - 1 if run.has_failed else PUSH_FORCE / 3
        assert least < np.convolve(push, np.ones(10) / 10).max() < 2 * PUSH_FORCE


def test_geometry_decides_the_outcome(monkeypatch):
    monkeypatch.setattr(ur5_world, "OFFSET", 0.0)
    assert not run_attempt((0, 0)).example.has_failed
    monkeypatch.setattr(ur5_world, "OFFSET", 0.01)
    assert run_attempt((0, 0)).example.has_failed


def test_a_camera_renders_in_a_process_that_loaded_the_physics_first():
    code = "from exec_monitor.sim import ur5_world, rendering; rendering.Camera().close()"
    environment = {
        k: v for k, v in os.environ.items() if k not in ("MUJOCO_GL", "PYOPENGL_PLATFORM")
    }
    assert subprocess.run([sys.executable, "-c", code], env=environment, timeout=60).returncode == 0
