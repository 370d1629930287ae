"""Measures what preemption saves on real and simulated insertions, and what it costs to run."""

from benchmarks.preemption import live, real, simulated

PARTS = {
    "real": real.default_method,
    "real_network": real.network,
    "simulated": simulated.measure,
    "simulated_many": simulated.many,
    "cpu": live.cpu,
    "cancel": live.cancel,
}
