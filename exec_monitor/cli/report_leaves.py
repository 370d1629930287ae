"""Writes the report's sections on the leaves and the recoveries of behaviour trees."""

from collections.abc import Sequence
from typing import Any

from exec_monitor.assessment.overview import ActionSummary
from exec_monitor.assessment.tree_recoveries import tree_recoveries
from exec_monitor.cli.templates import render
from exec_monitor.experience import Reader

_LISTED = 30


def leaves_section(store: Reader, leaves: Sequence[ActionSummary]) -> Any:
    """Returns the sections as safe HTML, which is empty if no tree has been logged."""
    return render(
        "report_leaves.html",
        recoveries=tree_recoveries(store)[:_LISTED],
        leaves=leaves[:_LISTED],
        leaf_count=len(leaves),
    )
