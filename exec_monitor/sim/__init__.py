"""Simulated robots behind ordinary ROS interfaces. They know nothing of the monitor."""

import os
from ctypes.util import find_library

# MuJoCo reads this once, when any simulator first loads it. Physics alone must run without EGL.
if "MUJOCO_GL" not in os.environ and find_library("EGL") and find_library("OpenGL"):
    os.environ["MUJOCO_GL"] = "egl"
