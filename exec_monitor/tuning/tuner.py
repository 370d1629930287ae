"""Tunes a task: searches its settings, checks the result on fresh draws, and assesses the patch."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from exec_monitor.assessment import Assessment, Assessor, Question
from exec_monitor.domain import DomainError
from exec_monitor.domain.task import Act, Task, children
from exec_monitor.models.observation import ContextKey
from exec_monitor.tuning.candidates import Candidates, name_of
from exec_monitor.tuning.draft import Draft
from exec_monitor.tuning.evidence import Evidence
from exec_monitor.tuning.scoring import (
    Estimate,
    OutOfTimeError,
    Score,
    Scorer,
    chance_in_time,
    gain,
    seconds_per_success,
)
from exec_monitor.tuning.search import MIN_GAIN, Search, as_choices, moves_by_step
from exec_monitor.tuning.steps import TaskStep, task_steps
from exec_monitor.tuning.written_step import Choices

TIME_LIMIT = 60.0
_TOO_LITTLE = "There is too little evidence to recommend a change."
_NO_GAIN = "There is nothing to gain: no change that the log supports does better."
_OUT_OF_TIME = "The time ran out before any change was shown to gain. Raise --time-limit."

Value = float | tuple[str, ...]


class Change(NamedTuple):
    """Recommends one setting: a `timeout` in seconds, all `attempts`, or the options in `order`.

    `step` is the step's name, or its position if that would be unclear. `old` is None for no limit.
    """

    step: str
    setting: str
    value: Value
    old: Value | None
    position: str


class Outlook(NamedTuple):
    """Gives the aim's figure before and after: the chance in time, or the seconds for a success."""

    before: Estimate
    after: Estimate
    gain: Estimate


@dataclass(frozen=True, kw_only=True)
class Tuning:
    """Holds the advice. `after` assesses `task` in the files as `diff` leaves them.

    With no `changes`, the `verdict` says why.
    """

    task: str
    before: Assessment
    after: Assessment
    verdict: str = ""
    changes: tuple[Change, ...] = ()
    outlook: Outlook | None = None
    diff: str = ""
    notes: tuple[str, ...] = ()


def tune(
    assessor: Assessor,
    question: Question,
    domain_file: Path | None = None,
    *,
    now: float | None = None,
    time_limit: float = TIME_LIMIT,
) -> Tuning:
    """Tunes a task for the question's deadline, or else for the least time to a success.

    `domain_file` is that of the assessor's domain. `time_limit` bounds the seconds of the search,
    and again those of its check.
    """
    now = time.time() if now is None else now
    with assessor.store.snapshot():
        before = assessor.assess(question, now=now)
        unchanged = Tuning(task=question.task, before=before, after=before)
        draft = Draft(question.task, domain_file, assessor.domain)
        drafted = replace(question, task=draft.task)
        session = _Session(assessor, drafted, draft, now)
        try:
            choices, outlook = session.run(time_limit)
        except OutOfTimeError:
            return replace(unchanged, verdict=_OUT_OF_TIME)
        notes = tuple(dict.fromkeys(session.notes))
        if not choices:
            return replace(unchanged, verdict=session.verdict, notes=notes)
        return Tuning(
            task=draft.task,
            before=before,
            after=Assessor(assessor.store, draft.domain(choices)).assess(drafted, now=now),
            changes=tuple(_changes(session.steps, choices, draft.has_new_script)),
            outlook=outlook,
            diff=draft.diff(choices),
            notes=notes,
        )


