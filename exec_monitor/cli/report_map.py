"""Writes the report's map of places."""

from typing import Any

from exec_monitor.assessment.places import drawing
from exec_monitor.assessment.places.site import read_site
from exec_monitor.assessment.places.site_map import is_out_of_reach, site_map
from exec_monitor.cli.templates import render
from exec_monitor.domain import Domain
from exec_monitor.experience import Reader

_WIDTH, _HEIGHT = 870, 540
_DRAWN, _LISTED = 1_000, 12


def map_section(store: Reader, domain: Domain) -> Any:
    """Returns the section as safe HTML. It is empty if no attempt has a position."""
    summary = site_map(read_site(store, domain), _DRAWN)
    if not summary.places:
        return ""
    return render(
        "report_map.html",
        map=drawing.Drawing(summary, _WIDTH, _HEIGHT),
        style=drawing,
        places=sorted(summary.places, key=lambda place: not is_out_of_reach(place))[:_LISTED],
        place_count=len(summary.places),
        spots=sorted(summary.spots, key=lambda spot: -spot.seconds)[: _LISTED // 2],
        notes=summary.notes,
    )
