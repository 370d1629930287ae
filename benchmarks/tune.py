"""Takes `tune`'s advice from the first half of each real log, and replays the second half with it.

No model scores the advice. An attempt that outlasts its timeout costs that time and is no success,
and any other stays as it was. The gain is the share of the time for each success that is saved.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.nav2.arguments import barn_attempts, care_home_attempts
from benchmarks.nav2.sites import ACTION, SITES, site_attempts
from benchmarks.strands import real_attempts
from benchmarks.trees import TREE
from exec_monitor.assessment import Assessor, Question
from exec_monitor.domain import load_domain
from exec_monitor.domain.calls import Call
from exec_monitor.experience import Attempt, Outcome, Store
from exec_monitor.models.distribution import Floats
from exec_monitor.tuning.tuner import tune

BLOCKS, RESAMPLES = 20, 2_000
RIVAL_SUCCESSES = 5  # The fewest from which a rival sets a timeout.
RIVALS: dict[str, Callable[[Sequence[float]], float]] = {
    "three_medians": lambda seconds: 3 * float(np.median(seconds)),
    "longest": max,
}
# The leaf with which each recovery of Nav2's default tree begins.
_RECOVERIES = ("ClearLocalCostmap-Subtree", "Spin", "Wait", "BackUp")


def logs(data: Path, scratch: Path) -> dict[str, float]:
    """Tunes each call of each log as a task of its own. `tune_gain` is the mean over the logs."""
    readers: dict[str, Callable[[Path, Path], list[Attempt]]] = {
        "strands": real_attempts,
        "care_home": care_home_attempts,
        "barn": barn_attempts,
        **{site: partial(site_attempts, site=site) for site in SITES},
    }
    figures: dict[str, float] = {}
    gains: dict[str, list[Floats]] = defaultdict(list)
    for seed, (name, read) in enumerate(readers.items()):
        (folder := scratch / name).mkdir()
        attempts = read(data, folder)
        scored = [
            x for x in attempts if _is_scored(x) and (name not in SITES or x.action == ACTION)
        ]
        # BARN has five runs of each world in a half, so its task is a run in any world.
        call_of = _action_of if name == "barn" else _call_of
        first, second = scored[: len(scored) // 2], scored[len(scored) // 2 :]
        successes = defaultdict(list)
        for attempt in (x for x in first if x.outcome is Outcome.SUCCEEDED):
            successes[call_of(attempt)].append(attempt.duration or 0.0)
        with _first_half(attempts, second[0].happened, folder) as store:
            limits = {"tune": _advised(store, list(successes), second[0].happened)}
        for rival, rule in RIVALS.items():
            limits[rival] = {k: rule(x) for k, x in successes.items() if len(x) >= RIVAL_SUCCESSES}
        figures[f"{name}_calls"], figures[f"{name}_advised"] = len(successes), len(limits["tune"])
        for policy, limit in limits.items():
            draws, lost = replayed(second, [limit.get(call_of(x), math.inf) for x in second], seed)
            gains[policy].append(draws)
            figures |= _with_interval(f"{name}_{policy}", draws) | {f"{name}_{policy}_lost": lost}
    for policy, each in gains.items():
        figures |= _with_interval(f"{policy}_gain", np.mean(each, axis=0))
    return figures


def trees(data: Path, scratch: Path) -> dict[str, float]:
    """Tunes Nav2's default tree, and ends each later goal where its recoveries would run out."""
    figures: dict[str, float] = {}
    for site in SITES:
        goals = [x for x in site_attempts(data, scratch, site) if x.action == ACTION]
        goals = list(filter(_is_scored, goals))
        second = goals[len(goals) // 2 :]
        with Store(scratch / f"{site}.db") as whole:
            attempts = list(whole.attempts())
        (folder := scratch / site).mkdir()
        with _first_half(attempts, now := second[0].happened, folder) as store:
            assessor = Assessor(store, load_domain(data / TREE))
            tuning = tune(assessor, Question("MainTree"), data / TREE, now=now, time_limit=600)
        advised = {(x.step, x.setting): x.value for x in tuning.changes}
        figures[f"{site}_tree_expected"] = tuning.outlook.gain.value if tuning.outlook else 0.0
        count = advised.pop(("NavigateRecovery", "attempts"), 7)
        assert isinstance(count, int)
        figures[f"{site}_tree_retries"] = count - 1
        figures[f"{site}_tree_not_replayed"] = len(advised)
        recoveries = [x.happened for x in attempts if x.is_leaf and x.action in _RECOVERIES]
        for policy, retries in (("tree", count - 1), ("tree_half", 3)):
            draws, lost = replayed(second, [_until(x, recoveries, retries) for x in second], 0)
            figures |= _with_interval(f"{site}_{policy}", draws) | {f"{site}_{policy}_lost": lost}
    return figures


def replayed(
    attempts: Sequence[Attempt], limits: Sequence[float], seed: int
) -> tuple[Floats, float]:
    """Returns the gain and then its resamples, and the share of successes that are lost.

    Failures come in spells, so blocks of consecutive attempts are resampled.
    """
    seconds = np.array([each.duration for each in attempts])
    worked = np.array([each.outcome is Outcome.SUCCEEDED for each in attempts])
    kept = worked & (seconds <= limits)
    columns = np.column_stack([seconds, worked, np.minimum(seconds, limits), kept])
    blocks = np.array([block.sum(axis=0) for block in np.array_split(columns, BLOCKS)])
    counts = np.random.default_rng(seed).multinomial(BLOCKS, [1 / BLOCKS] * BLOCKS, RESAMPLES)
    old_time, old_successes, time_, successes = (np.vstack([np.ones(BLOCKS), counts]) @ blocks).T
    return 1 - (time_ / successes) / (old_time / old_successes), 1 - kept.sum() / worked.sum()


def _advised(store: Store, calls: Sequence[str], now: float) -> Mapping[str, float]:
    assessor, limits = Assessor(store), {}
    for call in calls:
        for change in tune(assessor, Question(call), now=now).changes:
            if change.setting != "timeout" or isinstance(change.value, tuple):
                raise SystemExit(f"The replay cannot score the {change.setting} of {call}.")
            limits[call] = change.value
    return limits


def _first_half(attempts: Sequence[Attempt], now: float, folder: Path) -> Store:
    store = Store(folder / "half.db", create=True)
    store.add(x for x in attempts if x.happened < now and x.happened + (x.duration or 0.0) <= now)
    return store


def _until(goal: Attempt, recoveries: Sequence[float], retries: int) -> float:
    """Returns the seconds after which a goal began one recovery more than it may have."""
    starts = (start - goal.happened for start in recoveries)
    own = [start for start in starts if 0 <= start < (goal.duration or 0.0)]
    return own[retries] if retries < len(own) else math.inf


def _is_scored(attempt: Attempt) -> bool:
    return attempt.outcome.is_decided and attempt.duration is not None


def _call_of(attempt: Attempt) -> str:
    return str(Call(attempt.action, tuple(attempt.arguments.values())))


def _action_of(attempt: Attempt) -> str:
    return attempt.action


def _with_interval(name: str, draws: Floats) -> dict[str, float]:
    low, high = np.quantile(draws[1:], (0.05, 0.95)).tolist()
    return {name: float(draws[0]), f"{name}_low": low, f"{name}_high": high}


PARTS = {"logs": logs, "trees": trees}
