"""The record of one task that recovers: what has been tried, and how much is still allowed."""

import time
import uuid
from collections.abc import Collection, Iterable
from dataclasses import replace
from typing import NamedTuple

from exec_monitor.domain.calls import Call
from exec_monitor.experience.events import NO_ANSWER, Event, GoalRun, Recovery
from exec_monitor.recovery.options import (
    ASK,
    RETRY,
    START,
    UNANSWERED,
    Proposal,
    RecoveryOption,
    RecoveryRequest,
)

BUDGET = 20
MAX_GOALS = 100
MAX_EXTRA_OBSERVATIONS = 2


class GiveUpError(Exception):
    """The task cannot continue. The message says why, and what was tried."""


class PlanFailure(NamedTuple):
    """A plan that failed, the path to its failed step, and the message that says why."""

    plan: str
    entry: tuple[int, ...]
    message: str


_NO_FAILURE = PlanFailure("", (), "")


class RecoverySession:
    """Records what one task has tried, enforces its limits, and collects its events for the store.

    Every option that is chosen uses up one of `budget` recoveries or one of `MAX_GOALS` goals, so a
    task always ends. `deadline` is in seconds from the task's start, or 0 for none, and so is each
    method's `elapsed`.
    """

    def __init__(self, *, sentence: str = "", budget: int = BUDGET, deadline: float = 0.0) -> None:
        self.id = str(uuid.uuid4())
        self.sentence = sentence
        self.deadline = deadline
        self.events: list[Event] = []
        self._budget = budget
        self._tried: list[RecoveryOption] = []
        self._failure = _NO_FAILURE
        self._goal_run: GoalRun | None = None
        self._running: RecoveryOption | None = None
        self._chosen_at_time = self._chosen_at_elapsed = 0.0
        self._can_ask = True
        self._extra_observations = 0
        # Help counts as successful only once the task gets past the step, so its event waits here.
        self._pending_help: Recovery | None = None

    @property
    def goal(self) -> str:
        """The goal being pursued. It is empty between goals, and for a task that is no sentence."""
        return self._goal_run.goal if self._goal_run else ""

    @property
    def failure(self) -> str:
        """The message of the failure being recovered from, or empty if there is none."""
        return self._failure.message

    @property
    def recoveries(self) -> list[RecoveryOption]:
        """The recovery options that have been chosen so far."""
        return [option for option in self._tried if option.kind != START]

    @property
    def failed_plan(self) -> RecoveryOption:
        """The option that resumes the failed plan at its failed step. Its plan may be empty."""
        plan, entry, _ = self._failure
        return RecoveryOption(kind=RETRY, goal=self.goal, plan=plan, entry=entry)

    def request(self, facts: Iterable[Call], elapsed: float, *, can_ask: bool) -> RecoveryRequest:
        """Returns the request for the advisor. Raises `GiveUpError` if no recovery is allowed."""
        if self.failure and len(self.recoveries) >= self._budget:
            raise self.give_up(f"The budget of {self._budget} recoveries is spent.")
        if self.failure and 0 < self.deadline <= elapsed:
            raise self.give_up("The deadline has passed.")
        return RecoveryRequest(
            sentence=self.sentence,
            goal=self.goal,
            facts=_as_text(facts),
            plan=self._failure.plan,
            entry=self._failure.entry,
            tried=tuple(self._tried),
            seconds_left=max(self.deadline - elapsed, 0.0),
            can_ask=can_ask and self._can_ask,
        )

    def should_observe_again(self, proposal: Proposal) -> bool:
        """Decides whether to observe again before giving up or asking a person, and counts that.

        The only obstacle may be that the camera missed an object.
        """
        is_stuck = not proposal.is_done and all(option.kind == ASK for option in proposal.options)
        should_observe = is_stuck and self._extra_observations < MAX_EXTRA_OBSERVATIONS
        self._extra_observations = self._extra_observations + 1 if should_observe else 0
        return should_observe

    def choose(
        self, proposal: Proposal, facts: Collection[Call], elapsed: float
    ) -> RecoveryOption | None:
        """Records the proposal's best option as tried and returns it, or None if the task is done.

        Raises `GiveUpError` if the proposal has no option.
        """
        option = proposal.options[0] if proposal.options else None
        if self._pending_help and option and option.kind != START:
            self._end_help(succeeded=option.step != self._pending_help.step)
        if proposal.is_done:
            self._end_help(succeeded=True)
            self._end_goal(succeeded=True)
            return None
        if option is None:
            raise self.give_up(proposal.reason)
        if len(self._tried) - len(self.recoveries) >= MAX_GOALS:
            raise self.give_up(f"{MAX_GOALS} goals were reached, and the task is still not done.")

        self._running = option
        self._tried.append(option)
        self._chosen_at_time, self._chosen_at_elapsed = time.time(), elapsed
        if option.kind == START:
            self._failure = _NO_FAILURE
        elif option.kind == ASK and not self.failure:
            self._failure = self._failure._replace(message="No goal has a plan.")
        if option.goal != self.goal:
            self._end_goal(succeeded=self.goal in map(str, facts))
            self._begin_goal(option.goal, facts)
        return option

    def record_success(self, elapsed: float) -> None:
        """Records that the current plan ran to its end."""
        self._end_help(succeeded=True)
        self._end_recovery(elapsed, succeeded=True)
        self._end_goal(succeeded=True)
        self._failure = _NO_FAILURE

    def record_failure(self, failure: PlanFailure, elapsed: float) -> None:
        """Records that the current plan failed."""
        self._end_recovery(elapsed, succeeded=False)
        self._failure = failure

    def record_help(self, elapsed: float) -> None:
        """Records that a person answered. Whether that helped is decided by what happens next."""
        self._pending_help = self._take_recovery_event(elapsed, succeeded=False)
        if self.sentence:
            self._failure = _NO_FAILURE

    def record_no_answer(self, elapsed: float) -> None:
        """Records that nobody answered. The task does not ask again."""
        if self._running:
            self._running = replace(self._running, reason=f"{self._running.reason} {NO_ANSWER}")
        self._end_recovery(elapsed, succeeded=False)
        self._can_ask = False
        # The advisor forgets the failures before an `ASK`, which is right only if help came.
        self._tried[-1] = replace(self._tried[-1], kind=UNANSWERED)

    def give_up(self, reason: str) -> GiveUpError:
        """Records the task as failed, and returns the error for the caller to raise."""
        self._end_help(succeeded=False)
        self._end_goal(succeeded=False)
        tried = "; ".join(map(_describe, self.recoveries)) or "nothing"
        return GiveUpError(" ".join(filter(None, (self.failure, reason, f"Tried: {tried}."))))

    def _begin_goal(self, goal: str, facts: Iterable[Call]) -> None:
        self._goal_run = GoalRun(
            id=str(uuid.uuid4()),
            time=time.time(),
            task_id=self.id,
            sentence=self.sentence,
            facts=_as_text(facts),
            goal=goal,
            succeeded=False,
        )

    def _end_goal(self, *, succeeded: bool) -> None:
        if self._goal_run:
            self.events.append(replace(self._goal_run, succeeded=succeeded))
        self._goal_run = None

    def _end_help(self, *, succeeded: bool) -> None:
        if self._pending_help:
            self.events.append(replace(self._pending_help, succeeded=succeeded))
        self._pending_help = None

    def _end_recovery(self, elapsed: float, *, succeeded: bool) -> None:
        if event := self._take_recovery_event(elapsed, succeeded=succeeded):
            self.events.append(event)

    def _take_recovery_event(self, elapsed: float, *, succeeded: bool) -> Recovery | None:
        """Clears the running option, and returns its event if it was a recovery."""
        option, self._running = self._running, None
        if option is None or option.kind == START:
            return None
        return Recovery(
            id=str(uuid.uuid4()),
            time=self._chosen_at_time,
            task_id=self.id,
            failure=self.failure,
            kind=option.kind,
            plan=option.plan,
            step=option.step,
            assessed=option.assessed,
            chance=option.chance,
            reason=option.reason,
            succeeded=succeeded,
            duration=elapsed - self._chosen_at_elapsed,
        )


def _as_text(facts: Iterable[Call]) -> tuple[str, ...]:
    return tuple(sorted(map(str, facts)))


def _describe(option: RecoveryOption) -> str:
    subject = option.goal or option.step or option.plan
    return f"{option.kind} ({subject})" if subject else option.kind
