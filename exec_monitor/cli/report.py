"""`exec-monitor report`, which writes an HTML page on the robot's record."""

import time
from collections import Counter
from pathlib import Path
from typing import Annotated, Any

import typer

from exec_monitor.assessment.overview import OverviewCache
from exec_monitor.cli.actions import worse_robots
from exec_monitor.cli.files import replacing
from exec_monitor.cli.options import DbOrUrl, DomainFile, Namespace, Robot, open_reader
from exec_monitor.cli.output import CommandError, local_time, progress
from exec_monitor.common.resources import resource_path
from exec_monitor.common.wording import counted, percent, span
from exec_monitor.domain import Domain, load_domain
from exec_monitor.experience import Attempt, Outcome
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
            if not (actions := overview.actions):
                raise CommandError(f"{store.name}: There are no attempts to report on.")
            recent = store.recent(BACKTESTED)
            busy = sum(sum(store.seconds(outcome).values()) for outcome in Outcome)
            robots = [robot] if robot else list(filter(None, store.robots()))
            laggards = worse_robots(store) if robot is None else {}
        show("Checking the predictions")
        calibration = _calibration(recent, declared)
    overall = sum((record.outcomes for record in records), Counter[Outcome]())
    successes, failures = overall[Outcome.SUCCEEDED], overall[Outcome.FAILED]
    failing = [action for action in actions if action.failures]
    # One failure in one attempt says little, so an action must be clearly poor to come first.
    surely_poor = sorted(failing, key=lambda action: action.success_interval[1])
    timed = [action for action in actions if action.median_seconds is not None]
    timed = [action for action in timed if action.successes >= FEWEST_TIMED] or timed
    page = _template().render(
        robots=robots,
        written=local_time(time.time()),
        latest=local_time(recent[-1].happened) if recent else "",
        attempts=overall.total(),
        action_count=len(records),
        share=successes / (successes + failures) if successes + failures else None,
        lost=sum(record.seconds_lost for record in records),
        busy=busy,
        unreliable=surely_poor[:SHOWN],
        slowest=sorted(timed, key=lambda action: -(action.median_seconds or 0))[:SHOWN],
        costly=sorted((a for a in failing if a.seconds_lost), key=lambda a: -a.seconds_lost)[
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


def _calibration(attempts: list[Attempt], domain: Domain) -> dict[str, Any]:
    trials = list(backtest.backtest(attempts, domain, models=[DEFAULT_MODEL]))
    groups = backtest.calibration_groups(backtest.outcome_pairs(trials, DEFAULT_MODEL))
    return {
        "backtested": len(trials),
        "groups": [(*group.mean(axis=0).tolist(), len(group)) for group in groups],
        "coverage": backtest.score(trials, DEFAULT_MODEL).coverage,
    }


def _template() -> Any:
    from jinja2 import Environment, StrictUndefined

    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True)
    environment.filters |= {
        "percent": percent,
        "span": span,
        "counted": counted,
        "time": local_time,
    }
    return environment.from_string(resource_path("report.html").read_text(encoding="utf-8"))
