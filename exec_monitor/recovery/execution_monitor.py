"""The execution monitor of Mauro et al. (their Algorithm 1), extended with recovery.

The algorithm is a coroutine, so that the same code serves two callers. The executor resumes it
once in each tick, and a simulation whose `MonitoredRobot` never waits runs it straight through.
"""

from collections.abc import Collection, Sequence
from typing import Protocol

from exec_monitor.domain import DomainError
from exec_monitor.domain.calls import Call
from exec_monitor.domain.conditions import Literal
from exec_monitor.domain.task import Act
from exec_monitor.recovery.options import ASK, Proposal, RecoveryOption, RecoveryRequest
from exec_monitor.recovery.session import PlanFailure, RecoverySession
from exec_monitor.world_state.effects import expected_in

MAX_OBSERVED_FACTS = 200
RETRY_ANSWER, DONE_ANSWER, GIVE_UP_ANSWER = ANSWERS = "retry", "done", "give_up"


class MonitoredRobot(Protocol):
    """What the execution monitor needs from a real or a simulated robot."""

    @property
    def elapsed(self) -> float:
        """The seconds since the task began."""

    @property
    def has_plan(self) -> bool:
        """Whether a plan has been started and has not ended."""

    @property
    def can_observe(self) -> bool:
        """Whether `observe` can reach any sensors."""

    def start_plan(self, option: RecoveryOption, *, is_done_by_hand: bool) -> Sequence[Act]:
        """Makes the option's plan the current one, and returns its steps.

        With `is_done_by_hand`, the step at the option's entry is checked but not run. Raises
        `DomainError` if the robot cannot run the plan.
        """

    async def follow_plan(self) -> PlanFailure | None:
        """Runs the current plan, checking each step's conditions and effects, until it ends."""

    async def observe(self, expected: Sequence[Literal]) -> None:
        """Reads these facts from the sensors again, without moving."""

    async def current_facts(self) -> Collection[Call]:
        """Returns the facts that the robot believes."""

    async def propose(self, request: RecoveryRequest) -> Proposal:
        """Passes the request to an `Advisor`, and returns its reply."""

    async def wait(self, seconds: float) -> None:
        """Stands still for so long."""

    async def ask_person(self, step: str, question: str) -> bool:
        """Waits for a person, and returns whether one answered.

        The answer itself goes to `ExecutionMonitor.apply_answer`, as soon as it is given.
        """

    def log(self, message: str) -> None:
        """Tells the operator what was chosen, and why."""


class ExecutionMonitor:
    """Drives a robot through one task, and recovers from its failures.

    `goals` are those of the session's sentence. A task that is no sentence has none, and its
    caller gives its plan to `start_plan` before `run`.
    """

    def __init__(
        self,
        robot: MonitoredRobot,
        session: RecoverySession,
        goals: Sequence[Call],
        *,
        can_ask: bool,
    ) -> None:
        self.acts: list[Act] = []  # The steps of every plan that was started, oldest first.
        self._robot, self._session, self._goals, self._can_ask = robot, session, goals, can_ask

    async def run(self) -> None:
        """Runs Algorithm 1 until the task is done. Raises `GiveUpError` if it cannot be done.

        The comments give the paper's line numbers.
        """
        robot, session = self._robot, self._session
        while True:  # Line 1.
            if not robot.has_plan:  # Lines 5-6 and 11-12: find the next goal and its plan.
                option = await self._choose_option()
                if option is None:  # Lines 13-14: the task's last goal holds.
                    return
                await self._take_option(option)
            elif failure := await robot.follow_plan():  # Lines 2-4 and 8: check, and continue.
                # The paper gives up here (line 10). We look again, and then choose a recovery.
                session.record_failure(failure, robot.elapsed)
                await self._observe_again()
            else:
                session.record_success(robot.elapsed)
                if not session.sentence:  # Without a sentence, the plan was the whole task.
                    return

    def start_plan(self, option: RecoveryOption, *, is_done_by_hand: bool = False) -> None:
        """Starts the option's plan. Raises `DomainError` if the robot cannot run it."""
        self.acts += self._robot.start_plan(option, is_done_by_hand=is_done_by_hand)

    def apply_answer(self, answer: str) -> None:
        """Acts on a person's answer, one of `ANSWERS`. Raises `GiveUpError` for `give_up`."""
        session, failed_plan = self._session, self._session.failed_plan
        session.record_help(self._robot.elapsed)
        if answer == GIVE_UP_ANSWER:
            raise session.give_up("A person said to give up.")
        # After `retry` a sentence is planned afresh, because the person may have moved things.
        if failed_plan.plan and (answer == DONE_ANSWER or not session.sentence):
            self.start_plan(failed_plan, is_done_by_hand=answer == DONE_ANSWER)

    async def _choose_option(self) -> RecoveryOption | None:
        """Returns the advisor's best option, or None if the task is done."""
        robot, session = self._robot, self._session
        while True:
            facts = await robot.current_facts()
            request = session.request(facts, robot.elapsed, can_ask=self._can_ask)
            proposal = await robot.propose(request)
            can_observe = robot.can_observe and self._facts_to_observe()
            if not (can_observe and session.should_observe_again(proposal)):
                return session.choose(proposal, await robot.current_facts(), robot.elapsed)
            await self._observe_again()

    async def _take_option(self, option: RecoveryOption) -> None:
        """Starts the option's plan, or asks a person for help."""
        robot, session = self._robot, self._session
        robot.log(f"{session.failure} {option.reason}".lstrip())
        if option.kind == ASK:
            choices = f"Answer {RETRY_ANSWER}, {DONE_ANSWER} or {GIVE_UP_ANSWER}."
            if not await robot.ask_person(option.step, f"{session.failure} {choices}"):
                session.record_no_answer(robot.elapsed)
            return
        if option.wait:
            await robot.wait(option.wait)
        try:
            self.start_plan(option)
        except DomainError as error:
            raise session.give_up(str(error)) from None

    async def _observe_again(self) -> None:
        """Checks what earlier steps were assumed to have done, since a failure puts it in doubt."""
        if expected := self._facts_to_observe():
            await self._robot.observe(expected)

    def _facts_to_observe(self) -> list[Literal]:
        # The latest steps come first, so that the limit drops the oldest.
        return expected_in(reversed(self.acts), self._goals)[:MAX_OBSERVED_FACTS]
