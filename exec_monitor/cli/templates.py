"""Fills in the report's HTML templates."""

from typing import Any

from exec_monitor.cli.output import local_time
from exec_monitor.common.resources import resource_path
from exec_monitor.common.wording import counted, percent, span


def render(template: str, /, **values: object) -> Any:
    """Returns safe HTML, in which all the values' text is escaped."""
    from jinja2 import Environment, StrictUndefined
    from markupsafe import Markup

    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True)
    environment.filters |= {
        "percent": percent,
        "span": span,
        "counted": counted,
        "time": local_time,
        "px": "{:.1f}".format,
    }
    text = resource_path(template).read_text(encoding="utf-8")
    return Markup(environment.from_string(text).render(values))
