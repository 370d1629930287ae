"""Answers questions about tasks from a store."""

import time
from collections.abc import Iterator
from dataclasses import replace

from exec_monitor.assessment import reporting, sampling
from exec_monitor.assessment.answer import Assessment, Trace
from exec_monitor.assessment.names import logged_names
from exec_monitor.assessment.odds import DRAWS, Odds
from exec_monitor.assessment.question import Question
from exec_monitor.assessment.solving import solve
from exec_monitor.assessment.wording import counted, summarise
from exec_monitor.domain import Domain
from exec_monitor.domain.grounding import ground
from exec_monitor.domain.task import Task
from exec_monitor.experience import Outcome, Store
from exec_monitor.models.knowledge import Knowledge
from exec_monitor.models.predictor import PaperPredictor, Predictor

FEW_ATTEMPTS = 5
MAX_TRACE_STEPS = 1_000
MAX_NOTES_OF_A_KIND = 10


class Assessor:
    """Keeps what it has learned between questions, and reads only what is new for each."""

    def __init__(self, store: Store, domain: Domain | None = None) -> None:
        self.store = store
        self.domain = domain or Domain()
        self._knowledge = Knowledge(store, self.domain)
        self._last_task: tuple[object, Task] | None = None
        self._predictors = {
            "learned": Predictor(self._knowledge),
            "paper": PaperPredictor(self._knowledge),
        }

    def assess(self, question: Question | str, *, now: float | None = None) -> Assessment:
        """The answer for a task that starts at `now`, in calendar seconds; by default, at once."""
        question = Question(question) if isinstance(question, str) else question
        task = self._ground(question)
        predictor = self._predictors[question.model]
        with self.store.snapshot():
            self._refresh()
            names = logged_names(task, self._knowledge.totals, self.domain)
            odds = Odds(predictor, names, time.time() if now is None else now, question.seed)
            solution, method, end_states, sampled = solve(task, odds, question)
            loops = reporting.loop_notes(solution, is_sampled=method == "sampling")
            notes = (*loops, *sampled, *_evidence_notes(task, odds, predictor))
            traces = _traces(task, odds, question)

        success = min(sum(p for ending, p in solution.endings.items() if not ending.stop), 1.0)
        timing, (low, high) = solution.timing, solution.interval
        in_time = timing.in_time if timing else None
        if question.deadline and not success:
            in_time = 0.0
        answer = Assessment(
            summary="",
            success_probability=float(success),
            success_interval=(float(min(low, success)), float(max(high, success))),
            duration=reporting.duration_estimate(timing) if timing else None,
            deadline_probability=None if in_time is None else success * in_time,
            failures=reporting.step_risks(solution, lambda n: predictor.evidence(names.get(n, n))),
            endless_probability=solution.endless,
            improvements=reporting.improvements(solution),
            end_states=reporting.end_states(end_states, task.facts),
            attempts=sum(map(predictor.evidence, set(names.values()))),
            method=method,
            notes=notes,
            traces=traces,
        )
        return replace(answer, summary=summarise(answer, question.deadline))

    def recent_drift(self) -> list[str]:
        """Warnings of changed durations or rates, for the actions of the latest attempts."""
        with self.store.snapshot():
            self._refresh()
            actions = dict.fromkeys(self._knowledge.latest_actions)
            return [text for name in actions for text in self._predictors["learned"].drift(name)]

    def _ground(self, question: Question) -> Task:
        key = question.task, repr(question.what_if)
        if self._last_task is None or self._last_task[0] != key:
            self._last_task = key, ground(question.task, self.domain, question.what_if)
        return self._last_task[1]

    def _refresh(self) -> None:
        changed = self._knowledge.refresh()
        for predictor in self._predictors.values():
            predictor.forget(changed)


def _evidence_notes(task: Task, odds: Odds, predictor: Predictor) -> Iterator[str]:
    subjects = {act.call: odds.subject(act) for act in task.acts()}
    drifted, untimed, thin = list[str](), [], []
    for name in dict.fromkeys(subject.name for subject in subjects.values()):
        drifted += predictor.drift(name)
    for call, subject in subjects.items():
        own, evidence = predictor.own_evidence(subject), predictor.evidence(subject.name)
        if not predictor.duration(subject, Outcome.SUCCEEDED):
            untimed.append(f"{call} has no timed success, so its duration is unknown.")
        if not evidence:
            thin.append(f"{call} has never run: its figures are the domain file's prior.")
        elif own < min(FEW_ATTEMPTS, evidence):
            thin.append(
                f"{call} has {counted(own, 'attempt')} of its own, and borrows from others."
            )
        elif own < FEW_ATTEMPTS:
            thin.append(f"{call} has only {counted(own, 'attempt')}.")
    for notes in (drifted, untimed, thin):
        yield from notes[:MAX_NOTES_OF_A_KIND]
        if len(notes) > MAX_NOTES_OF_A_KIND:
            yield f"The like is true of {len(notes) - MAX_NOTES_OF_A_KIND} more."


def _traces(task: Task, odds: Odds, question: Question) -> tuple[Trace, ...]:
    """The first runs that sampling with this seed makes."""
    if not question.traces:
        return ()
    simulator, traces = sampling.simulator_for(task, odds, question.seed), []
    for number in range(question.traces):
        run = simulator.run(odds.draws.start + number % DRAWS, traced=True)
        succeeded = run.ending is not None and run.ending.stop is None
        traces.append(Trace(succeeded=succeeded, steps=tuple(run.trace[:MAX_TRACE_STEPS])))
        if run.ending is None:
            break
    return tuple(traces)