class _Session:
    def __init__(self, assessor: Assessor, question: Question, draft: Draft, now: float) -> None:
        self._assessor, self._draft = assessor, draft
        self._has_deadline = question.deadline is not None
        self._scorer = Scorer(assessor, question, now)
        self._task = self._scorer.task(draft.domain({}))
        self._call_of = self._scorer.probabilities(self._task).call_of
        self._logs: dict[tuple[str, ContextKey], Evidence] = {}
        self.steps = task_steps(self._task, draft)
        self.notes: list[str] = []
        if any(not act.site.within for act in self._task.acts()):
            self.notes.append("Actions outside a script are tuned only with a domain file in YAML.")
        self.verdict = _TOO_LITTLE

    def run(self, time_limit: float) -> tuple[Choices, Outlook | None]:
        """Returns the settings to recommend. If there are none, it leaves the `verdict`."""
        until, learned = time.monotonic() + time_limit, self._assessor.predictor.cache
        written = self._scorer.score(self._task, until)
        if not (np.isfinite(written.seconds).all() and written.seconds.all()):
            self.notes.append("A step has no known duration, or the task may never end.")
            return {}, None
        candidates = Candidates(
            self.steps,
            self._evidence,
            lambda act: learned.is_condition(self._call_of(act).name),
            {site for site, text in self._task.assumptions.items() if " script " in text},
        )

        def score(choices: Choices) -> Score | None:
            if not choices:
                return written
            task = self._version(choices)
            found = task and self._scorer.score(task, until, sample=written.is_sampled)
            is_alike = found and found.is_sampled == written.is_sampled
            return found if found and is_alike and np.isfinite(found.seconds).all() else None

        search = Search(score, has_deadline=self._has_deadline)
        search.run(moves_by_step(self.steps, candidates))
        self.notes += candidates.notes
        if guards := ", ".join(f"{x} {limit:g} s" for x, limit in candidates.unlimited.items()):
            self.notes.append(
                "These timeouts show no sure gain, but are well above the usual successes and "
                f"would end a hang: {guards}."
            )
        if not (choices := as_choices(search.best)):
            if search.is_cut_short:
                raise OutOfTimeError
            if search.has_doubtful_gain:
                self.notes.append("Some changes may gain, but each may also lose.")
            elif not candidates.lacks_evidence:
                self.verdict = _NO_GAIN
            return {}, None
        if search.is_cut_short:
            self.notes.append("The time ran out, so there may be more to gain: see --time-limit.")
        outlook = self._outlook(choices, time.monotonic() + time_limit, written.is_sampled)
        if outlook.gain.value < MIN_GAIN and not candidates.lacks_evidence:
            self.verdict = _NO_GAIN
        is_sure = outlook.gain.low > 0 and outlook.gain.value >= MIN_GAIN
        return (choices, outlook) if is_sure else ({}, None)

    def _outlook(self, choices: Choices, until: float, is_sampled: bool) -> Outlook:
        """Scores the result on new draws and runs, since the search favoured its own luck."""
        tasks = self._task, self._scorer.task(self._draft.domain(choices))
        old, new = (self._scorer.score(x, until, seed=1, sample=is_sampled) for x in tasks)
        aim = chance_in_time if self._has_deadline else seconds_per_success
        return Outlook(aim(old), aim(new), gain(old, new, has_deadline=self._has_deadline))

    def _version(self, choices: Choices) -> Task | None:
        try:
            return self._scorer.task(self._draft.domain(choices))
        except DomainError:  # More attempts can make a task too large.
            return None

    def _evidence(self, act: Act) -> Evidence:
        name, _, key = self._call_of(act)
        if (name, key) not in self._logs:
            attempts = self._assessor.predictor.cache.recent_attempts(name)
            self._logs[name, key] = Evidence(attempts, key, self._assessor.domain)
        return self._logs[name, key]


def _changes(steps: Sequence[TaskStep], choices: Choices, is_new_script: bool) -> Iterator[Change]:
    def kin(step: TaskStep) -> tuple[str, bool]:
        return name_of(step.uses[0].node), step.written.kind == "action"

    for step in (step for step in steps if step.written in choices):
        node, new = step.uses[0].node, choices[step.written]
        position = ".".join(map(str, node.site.position[is_new_script:]))
        is_unnamed = step.written.options and not node.site.label
        namesakes = sum(kin(x) == kin(step) for x in steps if x is step or not x.written.options)
        name = position if is_unnamed or namesakes > 1 else name_of(node)
        if new.timeout and isinstance(node, Act):
            yield Change(name, "timeout", new.timeout, node.time_limit, position)
        if new.attempts:
            old = step.written.attempts
            yield Change(name, "attempts", new.attempts, old if old < np.inf else None, position)
        if new.order:
            options = tuple(map(name_of, children(node)))
            yield Change(name, "order", tuple(options[i] for i in new.order), options, position)
