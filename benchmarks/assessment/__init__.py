"""Measures whether the assessor is calibrated, exact and quick.

Each part takes a folder of data sets and a scratch folder, and returns its figures.
"""

from benchmarks.assessment import fetch, long_tasks, navigation, speed, storm

PARTS = {
    "attempts": navigation.single_attempts,
    "routes": navigation.routes,
    "route_failures": navigation.route_failures,
    "long_tasks": long_tasks.mean_errors,
    "storm": storm.compare,
    "fetch": fetch.repeat_protocol,
    "speedup": speed.against_sampling,
    "service": speed.round_trip,
    "growth": speed.growth,
}
