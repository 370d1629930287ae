"""`exec-monitor actions`."""

from collections import Counter, defaultdict
from typing import Any

from exec_monitor.assessment.wording import percent
from exec_monitor.cli.options import AsJson, DbOrUrl, Namespace, Robot, open_reader
from exec_monitor.cli.output import print_json, print_notes, print_table
from exec_monitor.experience import Outcome, Reader

_COUNTS = {
    "successes": Outcome.SUCCEEDED,
    "failures": Outcome.FAILED,
    "cancelled": Outcome.CANCELLED,
    "replaced": Outcome.REPLACED,
    "lost": Outcome.LOST,
}
_SHOWN_NOTES = 20


def actions(
    db: DbOrUrl = None, robot: Robot = None, namespace: Namespace = "", as_json: AsJson = False
) -> None:
    """List the actions in the store, how their attempts ended, and how the robot's peers do."""
    with open_reader(db, robot, namespace) as store, store.snapshot():
        totals, peers = store.totals(), store.peer_records()
        laggards = worse_robots(store) if robot is None else {}
    rows: list[dict[str, Any]] = []
    notes = [
        f"{', '.join(each)}: worse at {action} than the others."
        for action, each in laggards.items()
    ]
    for action in sorted(totals.keys() | peers.keys()):
        counts, peer = totals.get(action, Counter()), peers.get(action)
        row = {name: counts[outcome] for name, outcome in _COUNTS.items()}
        warning = peer.warning(action, row["successes"], row["failures"]) if peer else ""
        notes += filter(None, [warning])
        fleet = {
            "peer_attempts": peer.attempts if peer else 0,
            "peer_success": peer.mean if peer else None,
            "is_worse_than_peers": bool(warning),
            "worse_robots": laggards.get(action, []),
        }
        rows.append({"action": action, "attempts": counts.total(), **row, **fleet})
    if as_json:
        print_json(rows)
    elif not rows:
        print("The store is empty. Start the nodes beside a robot, or import a log.")
    else:
        names = "attempts", *_COUNTS
        headings = [
            f">{name.capitalize()}" for name in (*names, "succeeded", *["peers"] * bool(peers))
        ]
        cells = ([row["action"], *(row[name] for name in names), *_shares(row)] for row in rows)
        print_table(["Action", *headings], (each[: len(headings) + 1] for each in cells))
        print_notes(notes[:_SHOWN_NOTES])
        if len(notes) > _SHOWN_NOTES:
            print(f"... and {len(notes) - _SHOWN_NOTES} more; --json lists all.")


def worse_robots(store: Reader) -> dict[str, list[str]]:
    """For each action, the robots in one store that are worse at it than the rest."""
    everyone, found = store.records_without(()), defaultdict(list)
    for robot, action, *record in store.robot_records():
        others = everyone[action].without(*record) if action in everyone else None
        if others and others.outdoes(*record):
            found[action].append(robot)
    return dict(found)


def _shares(row: dict[str, Any]) -> list[str]:
    decided = row["successes"] + row["failures"]
    shares = row["successes"] / decided if decided else None, row["peer_success"]
    return ["-" if share is None else percent(share) for share in shares]
