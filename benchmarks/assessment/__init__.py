"""Is the assessor calibrated, exact and quick? A part takes a data and a scratch folder."""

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
