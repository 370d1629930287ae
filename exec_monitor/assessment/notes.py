"""What to know before trusting an answer."""

from collections.abc import Iterator
from difflib import get_close_matches

from exec_monitor.assessment.odds import Odds
from exec_monitor.assessment.wording import counted, percent
from exec_monitor.domain import Domain
from exec_monitor.domain.task import Task
from exec_monitor.experience import Outcome
from exec_monitor.models.predictor import Predictor

FEW_ATTEMPTS = 5
FLEET_NOTED_UNDER = 50
MANY_CUT_OFF = 0.25
STALE_DAYS = 30
MAX_NOTES_OF_A_KIND = 10


def evidence_notes(task: Task, odds: Odds, predictor: Predictor, now: float) -> Iterator[str]:
    """Where the experience is changing, lacking, thin, partial or old."""
    subjects = {act.call: odds.subject(act) for act in task.acts()}
    drifted, lacking, thin, partial, latest = list[str](), [], [], [], 0.0
    for name in dict.fromkeys(subject.name for subject in subjects.values()):
        drifted += predictor.drift(name)
        if totals := predictor.knowledge.totals.get(name):
            latest = max(
                [latest, *(a.happened for a in list(predictor.knowledge.study(name))[-1:])]
            )
            if (share := 1 - predictor.evidence(name) / totals.total()) > MANY_CUT_OFF:
                partial.append(
                    f"{percent(share)} of the attempts of {name} were cancelled, replaced or lost. "
                    "They count neither way, which flatters it if they were going badly."
                )
    for call, subject in subjects.items():
        own, evidence = predictor.own_evidence(subject), predictor.evidence(subject.name)
        if evidence and not predictor.knowledge.totals[subject.name][Outcome.SUCCEEDED]:
            lacking.append(
                f"{subject.name} has never succeeded: its chance is only a guess above 0."
            )
        elif not predictor.duration(subject, Outcome.SUCCEEDED):
            lacking.append(f"{call} has no timed success, so its duration is unknown.")
        if (peers := predictor.knowledge.peers.get(subject.name)) and evidence < FLEET_NOTED_UNDER:
            thin.append(
                f"{subject.name} has {counted(evidence, 'attempt')} here, and starts from "
                f"{peers.attempts:,} on {counted(peers.robots, 'other robot')}."
            )
        elif not evidence:
            thin.append(f"{call} has never run: its figures are the domain file's prior.")
        elif own < min(FEW_ATTEMPTS, evidence):
            thin.append(
                f"{call} has {counted(own, 'attempt')} of its own, and borrows from others."
            )
        elif own < FEW_ATTEMPTS:
            thin.append(f"{call} has only {counted(own, 'attempt')}.")
    for notes in (drifted, lacking, thin, partial):
        yield from dict.fromkeys(notes[:MAX_NOTES_OF_A_KIND])
        if len(notes) > MAX_NOTES_OF_A_KIND:
            yield f"The like is true of {len(notes) - MAX_NOTES_OF_A_KIND} more."
    if latest and (days := int((now - latest) / 86_400)) > STALE_DAYS:
        yield f"The latest attempt of these actions is {counted(days, 'day')} old."


def spelling_notes(task: Task, domain: Domain) -> Iterator[str]:
    """Facts that nothing makes, and whose names are near those that something does."""
    made = domain.made_by_actions() | {fact.name for fact, _ in domain.initial}
    for name in sorted({fact.name for fact in task.facts} - made):
        for near in get_close_matches(name, made, n=1, cutoff=0.75):
            yield f"No action makes the fact {name!r}. Is it {near!r}, misspelt?"
