"""The warehouse's planning domain, which the recovery demo and the benchmarks share."""

from pathlib import Path

DOMAIN = Path(__file__).with_name("domain.yaml")
