"""Implements `exec-monitor actions`."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from itertools import starmap
from typing import Any

from exec_monitor.assessment.action_records import (
    ActionRecord,
    ActionRecords,
    errors_note,
    named_errors,
)
from exec_monitor.cli.options import AsJson, DbOrUrl, DomainFile, Namespace, Robot, open_reader
from exec_monitor.cli.output import print_json, print_notes, print_table
from exec_monitor.common.outline import indented, outline
from exec_monitor.common.wording import counted, percent
from exec_monitor.domain import Domain, load_domain
from exec_monitor.experience import Outcome, Reader

_COUNTS = {
    "successes": Outcome.SUCCEEDED,
    "failures": Outcome.FAILED,
    "cancelled": Outcome.CANCELLED,
    "replaced": Outcome.REPLACED,
    "lost": Outcome.LOST,
}
_LEAVES_NOTE = "These leaves count in no total. A condition that does not hold shows as a failure."
_SHOWN_NOTES = 20
_SEARCHED_FOR_ERRORS = 5_000


def actions(
    db: DbOrUrl = None,
    robot: Robot = None,
    namespace: Namespace = "",
    as_json: AsJson = False,
    domain: DomainFile = None,
) -> None:
    """List the actions in the store, how their attempts ended, and how the robot's peers do."""
    declared = load_domain(domain) if domain else Domain()
    with open_reader(db, robot, namespace) as store, store.snapshot():
        records, peers = ActionRecords(store, declared).read(), store.peer_records()
        worse = worse_robots(store) if robot is None else {}
        errors = named_errors(store.recent(_SEARCHED_FOR_ERRORS, leaves=False))
    rows: list[dict[str, Any]] = []
    notes = [
        f"{', '.join(each)}: worse at {action} than the others." for action, each in worse.items()
    ]
    for action in sorted(records.keys() | peers.keys()):
        record = records.setdefault(action, ActionRecord(action, None, None))
        counts, peer = record.outcomes, peers.get(action)
        row: dict[str, Any] = {name: counts[outcome] for name, outcome in _COUNTS.items()}
        row["failed_by"] = {kind.value: count for kind, count in record.failed_by.most_common()}
        warning = record.peer_warning(peer)
        notes += filter(None, [warning, *record.notes()])
        notes += [errors_note(action, errors[action])] if action in errors else []
        row["error_names"] = dict(errors.get(action, Counter()).most_common())
        row["outer"] = record.outer or None
        row["is_leaf"] = record.is_leaf
        row["inner_attempts"] = counts.total() - record.outer_outcomes.total()
        fleet = {
            "peer_attempts": peer.attempts if peer else 0,
            "peer_success": peer.mean if peer else None,
            "is_worse_than_peers": bool(warning),
            "worse_robots": worse.get(action, []),
        }
        rows.append({"action": action, "attempts": counts.total(), **row, **fleet})
    if as_json:
        print_json(rows)
    elif not rows:
        print("The store is empty. Start the nodes beside a robot, or import a log.")
    else:
        goals = [row for row in rows if not row["is_leaf"]]
        if goals:
            _print_rows("Action", goals, records, has_peers=bool(peers))
        if inner := sum(row["inner_attempts"] for row in goals):
            sent = counted(sum(row["attempts"] for row in goals) - inner, "goal")
            print(f"The robot was sent {sent}, and {inner:,} more ran inside those.")
        if leaves := [row for row in rows if row["is_leaf"]]:
            print()
            _print_rows("Leaf of a tree", leaves, records, has_peers=bool(peers))
            print(_LEAVES_NOTE)
        print_notes(notes[:_SHOWN_NOTES])
        if len(notes) > _SHOWN_NOTES:
            print(f"... and {len(notes) - _SHOWN_NOTES} more; --json lists all.")


def worse_robots(store: Reader) -> dict[str, list[str]]:
    """Returns, for each action, the robots in one store that are worse at it than the rest."""
    everyone, found = store.records_without(()), defaultdict(list)
    for robot, action, *record in store.robot_records():
        others = everyone[action].without(*record) if action in everyone else None
        if others and others.outdoes(*record):
            found[action].append(robot)
    return dict(found)


def _print_rows(
    title: str, rows: list[dict[str, Any]], records: Mapping[str, ActionRecord], *, has_peers: bool
) -> None:
    by_name = {row["action"]: row for row in rows}
    depths = outline(list(by_name), {row["action"]: row["outer"] for row in rows})
    rows = [by_name[name] for name in depths]
    names = "attempts", *_COUNTS
    columns = {f">{name.capitalize()}": [row[name] for row in rows] for name in names}
    columns[">Succeeded"] = [_share(row["successes"], row["failures"]) for row in rows]
    if has_peers:
        shares = (row["peer_success"] for row in rows)
        columns[">Peers"] = ["-" if share is None else percent(share) for share in shares]
    if any(kinds := [", ".join(records[name].describe_failures()) for name in depths]):
        columns["Of the failures"] = kinds
    cells = zip(starmap(indented, depths.items()), *columns.values(), strict=True)
    print_table([title, *columns], cells)


def _share(successes: int, failures: int) -> str:
    return percent(successes / (successes + failures)) if successes + failures else "-"
