"""Writes the notes of an answer: what a person should know before trusting it."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from difflib import get_close_matches

from exec_monitor.assessment.action_records import (
    MANY_CUT_OFF,
    cut_off_note,
    replaced_note,
)
from exec_monitor.assessment.solution import Solution
from exec_monitor.assessment.step_probabilities import StepProbabilities
from exec_monitor.common.wording import counted, percent, span
from exec_monitor.domain import Domain
from exec_monitor.domain.calls import Call
from exec_monitor.domain.conditions import Conjunction
from exec_monitor.domain.facts import union
from exec_monitor.domain.task import Block, Jump, StepLocation, Task, walk
from exec_monitor.domain.trees.leaves import is_guessed
from exec_monitor.experience import Outcome
from exec_monitor.experience.attempt import has_date
from exec_monitor.experience.nesting import NestingCache
from exec_monitor.models.predictor import ActionCall, Predictor
from exec_monitor.models.step_history import is_mostly_replaced

FEW_ATTEMPTS = 5
FLEET_NOTED_UNDER = 50
STALE_DAYS = 30
MAX_NOTES_OF_A_KIND = 10


def loop_notes(solution: Solution, *, is_sampled: bool) -> Iterator[str]:
    """Yields a note if the task has a loop that may never end."""
    if solution.endless and is_sampled:
        yield f"The task may loop for ever: {percent(solution.endless)} of its runs did not end."
    elif solution.endless:
        yield f"The task can loop for ever, with a chance of {percent(solution.endless)}."
    elif solution.has_loop:
        yield "The task has a loop with no limit. It can loop for ever if a step stops working."


def node_notes(assumptions: Mapping[StepLocation, str]) -> Iterator[str]:
    """Yields what was assumed of the nodes of a tree, with one note for those that share it."""
    names: dict[str, dict[str, str]] = defaultdict(dict)
    for site, text in assumptions.items():
        is_leaf = site.call is not None
        name = site.label if is_leaf else f"{site.kind} {site.label}".strip()
        names[text].setdefault(name, site.number)
    for text, positions in names.items():
        yield f"{', '.join(f'{name} ({at})' for name, at in positions.items())}: {text}."


def assumption_notes(assumed: Conjunction, domain: Domain) -> Iterator[str]:
    """Yields notes on the facts at the start that were neither known nor given."""
    sensed = {sensor.fact for sensor in domain.sensors}
    for literals, basis in (
        ([x for x in assumed if x.fact in sensed], "with no reading from a sensor"),
        ([x for x in assumed if x.fact not in sensed], "as the domain file starts"),
    ):
        if literals:
            more = len(literals) - MAX_NOTES_OF_A_KIND
            listed = ", ".join(map(str, literals[:MAX_NOTES_OF_A_KIND]))
            yield f"Assumed at the start, {basis}: {listed}{f' and {more} more' * (more > 0)}."


def unchecked_notes(
    task: Task, probabilities: StepProbabilities, predictor: Predictor
) -> Iterator[str]:
    """Yields a note on uncertain, unchecked effects that a branch or a script's success needs."""
    nodes = list(walk(task.root))
    read = union(node.test.reads for node in nodes if isinstance(node, Jump))
    read |= union(node.goal.test.reads for node in nodes if isinstance(node, Block) and node.goal)
    uncertain = union(
        change.touched
        for act in (task.acts() if read else ())
        for group, effect in zip(
            act.success,
            predictor.effects(probabilities.call_of(act), Outcome.SUCCEEDED),
            strict=True,
        )
        if not effect.is_checked and (effect.rate.mean < 1 or len(group) > 1)
        for change in group
    )
    if facts := task.facts.names(read & uncertain & ~union(task.facts.sensed.values())):
        yield (
            f"No sensor is mapped to {', '.join(facts[:MAX_NOTES_OF_A_KIND])}. The answer holds if "
            "the robot reports such facts; if not, the executor goes on as if the step had worked."
        )


