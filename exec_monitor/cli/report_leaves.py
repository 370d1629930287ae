"""Writes the report's sections on the leaves and the recoveries of behaviour trees."""

from collections.abc import Sequence
from typing import Any

from exec_monitor.assessment.overview import ActionSummary
from exec_monitor.assessment.tree_recoveries import tree_recoveries
from exec_monitor.common.resources import resource_path
from exec_monitor.common.wording import percent, span
from exec_monitor.experience import Reader

_LISTED = 30


def leaves_section(store: Reader, leaves: Sequence[ActionSummary]) -> Any:
    """Returns the sections as safe HTML, which is empty if no tree has been logged."""
    from jinja2 import Environment, StrictUndefined
    from markupsafe import Markup

    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True)
    environment.filters |= {"percent": percent, "span": span}
    template = environment.from_string(resource_path("report_leaves.html").read_text("utf-8"))
    recoveries = tree_recoveries(store)[:_LISTED]
    return Markup(
        template.render(recoveries=recoveries, leaves=leaves[:_LISTED], leaf_count=len(leaves))
    )
