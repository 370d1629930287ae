"""Tests what the execution monitor has a robot do, and in what order."""

import asyncio
import random

import pytest

from exec_monitor.domain import DomainError
from exec_monitor.domain.calls import parse_call
from exec_monitor.experience.events import Recovery
from exec_monitor.recovery.execution_monitor import ExecutionMonitor
from exec_monitor.recovery.options import Proposal, RecoveryOption
from exec_monitor.recovery.session import GiveUpError, PlanFailure, RecoverySession
from fixtures.warehouse import SymbolicWarehouse, WarehouseRobot

DONE, STUCK = Proposal(is_done=True), Proposal(reason="Nothing is left.")


def offer(kind, plan=""):
    return Proposal(options=(RecoveryOption(kind=kind, goal="at(lab)", plan=plan),))


START, ASK = offer("start", "blocked"), offer("ask")


class RecordingRobot:
    """Gives the listed proposals in turn. The plan `blocked` fails, and `unknown` cannot start."""

    elapsed, can_observe = 0.0, True

    def __init__(self, *proposals, answer=None):
        self.calls, self.has_plan = [], False
        self._proposals, self._answer = iter(proposals), answer
        session = RecoverySession(sentence="go to the lab")
        self._monitor = ExecutionMonitor(self, session, [parse_call("at(lab)")], can_ask=True)

    def run(self):
        asyncio.run(self._monitor.run())
        return self.calls

    def start_plan(self, option, *, is_done_by_hand):
        if option.plan == "unknown":
            raise DomainError("It has no server.")
        self.calls.append(f"{'check' if is_done_by_hand else 'run'} {option.plan}")
        self.has_plan = True
        return []

    async def follow_plan(self):
        self.has_plan = False
        if self.calls[-1] == "run blocked":
            return PlanFailure("blocked", (0,), "It is blocked.")
        return None

    async def observe(self, expected):
        self.calls.append("observe")

    async def current_facts(self):
        return ()

    async def propose(self, request):
        self.can_still_ask = request.can_ask
        return next(self._proposals)

    async def wait(self, seconds):
        self.calls.append(f"wait {seconds:g}")

    async def ask_person(self, step, question):
        self.calls.append("ask")
        if self._answer:
            self._monitor.apply_answer(self._answer)
        return bool(self._answer)

    def log(self, message):
        pass


def test_the_robot_observes_between_a_failure_and_its_recovery():
    robot = RecordingRobot(START, offer("replan", "detour"), DONE)
    assert robot.run() == ["run blocked", "observe", "run detour"]


@pytest.mark.parametrize(("can_observe", "observations"), [(True, 3), (False, 1)])
def test_it_observes_twice_more_before_giving_up_if_it_can(can_observe, observations):
    robot = RecordingRobot(START, *[STUCK] * observations)
    robot.can_observe = can_observe
    with pytest.raises(GiveUpError, match=r"It is blocked\. Nothing is left\. Tried: nothing"):
        robot.run()
    assert robot.calls == ["run blocked", *["observe"] * observations]


@pytest.mark.parametrize(
    ("answer", "then"), [("done", ["check blocked"]), ("retry", []), (None, [])]
)
def test_a_sentence_resumes_its_plan_only_if_a_person_did_the_step(answer, then):
    robot = RecordingRobot(START, ASK, ASK, ASK, DONE, answer=answer)
    assert robot.run() == ["run blocked", *["observe"] * 3, "ask", *then]
    assert robot.can_still_ask == bool(answer)


def test_an_option_that_waits_starts_its_plan_only_afterwards():
    later = Proposal(options=(RecoveryOption(kind="retry", plan="again", wait=30.0),))
    assert RecordingRobot(START, later, DONE).run()[2:] == ["wait 30", "run again"]


def test_a_plan_that_cannot_start_ends_the_task():
    with pytest.raises(GiveUpError, match=r"It has no server\. Tried: replan"):
        RecordingRobot(START, offer("replan", "unknown")).run()


def test_a_task_is_done_in_a_world_that_goes_wrong(library, store):
    robot = WarehouseRobot(library, store)
    command = library.understand("Bring the brush to the technician.")
    worlds = [SymbolicWarehouse(library, random.Random(seed)) for seed in range(3)]
    assert all(robot.run_task(command, world) for world in worlds)
    assert all(parse_call("hold(technician, brush)") in world.facts for world in worlds)
    assert len(store.events(Recovery)) == robot.recoveries > 0
