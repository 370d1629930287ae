"""The planning domain of the warehouse, which the demo and the benchmarks share."""

from pathlib import Path

DOMAIN = Path(__file__).with_name("domain.yaml")
