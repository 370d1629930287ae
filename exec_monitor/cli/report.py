"""`exec-monitor report`, which writes an HTML page on the robot's record."""

import time
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from exec_monitor.assessment.overview import ActionSummary, OverviewCache
from exec_monitor.cli.actions import worse_robots
from exec_monitor.cli.files import replacing
from exec_monitor.cli.options import DbOrUrl, DomainFile, Namespace, Robot, open_reader
from exec_monitor.cli.output import CommandError, local_time, progress
from exec_monitor.cli.report_giving_up import giving_up_section
from exec_monitor.cli.report_leaves import leaves_section
from exec_monitor.cli.report_map import map_section
from exec_monitor.cli.report_trees import trees_section
from exec_monitor.cli.templates import render
from exec_monitor.common.outline import outline
from exec_monitor.domain import Domain, load_domain
from exec_monitor.experience import Attempt, Outcome, Reader
from exec_monitor.experience.attempt import has_date
from exec_monitor.experience.nesting import Nesting
from exec_monitor.models import backtest
from exec_monitor.models.model import DEFAULT_MODEL

SHOWN, FEWEST_TIMED, BACKTESTED = 10, 3, 5_000


def report(
    path: Annotated[Path, typer.Argument(help="The page to write.")] = Path("report.html"),
    db: DbOrUrl = None,
    robot: Robot = None,
    domain: DomainFile = None,
    namespace: Namespace = "",
) -> None:
    """Write one HTML page on the robot's record, for people with no ROS."""
    if path.is_file() and path.suffix.lower() not in (".html", ".htm"):
        raise CommandError(f"{path}: This is not HTML, so it is left as it is. Name a .html file.")
    declared = load_domain(domain) if domain else Domain()
    with open_reader(db, robot, namespace) as store, progress() as show:
        show("Reading the actions")
        with store.snapshot():
            cache = OverviewCache(store, declared)
            overview, records = cache.overview(), cache.records.read().values()
            if not overview.actions:
                raise CommandError(f"{store.name}: There are no attempts to report on.")
            recent, nesting = cache.records.nesting.recent(BACKTESTED), cache.records.nesting.read()
            actions = [each for each in overview.actions if each.action not in nesting.leaves]
            busy = _working_seconds(store, nesting)
            places = map_section(store, declared)
            leaves = leaves_section(
                store, [a for a in overview.actions if a.action in nesting.leaves]
            )
            robots = [robot] if robot else list(filter(None, store.robots()))
            laggards = worse_robots(store) if robot is None else {}
        trees = trees_section(store, declared, (each.task for each in overview.tasks), show)
        show("Working out what giving up would have saved")
        giving_up = giving_up_section(store, declared, nesting, actions)
        show("Checking the predictions")
        inner = nesting.outer_goals(recent)
        calibration = _calibration([a for a in recent if a.id not in inner], declared)
    overall = sum((record.outer_outcomes for record in records), Counter[Outcome]())
    successes, failures = overall[Outcome.SUCCEEDED], overall[Outcome.FAILED]
    outer = [action for action in actions if not action.outer]
    failing = [action for action in outer if action.failures]
    # One failure in one attempt says little, so an action must be clearly poor to come first.
    surely_poor = sorted(failing, key=lambda action: action.success_interval[1])
    timed = [action for action in outer if action.median_seconds is not None]
    timed = [action for action in timed if action.successes >= FEWEST_TIMED] or timed
    page = render(
        "report.html",
        robots=robots,
        map=places,
        leaves=leaves,
        giving_up=giving_up,
        trees=trees,
        written=local_time(time.time()),
        latest=local_time(recent[-1].happened) if recent and has_date(recent[-1].happened) else "",
        attempts=overall.total(),
        action_count=sum(bool(record.outer_outcomes.total()) for record in records),
        inner_attempts=sum(r.outcomes.total() for r in records if not r.is_leaf) - overall.total(),
        nested=_nested(actions),
        share=successes / (successes + failures) if successes + failures else None,
        lost=sum(record.outer_seconds_lost for record in records),
        busy=busy,
        outer_failures={each.action: each.outer_outcomes[Outcome.FAILED] for each in records},
        unreliable=surely_poor[:SHOWN],
        slowest=sorted(timed, key=lambda action: -(action.median_seconds or 0))[:SHOWN],
        costly=sorted((a for a in actions if a.seconds_lost), key=lambda a: -a.seconds_lost)[
            :SHOWN
        ],
        drift=[text for action in actions for text in action.drift],
        peers=[action.peer_warning for action in actions if action.peer_warning],
        laggards=laggards,
        notes=[text for action in actions for text in action.notes][:SHOWN],
        tasks=overview.tasks[:SHOWN],
        runs=overview.runs[:SHOWN],
        **calibration,
    )
    with replacing(path) as file:
        file.write(page)
    print(f"Wrote {path}.")


def _working_seconds(store: Reader, nesting: Nesting) -> float:
    return sum(
        nesting.actions[name].outer_seconds(outcome, total) if name in nesting.actions else total
        for outcome in Outcome
        for name, total in store.seconds(outcome).items()
        if name not in nesting.leaves
    )


def _nested(actions: Sequence[ActionSummary]) -> list[tuple[ActionSummary, int]]:
    """Returns the inner actions and their outer ones, each with its depth."""
    parents = {action.action: action.outer for action in actions if action.outer}
    shown = {a.action: a for a in actions if a.outer or a.action in parents.values()}
    return [(shown[name], depth) for name, depth in outline(list(shown), parents).items()]


def _calibration(attempts: list[Attempt], domain: Domain) -> dict[str, Any]:
    trials = list(backtest.backtest(attempts, domain, models=[DEFAULT_MODEL]))
    groups = backtest.calibration_groups(backtest.outcome_pairs(trials, DEFAULT_MODEL))
    return {
        "backtested": len(trials),
        "groups": [(*group.mean(axis=0).tolist(), len(group)) for group in groups],
        "coverage": backtest.score(trials, DEFAULT_MODEL).coverage,
    }
