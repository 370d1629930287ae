"""Measures what the monitor costs, and what it loses, on a busy robot and in a fleet."""

from benchmarks.load import fleet, importing, watching

PARTS = {
    "cost": watching.cost,
    "busy": watching.busy,
    "kills": watching.kills,
    "growth": watching.growth,
    "import": importing.measure,
    "fleet": fleet.measure,
}
