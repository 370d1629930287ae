"""Writes the report's map of places."""

from typing import Any

from exec_monitor.assessment.places import drawing
from exec_monitor.assessment.places.site import read_site
from exec_monitor.assessment.places.site_map import is_out_of_reach, site_map
from exec_monitor.common.resources import resource_path
from exec_monitor.common.wording import counted, span
from exec_monitor.domain import Domain
from exec_monitor.experience import Reader

_WIDTH, _HEIGHT = 870, 540
_DRAWN, _LISTED = 1_000, 12


def map_section(store: Reader, domain: Domain) -> Any:
    """Returns the section as safe HTML. It is empty if no attempt has a position."""
    from jinja2 import Environment, StrictUndefined
    from markupsafe import Markup

    summary = site_map(read_site(store, domain), _DRAWN)
    if not summary.places:
        return Markup()
    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True)
    environment.filters |= {"span": span, "counted": counted, "px": "{:.1f}".format}
    template = environment.from_string(resource_path("report_map.html").read_text(encoding="utf-8"))
    return Markup(
        template.render(
            map=drawing.Drawing(summary, _WIDTH, _HEIGHT),
            style=drawing,
            places=sorted(summary.places, key=lambda place: not is_out_of_reach(place))[:_LISTED],
            place_count=len(summary.places),
            spots=sorted(summary.spots, key=lambda spot: -spot.seconds)[: _LISTED // 2],
            notes=summary.notes,
        )
    )
