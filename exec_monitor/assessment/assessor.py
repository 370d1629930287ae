"""Answers questions about tasks from a store."""

import time
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import replace

from exec_monitor.assessment import reporting, sampling
from exec_monitor.assessment.answer import Assessment, Trace
from exec_monitor.assessment.assumptions import with_assumptions
from exec_monitor.assessment.names import logged_name, logged_names
from exec_monitor.assessment.notes import (
    assumption_notes,
    evidence_notes,
    spelling_notes,
    unchecked_notes,
)
from exec_monitor.assessment.question import Question
from exec_monitor.assessment.reporting import summarise
from exec_monitor.assessment.solving import solve
from exec_monitor.assessment.step_probabilities import DRAWS, StepProbabilities
from exec_monitor.domain import Domain
from exec_monitor.domain.calls import Call
from exec_monitor.domain.conditions import Conjunction, parse_literals
from exec_monitor.domain.grounding import ground
from exec_monitor.domain.scripts import Action
from exec_monitor.domain.task import Task, is_one_attempt, nominal_acts
from exec_monitor.experience import Outcome, Reader
from exec_monitor.models.cache import ModelCache
from exec_monitor.models.predictor import PaperPredictor, Predictor, Subject
from exec_monitor.models.step_odds import time_left
from exec_monitor.models.time_left import TimeLeft
from exec_monitor.models.traits import traits_of

MAX_TRACE_STEPS = 1_000


class Assessor:
    """Keeps what it has learned between questions, and reads only what is new for each."""

    def __init__(self, store: Reader, domain: Domain | None = None) -> None:
        self.store = store
        self.domain = domain or Domain()
        self._knowledge = ModelCache(store, self.domain)
        self.predictor = Predictor(self._knowledge)
        self.revision = 0
        self._paper = PaperPredictor(self._knowledge)
        self._changed_in: dict[str, int] = {}
        self._last_task: tuple[object, tuple[Task, Conjunction]] | None = None

    @property
    def totals(self) -> Mapping[str, Counter[Outcome]]:
        """How often each action had ended each way, at the last `refresh`."""
        return self._knowledge.totals

    def assess(
        self, question: Question | str, *, now: float | None = None, known: Iterable[str] = ()
    ) -> Assessment:
        """The answer for a task that starts at `now`, in calendar seconds; by default, at once.

        `known` are the facts that hold or do not, such as `not lid_open`. The task may ignore them.
        """
        question = Question(question) if isinstance(question, str) else question
        task, assumed = self._ground(question, tuple(known))
        predictor = self._paper if question.model == "paper" else self.predictor
        now = time.time() if now is None else now
        is_mid_step = question.elapsed and (question.what_if.from_step or is_one_attempt(task))

        def running(subject: Subject) -> TimeLeft | None:
            left = time_left(predictor, subject, now, question.elapsed)
            return left and left.with_timeout(subject.action.binding.timeout, question.elapsed)

        with self.store.snapshot():
            self.refresh()
            names = self.logged_names(task)
            odds = StepProbabilities(
                predictor, names, now, seed=question.seed, running=running if is_mid_step else None
            )
            solution, method, end_states, sampled = solve(task, odds, question)
            loops = reporting.loop_notes(solution, is_sampled=method == "sampling")
            notes = (
                *loops,
                *sampled,
                *assumption_notes(assumed, self.domain),
                *evidence_notes(task, odds, predictor, now),
                *unchecked_notes(task, odds, predictor),
                *spelling_notes(task, self.domain),
            )
            if is_mid_step:
                first = next(nominal_acts(task.root, task.entry), None)
                if first and (left := running(odds.subject(first))) and left.is_overdue:
                    notes = (f"{first.call} is overdue.", *notes)
            traces = _traces(task, odds, question)

        success = solution.success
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
            assumed=tuple(map(str, assumed)),
        )
        has_fleet = not self._knowledge.peers.keys().isdisjoint(names.values())
        summary = summarise(
            answer, question.deadline, has_begun=question.elapsed > 0, has_fleet=has_fleet
        )
        return replace(answer, summary=summary)

    def recent_drift(self) -> list[str]:
        """Warnings of changed durations or rates, for the actions of the latest attempts."""
        with self.store.snapshot():
            self.refresh()
            actions = dict.fromkeys(self._knowledge.latest_actions)
            return [text for name in actions for text in self.predictor.drift(name)]

    def logged_names(self, task: Task) -> dict[str, str]:
        """The name in the store of each of a task's actions. Raises for one that is unknown."""
        totals, peers = self._knowledge.totals, self._knowledge.peers
        return logged_names(task, totals, self.domain, self.predictor.evidence, peers)

    def _ground(self, question: Question, known: tuple[str, ...]) -> tuple[Task, Conjunction]:
        key = question.task, repr(question.what_if), known
        if self._last_task is None or self._last_task[0] != key:
            literals = tuple(literal for text in known for literal in parse_literals(text))
            task = ground(question.task, self.domain, question.what_if, literals)
            self._last_task = key, with_assumptions(task, self.domain)
        return self._last_task[1]

    def refresh(self) -> None:
        """Learns what is new in the store. `assess` does this by itself."""
        with self.store.snapshot():
            changed = self._knowledge.refresh()
        self.revision += bool(changed)
        self._changed_in |= dict.fromkeys(changed, self.revision)
        for predictor in (self.predictor, self._paper):
            predictor.forget(changed)

    def has_changed(self, actions: Iterable[str], revision: int) -> bool:
        """Whether any of the actions has had attempts since that revision."""
        changes = (self._changed_in.get(action, 0) for action in actions)
        return revision != self.revision and any(change > revision for change in changes)

    def time_left(
        self, call: Call, elapsed: float, *, now: float, disjunct: int | None = None
    ) -> TimeLeft | None:
        """For a running attempt, by the last `refresh`. None if its duration is unknown."""
        name = logged_name(call.name, self.totals)
        action = self.domain.actions.get(name) or Action(name)
        is_known = self.predictor.evidence(name) or name in self._knowledge.peers
        if not is_known and action.prior.success is None:
            return None
        subject = Subject(name, action, traits_of(call.arguments, action, disjunct))
        return time_left(self.predictor, subject, now, elapsed)


def _traces(task: Task, odds: StepProbabilities, question: Question) -> tuple[Trace, ...]:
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
