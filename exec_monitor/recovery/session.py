"""Algorithm 1 of Mauro et al., with recovery: what has been tried in one task, and what is next."""

import time
import uuid
from collections.abc import Iterable
from dataclasses import replace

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
MORE_LOOKS = 2


class GiveUpError(Exception):
    """The task cannot go on. The message says why, and what was tried."""


class RecoverySession:
    """The caller has a `situation` answered, runs what is chosen, and says how that went.

    Every round uses up a recovery or a goal, so it always ends.
    """

    def __init__(self, *, sentence: str = "", budget: int = BUDGET, deadline: float = 0.0) -> None:
        self.id = str(uuid.uuid4())
        self.sentence = sentence
        self.events: list[Event] = []
        self.failure = ""
        self.running: RecoveryOption | None = None
        self._budget, self.deadline = budget, deadline
        self._tried: list[RecoveryOption] = []
        self._failed: tuple[str, tuple[int, ...]] = ("", ())
        self._goal: GoalRun | None = None
        self._began = 0.0, 0.0
        self._can_ask = True
        self._looks = 0
        self._help: Recovery | None = None  # Given, and not yet seen to have worked.

    @property
    def goal(self) -> str:
        """The one being reached; empty between goals, and for a plain task."""
        return self._goal.goal if self._goal else ""

    @property
    def recoveries(self) -> list[RecoveryOption]:
        """Those chosen so far."""
        return [option for option in self._tried if option.kind != START]

    @property
    def failed_plan(self) -> RecoveryOption:
        """The plan that failed last, from its failed step."""
        plan, entry = self._failed
        return RecoveryOption(kind=RETRY, goal=self.goal, plan=plan, entry=entry)

    def situation(self, facts: Iterable[Call], elapsed: float, *, can_ask: bool) -> RecoveryRequest:
        """The question for recovery."""
        if self.failure and len(self.recoveries) >= self._budget:
            raise self.give_up(f"The budget of {self._budget} recoveries is spent.")
        if self.failure and 0 < self.deadline <= elapsed:
            raise self.give_up("The deadline has passed.")
        return RecoveryRequest(
            sentence=self.sentence,
            goal=self.goal,
            facts=tuple(sorted(map(str, facts))),
            plan=self._failed[0],
            entry=self._failed[1],
            tried=tuple(self._tried),
            seconds_left=max(self.deadline - elapsed, 0.0),
            can_ask=can_ask and self._can_ask,
        )

    def wants_another_look(self, proposal: Proposal) -> bool:
        """Whether to look again and ask anew, before giving up or asking a person.

        A camera that missed one thing may be all that stands in the way.
        """
        is_stuck = not proposal.is_done and all(option.kind == ASK for option in proposal.options)
        self._looks = self._looks + 1 if is_stuck and self._looks < MORE_LOOKS else 0
        return self._looks > 0

    def choose(
        self, proposal: Proposal, facts: Iterable[Call], elapsed: float
    ) -> RecoveryOption | None:
        """The option to run; None if the task is done."""
        best = proposal.options[0] if proposal.options else None
        if self._help and best and best.kind != START:
            self._judge_help(has_worked=best.step != self._help.step)
        if proposal.is_done:
            self._judge_help(has_worked=True)
            self._end_goal(succeeded=True)
            return None
        if not proposal.options:
            raise self.give_up(proposal.reason)
        if len(self._tried) - len(self.recoveries) >= MAX_GOALS:
            raise self.give_up(f"{MAX_GOALS} goals were reached, and the task is still not done.")
        self.running = option = proposal.options[0]
        self._tried.append(option)
        self._began = time.time(), elapsed
        self.failure = self.failure or ("No goal has a plan." if option.kind == ASK else "")
        if option.kind == START:
            self.failure, self._failed = "", ("", ())
        if option.goal != self.goal:
            self._end_goal(succeeded=self.goal in map(str, facts))
            self._goal = GoalRun(
                id=str(uuid.uuid4()),
                time=time.time(),
                task_id=self.id,
                sentence=self.sentence,
                facts=tuple(sorted(map(str, facts))),
                goal=option.goal,
                succeeded=False,
            )
        return option

    def succeeded(self, elapsed: float) -> None:
        """The plan ran to its end."""
        self._judge_help(has_worked=True)
        self._end_recovery(elapsed, succeeded=True)
        self._end_goal(succeeded=True)
        self.failure, self._failed = "", ("", ())

    def failed(self, plan: str, entry: tuple[int, ...], failure: str, elapsed: float) -> None:
        """The plan failed, at the step with this path."""
        self._end_recovery(elapsed, succeeded=False)
        self.failure, self._failed = failure, (plan, entry)

    def helped(self, elapsed: float) -> None:
        """That has worked if the task then gets past the step."""
        self._help = self._recovery(elapsed, succeeded=False)
        if self.sentence:
            self.failure, self._failed = "", ("", ())

    def unanswered(self, elapsed: float) -> None:
        """A person who does not answer is not asked again."""
        if self.running:
            self.running = replace(self.running, reason=f"{self.running.reason} {NO_ANSWER}")
        self._end_recovery(elapsed, succeeded=False)
        self._can_ask = False
        # Only help wipes the slate of failures.
        self._tried[-1] = replace(self._tried[-1], kind=UNANSWERED)

    def give_up(self, why: str) -> GiveUpError:
        """The error to raise."""
        self._judge_help(has_worked=False)
        self._end_goal(succeeded=False)
        each = (f"{o.kind} ({o.goal or o.step or o.plan})" for o in self.recoveries)
        tried = "; ".join(text.removesuffix(" ()") for text in each)
        return GiveUpError(
            " ".join(filter(None, (self.failure, why, f"Tried: {tried or 'nothing'}.")))
        )

    def _end_goal(self, *, succeeded: bool) -> None:
        if self._goal:
            self.events.append(replace(self._goal, succeeded=succeeded))
        self._goal = None

    def _judge_help(self, *, has_worked: bool) -> None:
        if self._help:
            self.events.append(replace(self._help, succeeded=has_worked))
        self._help = None

    def _end_recovery(self, elapsed: float, *, succeeded: bool) -> None:
        self.events += filter(None, [self._recovery(elapsed, succeeded=succeeded)])

    def _recovery(self, elapsed: float, *, succeeded: bool) -> Recovery | None:
        option, self.running = self.running, None
        if option is None or option.kind == START:
            return None
        return Recovery(
            id=str(uuid.uuid4()),
            time=self._began[0],
            task_id=self.id,
            failure=self.failure,
            kind=option.kind,
            plan=option.plan,
            step=option.step,
            assessed=option.assessed,
            chance=option.chance,
            reason=option.reason,
            succeeded=succeeded,
            duration=elapsed - self._began[1],
        )
