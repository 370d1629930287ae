"""Explains the failures of a task's actions by the factors that are associated with them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache

from exec_monitor.assessment.names import logged_names
from exec_monitor.common.errors import AssessmentError
from exec_monitor.common.extras import require_extra
from exec_monitor.common.wording import counted, percent
from exec_monitor.domain import Domain
from exec_monitor.domain.errors import suggestion
from exec_monitor.domain.grounding import ground
from exec_monitor.experience import Attempt, Outcome, Store
from exec_monitor.models.factors import HOUR, Factor, find_factors, previous_outcomes, tabulate
from exec_monitor.models.observation import observe

MAX_ACTION_ATTEMPTS = 5_000
MAX_ROBOT_ATTEMPTS = 30_000
MAX_ACTIONS = 10
FEW_FAILURES = 10


@dataclass(frozen=True, kw_only=True)
class Explanation:
    """Lists the factors that were found, with the fields of the reply of `Explain.srv`."""

    summary: str
    factors: tuple[Factor, ...]
    attempts: int
    considered: tuple[str, ...]
    notes: tuple[str, ...]


def explain(
    task: str, store: Store, domain: Domain | None = None, *, context: Sequence[str] = ()
) -> Explanation:
    """Finds what is associated with the failures of each of a task's actions.

    `context` names the logged context to consider, or `hour`. If it is empty, all is considered.
    """
    require_extra("explain")
    domain, notes = domain or Domain(), []
    with store.snapshot():
        totals = store.totals()

        @cache
        def steps(name: str) -> list[Attempt]:
            return _as_steps(store.recent(MAX_ACTION_ATTEMPTS, action=name), domain)

        names = logged_names(ground(task, domain), totals, domain, lambda n: len(steps(n))).values()
        actions = [name for name in dict.fromkeys(names) if name in totals]
        actions.sort(key=lambda name: -sum(a.outcome is Outcome.FAILED for a in steps(name)))
        if len(actions) > MAX_ACTIONS:
            notes.append(f"Only the {MAX_ACTIONS} actions with the most failures were examined.")
        decided = {name: steps(name) for name in actions[:MAX_ACTIONS]}
        robot_previous = previous_outcomes(_as_steps(store.recent(MAX_ROBOT_ATTEMPTS), domain))
    logged = {
        HOUR,
        *(name for attempts in decided.values() for a in attempts for name in a.context),
    }
    for name in context:
        if name not in logged:
            hint = suggestion(name, logged) or f" There is only: {', '.join(sorted(logged))}."
            raise AssessmentError(f"No attempt of this task has the context {name!r}.{hint}")

    tables = {
        name: tabulate(attempts, context, robot_previous) for name, attempts in decided.items()
    }
    tests, factors = sum(map(len, tables.values())), list[Factor]()
    for name, attempts in decided.items():
        failed = [attempt.outcome is Outcome.FAILED for attempt in attempts]
        factors += find_factors(name, tables[name], failed, tests=tests)
        if sum(failed) < FEW_FAILURES:
            notes.append(f"{name} has {counted(sum(failed), 'failure')}: too few to show much.")
    factors.sort(key=lambda factor: -factor.strength)
    count = sum(map(len, decided.values()))
    return Explanation(
        summary=_summary(factors, count),
        factors=tuple(factors),
        attempts=count,
        considered=tuple(dict.fromkeys(name for table in tables.values() for name in table)),
        notes=tuple(notes),
    )


def _as_steps(attempts: Sequence[Attempt], domain: Domain) -> list[Attempt]:
    """Returns the successes and failures, each with its outcome as a step."""
    read = ((attempt, observe(attempt, domain).outcome) for attempt in attempts)
    return [a if o is a.outcome else replace(a, outcome=o) for a, o in read if o.is_decided]


def _summary(factors: Sequence[Factor], attempts: int) -> str:
    basis = f"In {counted(attempts, 'attempt')}"
    if not factors:
        return f"{basis}, nothing that was logged is significantly associated with failure."
    factor, worst = factors[0], factors[0].levels[0]
    return (
        f"{basis}, {factor.action} fails {percent(worst.failure_rate)} of the time when "
        f"{factor.name} is {worst.value}, against "
        f"{percent(max(worst.failure_rate - factor.strength, 0))} otherwise; "
        "this is an association, and need not be the cause."
    )