def evidence_notes(
    task: Task,
    probabilities: StepProbabilities,
    predictor: Predictor,
    now: float,
    nesting: NestingCache,
) -> Iterator[str]:
    """Yields notes where the experience has drifted, or is lacking, sparse, censored or old."""
    known = (act for act in task.acts() if not is_guessed(act.action))
    calls = {act.call: probabilities.call_of(act) for act in known}
    limits = dict.fromkeys((act.call, act.time_limit) for act in task.acts() if act.call in calls)
    names = list(dict.fromkeys(call.name for call in calls.values()))
    # A trip to a named place has a note of its own, which counts by position and not by argument.
    trips = {label for (_, label), leg in probabilities.itinerary.asked.items() if leg.is_named}
    counted_calls = {
        label: call._replace(context_key=()) if label in trips else call
        for label, call in calls.items()
    }
    drift = ((name, warning) for name in names for warning in predictor.warnings(name))

    def is_repeated(name: str) -> bool:
        """Returns whether one mishap fails many attempts, which would pass for drift."""
        return nesting.read().is_inner(name) or predictor.cache.is_leaf(name)

    for kind in (
        [warning for name, warning in drift if not is_repeated(name)],
        [_lacking_note(label, calls[label], limit, predictor) for label, limit in limits],
        [_sparse_note(label, call, predictor) for label, call in counted_calls.items()],
        [_censored_note(name, predictor) for name in names],
    ):
        notes = list(filter(None, kind))
        yield from dict.fromkeys(notes[:MAX_NOTES_OF_A_KIND])
        if len(notes) > MAX_NOTES_OF_A_KIND:
            yield f"The same is true of {len(notes) - MAX_NOTES_OF_A_KIND} more."
    recent = filter(None, map(predictor.cache.recent_attempts, names))
    latest = max([0.0, *(attempts[-1].happened for attempts in recent)])
    if has_date(latest) and (days := int((now - latest) / 86_400)) > STALE_DAYS:
        yield f"The latest attempt of these actions is {counted(days, 'day')} old."


def _lacking_note(
    label: Call, call: ActionCall, timeout: float | None, predictor: Predictor
) -> str:
    """Returns a note if the call has no timed success, or usually none within its timeout."""
    duration = predictor.success_duration(call)
    if duration and timeout and (median := duration.quantiles([0.5])[0]) > timeout:
        return f"{label} usually needs {span(median)}, and its timeout is {timeout:g} s. Raise it."
    outcomes = predictor.outcomes(call.name)
    if is_mostly_replaced(outcomes):
        return ""  # `_censored_note` explains it.
    has_only_failed = outcomes[Outcome.FAILED] and not outcomes[Outcome.SUCCEEDED]
    if has_only_failed and not predictor.cache.is_condition(call.name):
        return f"{call.name} has never succeeded: its chance is only a guess above 0."
    return "" if duration else f"{label} has no timed success, so its duration is unknown."


def _sparse_note(label: Call, call: ActionCall, predictor: Predictor) -> str:
    """Returns a note if the call has few attempts of its own."""
    own, attempts = predictor.own_attempts(call), predictor.decided_attempts(call.name)
    peers = predictor.cache.peers.get(call.name)
    if peers and attempts < FLEET_NOTED_UNDER:
        return (
            f"{call.name} has {counted(attempts, 'attempt')} here, and starts from "
            f"{peers.attempts:,} on {counted(peers.robots, 'other robot')}."
        )
    if not attempts:
        return f"{label} has never run: its figures are the domain file's prior."
    if own < min(FEW_ATTEMPTS, attempts):
        return f"{label} has {counted(own, 'attempt')} of its own, and may borrow from others."
    return f"{label} has only {counted(own, 'attempt')}." if own < FEW_ATTEMPTS else ""


def _censored_note(name: str, predictor: Predictor) -> str:
    """Returns a note if the action's attempts were often cut off before they could end."""
    if not (outcomes := predictor.outcomes(name)):
        return ""
    if raised := predictor.step_history(name).of_call(()).raised_timeout:
        return (
            f"{percent(raised.share)} of the attempts of {name} ran into a timeout that the "
            "action itself does not have. They are taken to end as longer attempts have."
        )
    if is_mostly_replaced(outcomes):
        return replaced_note(name, outcomes)
    share = 1 - predictor.decided_attempts(name) / outcomes.total()
    return cut_off_note(name, share) if share > MANY_CUT_OFF else ""


def spelling_notes(task: Task, domain: Domain) -> Iterator[str]:
    """Yields a note for each fact that nothing sets, but whose name is close to one that is set."""
    made = domain.made_by_actions() | {fact.name for fact, _ in domain.initial}
    made |= {sensor.fact.name for sensor in domain.sensors}
    for name in sorted({fact.name for fact in task.facts} - made):
        for near in get_close_matches(name, made, n=1, cutoff=0.75):
            yield f"No action makes the fact {name!r}. Is it {near!r}, misspelt?"
