"""Answers questions about tasks from a store."""

import time
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import replace

from exec_monitor.assessment import answer_parts, sampling
from exec_monitor.assessment.answer import Assessment
from exec_monitor.assessment.assumptions import with_assumptions
from exec_monitor.assessment.names import leaf_finder, logged_name, logged_names
from exec_monitor.assessment.node_figures import node_figures
from exec_monitor.assessment.notes import (
    assumption_notes,
    evidence_notes,
    loop_notes,
    node_notes,
    spelling_notes,
    unchecked_notes,
)
from exec_monitor.assessment.places.itinerary import Itinerary
from exec_monitor.assessment.places.notes import place_notes, trip_notes
from exec_monitor.assessment.places.site import Site, SiteCache
from exec_monitor.assessment.question import Question
from exec_monitor.assessment.solving import solve
from exec_monitor.assessment.step_probabilities import StepProbabilities
from exec_monitor.domain import Domain
from exec_monitor.domain.calls import Call
from exec_monitor.domain.conditions import Conjunction, parse_literals
from exec_monitor.domain.grounding import ground
from exec_monitor.domain.scripts import Action
from exec_monitor.domain.task import Task, begins_with_action, is_one_attempt, nominal_acts
from exec_monitor.experience import Outcome, Reader
from exec_monitor.models.cache import ModelCache
from exec_monitor.models.model import DEFAULT_MODEL, MODELS, EarlierSteps
from exec_monitor.models.observation import make_context_key
from exec_monitor.models.predictor import ActionCall, Predictor
from exec_monitor.models.step_prediction import StepPrediction, predict_step, predict_time_left
from exec_monitor.models.time_left import TimeLeft


