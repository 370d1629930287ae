"""Runs one benchmark and prints its figures."""

import argparse
import os
import sys
import tempfile
from collections.abc import Callable, Mapping
from pathlib import Path

from benchmarks import assessment, load, nav2, preemption, recovery, switching, trees, tune
from exec_monitor.cli.output import print_json, print_table

# A part takes the folder of data sets and a scratch folder, and returns its figures by name.
BENCHMARKS: dict[str, Mapping[str, Callable[[Path, Path], Mapping[str, float]]]] = {
    "assessment": assessment.PARTS,
    "nav2": nav2.PARTS,
    "trees": trees.PARTS,
    "tune": tune.PARTS,
    "switching": switching.PARTS,
    "preemption": preemption.PARTS,
    "recovery": recovery.PARTS,
    "load": load.PARTS,
}


def main() -> None:
    """Runs the benchmark that the command line names. Progress goes to standard error."""
    parser = argparse.ArgumentParser(prog="scripts/bench", description=__doc__)
    parser.add_argument("name", choices=BENCHMARKS)
    parser.add_argument("--json", action="store_true", help="print one flat JSON object")
    parser.add_argument("--only", metavar="PART", action="append", help="run only this part")
    options = parser.parse_args()
    parts = BENCHMARKS[options.name]
    if unknown := set(options.only or ()) - set(parts):
        parser.error(f"no part {unknown.pop()!r}; the parts are {', '.join(parts)}")
    data = Path(os.environ.get("EXEC_MONITOR_DATA", Path(__file__).parents[2] / "shared/data"))

    figures: dict[str, float] = {}
    for name in options.only or parts:
        print(f"Measuring {name}", file=sys.stderr)
        with tempfile.TemporaryDirectory() as scratch:
            figures |= parts[name](data, Path(scratch))
    if options.json:
        print_json(figures)
    else:
        print_table(["Figure", ">Value"], ((k, f"{v:.4g}") for k, v in figures.items()))


if __name__ == "__main__":
    main()
