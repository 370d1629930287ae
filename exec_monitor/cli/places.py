"""Implements `exec-monitor places`."""

from dataclasses import asdict
from typing import Annotated

import typer

from exec_monitor.assessment.places.site import read_site
from exec_monitor.assessment.places.site_map import (
    NO_PLACES,
    STALL,
    Place,
    SiteMap,
    is_out_of_reach,
    site_map,
)
from exec_monitor.cli.options import AsJson, DbOrUrl, DomainFile, Namespace, Robot, open_reader
from exec_monitor.cli.output import CommandError, print_json, print_notes, print_table
from exec_monitor.common.wording import counted, span
from exec_monitor.domain import Domain, load_domain
from exec_monitor.domain.calls import Call, clean_text
from exec_monitor.experience import Reader, Store

_SHOWN_PLACES, _SHOWN_SPOTS = 50, 3


def places(
    db: DbOrUrl = None,
    robot: Robot = None,
    domain: DomainFile = None,
    rename: Annotated[
        list[str] | None, typer.Option(help="Rename a place; repeatable.", metavar="OLD=NEW")
    ] = None,
    namespace: Namespace = "",
    as_json: AsJson = False,
) -> None:
    """List the places that the robot goes to, and how its trips to each have gone."""
    declared = load_domain(domain) if domain else Domain()
    with open_reader(db, robot, namespace) as store:
        if rename:
            _rename(store, declared, rename)
        summary = site_map(read_site(store, declared))
    if as_json:
        print_json([asdict(place) for place in summary.places])
    elif summary.places:
        _print(summary)
    else:
        print(NO_PLACES)


def _rename(store: Reader, domain: Domain, renames: list[str]) -> None:
    if not isinstance(store, Store):
        raise CommandError(
            "A fleet's database keeps no names of places. Rename them in a robot's store, or name "
            "them in the 'values' of a domain file."
        )
    site, names = read_site(store, domain), {}
    for text in renames:
        old, equals, new = clean_text(text).partition("=")
        if not equals:
            raise CommandError(f"--rename {text!r}: write OLD=NEW, as in 'x3.5_y2=kitchen'.")
        names[site.require(old.strip())] = new
    store.name_places(names)


def _print(summary: SiteMap) -> None:
    # Among thousands of places, those that cannot be reached must not be cut off.
    ranked = sorted(summary.places, key=lambda place: not is_out_of_reach(place))
    shown = {*ranked[: _SHOWN_PLACES // 2], *summary.places[: _SHOWN_PLACES // 2]}
    shown = {*summary.places} if len(summary.places) <= _SHOWN_PLACES else shown
    print_table(
        ["Place", ">x", ">y", ">Attempts", ">Arrived", ">Failed", ">Median", ">Starts", "Remark"],
        (_row(place) for place in summary.places if place in shown),
    )
    if more := len(summary.places) - len(shown):
        print(f"... and {more:,} more; --json lists all.")
    stalls = [spot for spot in summary.spots if spot.kind == STALL][:_SHOWN_SPOTS]
    for spot in stalls:
        print(
            f"{counted(spot.attempts, 'trip')} stalled around x {spot.x:.1f}, y {spot.y:.1f}, for "
            f"{span(spot.seconds)} in all; {spot.failures:,} of them failed."
        )
    print_notes(summary.notes)


def _row(place: Place) -> list[str]:
    counts = place.attempts, place.successes, place.failures
    remark = "never reached" if is_out_of_reach(place) else ""
    return [
        str(Call(place.name)),
        *(f"{metres:.1f}" for metres in (place.x, place.y)),
        *(f"{count:,}" for count in counts),
        "-" if place.median_seconds is None else span(place.median_seconds),
        f"{place.departures:,}",
        ": ".join(filter(None, (remark, place.error))),
    ]