class Assessor:
    """Answers questions about tasks. It keeps what it has learned, and reads only new attempts."""

    def __init__(self, store: Reader, domain: Domain | None = None) -> None:
        self.store = store
        self.domain = domain or Domain()
        self._cache = ModelCache(store, self.domain)
        self.nesting = self._cache.nesting
        self._sites = SiteCache(store, self.domain)
        self._predictors: dict[str, Predictor] = {}
        self.predictor = self._predictor_for(DEFAULT_MODEL)
        self.revision = 0
        self._changed_in: dict[str, int] = {}
        self._last_task: tuple[object, tuple[Task, Conjunction]] | None = None

    @property
    def totals(self) -> Mapping[str, Counter[Outcome]]:
        """Returns the count of each action's outcomes, as of the last `refresh`."""
        return self._cache.totals

    @property
    def site(self) -> Site:
        """Returns the places and the latest trips, as of the last `refresh`."""
        return self._sites.site

    def assess(
        self, question: Question | str, *, now: float | None = None, known: Iterable[str] = ()
    ) -> Assessment:
        """Assesses a task that starts at `now`, in calendar seconds; by default, at once.

        `known` lists facts that hold or do not, such as `not lid_open`. Those that the task does
        not use are ignored.
        """
        question = Question(question) if isinstance(question, str) else question
        predictor = self._predictor_for(question.model)
        now = time.time() if now is None else now

        def running(call: ActionCall, timeout: float | None) -> TimeLeft | None:
            left = predict_time_left(predictor, call, now, question.elapsed)
            return left and left.with_timeout(timeout, question.elapsed)

        with self.store.snapshot():
            self.refresh()
            task, assumed = self._ground(question, tuple(known))
            is_mid_step = question.elapsed and (
                begins_with_action(task) if question.what_if.from_step else is_one_attempt(task)
            )
            names = self.logged_names(task)
            itinerary = Itinerary(self.site, task, question.start_at, self.nesting)
            itinerary.check(task.acts())
            probabilities = StepProbabilities(
                predictor,
                names,
                now,
                itinerary,
                seed=question.seed,
                running=running if is_mid_step else None,
            )
            result = solve(task, probabilities, question)
            notes = (
                *loop_notes(result.solution, is_sampled=result.method == "sampling"),
                *node_notes(task.assumptions),
                *place_notes(itinerary),
                *result.notes,
                *assumption_notes(assumed, self.domain),
                *evidence_notes(task, probabilities, predictor, now, self.nesting),
                *unchecked_notes(task, probabilities, predictor),
                *spelling_notes(task, self.domain),
                *trip_notes(itinerary),
            )
            if is_mid_step and (first := next(nominal_acts(task.root, task.entry), None)):
                features = itinerary.likeliest_features(first.call, first.action)
                left = running(probabilities.call_of(first, None, features), first.time_limit)
                if left and left.is_overdue:
                    notes = (f"{first.call} is overdue.", *notes)
            traces = sampling.traces(task, probabilities, question.traces, question.seed)

        solution = result.solution
        success, timing, (low, high) = solution.success, solution.timing, solution.interval
        in_time = timing.in_time if timing else None
        if question.deadline and not success:
            in_time = 0.0
        answer = Assessment(
            summary="",
            success_probability=float(success),
            success_interval=(float(min(low, success)), float(max(high, success))),
            duration=answer_parts.duration_estimate(timing) if timing else None,
            deadline_probability=None if in_time is None else success * in_time,
            failures=answer_parts.step_risks(
                solution, lambda name: predictor.decided_attempts(names.get(name, name))
            ),
            endless_probability=solution.endless,
            improvements=answer_parts.improvements(solution),
            end_states=answer_parts.end_states(result.end_states, task.facts),
            attempts=sum(map(predictor.decided_attempts, set(names.values()))),
            method=result.method,
            notes=notes,
            traces=traces,
            assumed=tuple(map(str, assumed)),
        )
        if question.tree:
            answer = replace(answer, tree=node_figures(task, probabilities, question, answer))
        has_fleet = not self._cache.peers.keys().isdisjoint(names.values())
        summary = answer_parts.summarise(
            answer, question.deadline, has_begun=question.elapsed > 0, has_fleet=has_fleet
        )
        return replace(answer, summary=summary)

    def recent_drift(self) -> list[str]:
        """Returns warnings of drift, for the outer actions of the latest attempts."""
        with self.store.snapshot():
            self.refresh()
            actions = self.nesting.read().outer_actions(self._cache.latest_actions)
            return [text for name in actions for text in self.predictor.warnings(name)]

    def logged_names(self, task: Task) -> dict[str, str]:
        """Returns the logged name of each of a task's actions. Raises for an unknown one."""
        totals, peers = self._cache.totals, self._cache.peers
        return logged_names(task, totals, self.domain, self.predictor.decided_attempts, peers)

    def refresh(self) -> None:
        """Learns what is new in the store. `assess` does this by itself."""
        with self.store.snapshot():
            changed = self._cache.refresh()
            self._sites.refresh()
        self.revision += bool(changed)
        self._changed_in |= dict.fromkeys(changed, self.revision)
        for predictor in self._predictors.values():
            predictor.invalidate(changed)

    def has_changed(self, actions: Iterable[str], revision: int) -> bool:
        """Returns whether any of the actions has had new attempts since that revision."""
        changes = (self._changed_in.get(action, 0) for action in actions)
        return revision != self.revision and any(change > revision for change in changes)

    def time_left(
        self,
        call: Call,
        elapsed: float,
        *,
        now: float,
        disjunct: int | None = None,
        features: Mapping[str, float] | None = None,
    ) -> TimeLeft | None:
        """Predicts a running attempt as of the last `refresh`. Returns None if it is untimed.

        `features` are what the robot has shown of it. Without any, a call that names a place is
        taken for the trip there from where the robot last was.
        """
        found = self._action_call(call, disjunct, features)
        return predict_time_left(self.predictor, found, now, elapsed) if found else None

    def predict(
        self, call: Call, now: float, earlier_steps: EarlierSteps, start_at: str = ""
    ) -> StepPrediction | None:
        """Predicts one step as of the last `refresh`. Returns None if its action is unknown."""
        found = self._action_call(call, None, None, start_at)
        return predict_step(self.predictor, found, now, earlier_steps) if found else None

    def _action_call(
        self,
        call: Call,
        disjunct: int | None,
        features: Mapping[str, float] | None,
        start_at: str = "",
    ) -> ActionCall | None:
        name = logged_name(call.name, self.totals)
        action = self.domain.actions.get(name) or Action(name)
        is_known = self.predictor.decided_attempts(name) or name in self._cache.peers
        if not is_known and action.prior.success is None:
            return None
        itinerary = Itinerary(
            self.site, start_at=start_at if start_at and self.site.find(start_at) else ""
        )
        features = features or itinerary.likeliest_features(call, action)
        key = make_context_key(itinerary.arguments(call, action), action, disjunct, features)
        return ActionCall(name, action, key)

    def _predictor_for(self, model: str) -> Predictor:
        if model not in self._predictors:
            self._predictors[model] = Predictor(self._cache, MODELS[model])
        return self._predictors[model]

    def _ground(self, question: Question, known: tuple[str, ...]) -> tuple[Task, Conjunction]:
        # The leaves of a tree are tied to actions by what has been logged.
        key = question.task, repr(question.what_if), known, self.domain.has_trees and self.revision
        if self._last_task is None or self._last_task[0] != key:
            literals = tuple(literal for text in known for literal in parse_literals(text))
            find = leaf_finder(self.totals, self._cache.recent_attempts, self._cache.peers)
            task = ground(question.task, self.domain, question.what_if, literals, find_logged=find)
            self._last_task = key, with_assumptions(task, self.domain)
        return self._last_task[1]
