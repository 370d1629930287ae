"""Explains the failures of a task's actions by the factors that are associated with them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache

from exec_monitor.assessment.explain_columns import (
    Columns,
    InnerGoals,
    feature_columns,
    symptom_columns,
)
from exec_monitor.assessment.failure_accounts import failure_accounts
from exec_monitor.assessment.names import leaf_finder, logged_names
from exec_monitor.assessment.places.site import Site
from exec_monitor.common.errors import AssessmentError
from exec_monitor.common.extras import require_extra
from exec_monitor.common.wording import counted, percent
from exec_monitor.domain import Domain
from exec_monitor.domain.errors import suggestion
from exec_monitor.domain.grounding import ground
from exec_monitor.experience import Attempt, Outcome, Store
from exec_monitor.experience.nesting import NestingCache
from exec_monitor.experience.places import position_in
from exec_monitor.models.factors import (
    HOUR,
    Factor,
    find_factors_among,
    levelled,
    previous_outcomes,
    tabulate,
)
from exec_monitor.models.observation import observe

MAX_ACTION_ATTEMPTS = 5_000
MAX_ROBOT_ATTEMPTS = 30_000
MAX_ACTIONS = 10
FEW_FAILURES = 10
SYMPTOMS_NOTE = (
    "A symptom is known only once an attempt has run. It shows how attempts fail, and cannot "
    "predict that one will."
)


@dataclass(frozen=True, kw_only=True)
class Explanation:
    """Lists the factors that were found, with the fields of the reply of `Explain.srv`."""

    summary: str
    factors: tuple[Factor, ...]
    attempts: int
    considered: tuple[str, ...]
    notes: tuple[str, ...]
    errors: tuple[str, ...] = ()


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

        grounded = ground(task, domain, find_logged=leaf_finder(totals, steps))
        names = logged_names(grounded, totals, domain, lambda name: len(steps(name))).values()
        actions = [name for name in dict.fromkeys(names) if name in totals]
        actions.sort(key=lambda name: -sum(a.outcome is Outcome.FAILED for a in steps(name)))
        if len(actions) > MAX_ACTIONS:
            notes.append(f"Only the {MAX_ACTIONS} actions with the most failures were examined.")
        decided = {name: steps(name) for name in actions[:MAX_ACTIONS]}
        latest, places = store.recent(MAX_ROBOT_ATTEMPTS, leaves=False), store.places()
        nesting = NestingCache(store).read()
    inside = {attempt.id: list[Attempt]() for attempt in latest} | nesting.inner_goals(latest)
    inner_ids = {goal.id for goals in inside.values() for goal in goals}
    # An inner goal is left out, since the goal before it is the outer one, which has yet to end.
    outer = [attempt for attempt in latest if attempt.id not in inner_ids]
    robot_previous = previous_outcomes(_as_steps(outer, domain))
    logged = {
        HOUR,
        *(name for attempts in decided.values() for a in attempts for name in a.context),
    }
    for name in context:
        if name not in logged:
            hint = suggestion(name, logged) or f" There is only: {', '.join(sorted(logged))}."
            raise AssessmentError(f"No attempt of this task has the context {name!r}.{hint}")

    evidence, errors = [], list[str]()
    for name, attempts in decided.items():
        site = Site(places, [a for a in attempts if _has_position(a)], domain)
        table = tabulate(attempts, context, robot_previous)
        evidence.append(_Evidence.of(name, attempts, table, site, inside))
        errors += failure_accounts(name, attempts, site, inside)
        if (failures := sum(evidence[-1].failed)) < FEW_FAILURES:
            notes.append(f"{name} has {counted(failures, 'failure')}: too few to show much.")
    factors = _factors(evidence)
    notes += [SYMPTOMS_NOTE] * any(factor.is_symptom for factor in factors)
    count = sum(map(len, decided.values()))
    considered = (name for e in evidence for name in (*e.table, *e.features, *e.symptoms))
    return Explanation(
        summary=_summary(factors, count),
        factors=tuple(factors),
        attempts=count,
        considered=tuple(dict.fromkeys(considered)),
        notes=tuple(notes),
        errors=tuple(errors),
    )


@dataclass(frozen=True)
class _Evidence:
    """Holds one action's outcomes, and the columns that vary among its attempts."""

    action: str
    failed: list[bool]
    table: dict[str, list[str]]
    features: Columns
    symptoms: Columns

    @classmethod
    def of(
        cls,
        action: str,
        attempts: Sequence[Attempt],
        table: dict[str, list[str]],
        site: Site,
        inside: InnerGoals,
    ) -> "_Evidence":
        failed = [attempt.outcome is Outcome.FAILED for attempt in attempts]
        features = {k: v for k, v in feature_columns(attempts, site).items() if k not in table}
        symptoms = symptom_columns(attempts, inside)
        return cls(action, failed, table, _varying(features), _varying(symptoms))


def _varying(columns: Columns) -> Columns:
    known = levelled({name: list(filter(None, column)) for name, column in columns.items()})
    return {name: columns[name] for name in known}


def _has_position(attempt: Attempt) -> bool:
    return any(position_in(attempt.features, name) for name in ("start", "goal"))


def _factors(evidence: Sequence[_Evidence]) -> list[Factor]:
    """Returns the factors, strongest first, and then the symptoms.

    The two are searched apart. A symptom is so close to the failure that it would hide its cause.
    """
    tests = sum(len(each.table) + len(each.features) for each in evidence)
    symptom_tests = sum(len(each.symptoms) for each in evidence)
    factors = []
    for each in evidence:
        action, failed = each.action, each.failed
        factors += find_factors_among(action, each.table, each.features, failed, tests=tests)
        symptoms = find_factors_among(action, {}, each.symptoms, failed, tests=symptom_tests)
        factors += (replace(symptom, is_symptom=True) for symptom in symptoms)
    return sorted(factors, key=lambda factor: (factor.is_symptom, -factor.strength))


def _as_steps(attempts: Sequence[Attempt], domain: Domain) -> list[Attempt]:
    """Returns the successes and failures, each with its outcome as a step."""
    read = ((attempt, observe(attempt, domain).outcome) for attempt in attempts)
    return [a if o is a.outcome else replace(a, outcome=o) for a, o in read if o.is_decided]


def _summary(factors: Sequence[Factor], attempts: int) -> str:
    basis = f"In {counted(attempts, 'attempt')}"
    if not factors:
        return f"{basis}, nothing that was logged is significantly associated with failure."
    factor, worst = factors[0], factors[0].levels[0]
    caveat = "this is an association, and need not be the cause."
    if factor.is_symptom:
        caveat = "this is a symptom, and nothing known at the start is associated with failure."
    return (
        f"{basis}, {factor.action} fails {percent(worst.failure_rate)} of the time when "
        f"{factor.name} is {worst.value}, against "
        f"{percent(max(worst.failure_rate - factor.strength, 0))} otherwise; {caveat}"
    )
