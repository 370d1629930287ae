"""Runs, cancels and answers the executor's task from a terminal."""

import signal
import sys
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

import typer

from exec_monitor.cli.options import ros_client
from exec_monitor.cli.output import CommandError, print_json
from exec_monitor.cli.task_log import TaskLog
from exec_monitor.client import task_text
from exec_monitor.client.monitor_client import DISCOVERY_SECONDS, MonitorClient
from exec_monitor.client.task_client import RemoteTask, TaskClient
from exec_monitor.domain.calls import clean_text
from exec_monitor.experience.protocol import GoalState

STOP_SECONDS = 30.0
_RESULT_FIELDS = "error_code", "plan", "duration", "switches", "recoveries"


class Driver:
    """A command's connection to the executor: a `TaskClient` and the loop that polls it."""

    def __init__(self, client: MonitorClient) -> None:
        self.client = client
        self.tasks = TaskClient(client.node, client.node.get_namespace())

    def poll(self) -> None:
        """Handles the messages that have arrived, waiting a moment if there are none."""
        self.client.spin()
        self.tasks.poll()

    def spin_until(self, condition: Callable[[], object], seconds: float) -> bool:
        """Polls until the condition holds, and returns False if `seconds` pass first."""
        deadline = time.monotonic() + seconds
        while not condition():
            if time.monotonic() > deadline:
                return False
            self.poll()
        return True

    def find_executor(self, is_interrupted: Callable[[], object] = lambda: False) -> None:
        """Waits for the executor, and raises `CommandError` unless exactly one answers."""
        self.spin_until(lambda: self.tasks.is_settled or is_interrupted(), DISCOVERY_SECONDS)
        if self.tasks.obstacle and not is_interrupted():
            raise CommandError(self.tasks.obstacle)


def run_task(namespace: str, request: Mapping[str, Any], *, as_json: bool) -> None:
    """Runs one `ExecuteTask` goal to its end, and prints its progress and its result."""
    with _caught_signals() as signals, ros_client(namespace) as client:
        driver = Driver(client)
        driver.find_executor(is_interrupted=lambda: signals)
        if signals:
            _print_error("Interrupted. The task was not sent.")
            raise typer.Exit(1)
        log = TaskLog(sys.stderr if as_json else sys.stdout, namespace)
        task = driver.tasks.send(**request)
        try:
            while not (task.is_over or signals or driver.tasks.executors > 1):
                driver.poll()
                log.follow(task)
            if not task.is_over and driver.tasks.executors > 1:
                _print_error(driver.tasks.obstacle)
        finally:
            # Whatever ends the command, such as a closed pipe, must not leave the task running.
            if task.result is None:
                _cancel_and_wait(driver, task)
        log.finish(task)
        _print_result(task, as_json=as_json)
        if signals or task.result is None or task.result.error_code:
            raise typer.Exit(1)


def cancel_task(namespace: str, *, as_json: bool) -> None:
    """Cancels whatever the executor runs, and reports how that ended."""
    with ros_client(namespace) as client:
        driver = Driver(client)
        tasks = driver.tasks
        if not driver.spin_until(lambda: tasks.has_answered or tasks.running, DISCOVERY_SECONDS):
            raise CommandError(tasks.obstacle)
        for task in tasks.running:
            task.cancel()
        # Only the reply to this can show that there is no task.
        driver.spin_until(lambda: tasks.has_answered, DISCOVERY_SECONDS)
        reply = tasks.cancel_all()
        if driver.spin_until(reply.done, DISCOVERY_SECONDS):
            for goal in reply.result().goals_canceling:
                if found := tasks.follow(bytes(goal.goal_id.uuid), GoalState.CANCELING):
                    found.cancel()
        driver.spin_until(lambda: tasks.is_settled, DISCOVERY_SECONDS)
        if tasks.executors > 1:
            driver.spin_until(tasks.cancel_all().done, DISCOVERY_SECONDS)
            raise CommandError(
                f"{tasks.obstacle} Each was told to cancel. {task_text.MAY_BE_MOVING}"
            )
        cancelled = [*(each for each in tasks.ended if each.is_cancelling), *tasks.running]
        if not cancelled and not reply.done():
            raise CommandError(f"The executor did not answer. {task_text.MAY_BE_MOVING}")
        if not cancelled:
            print("null" if as_json else "The executor has no task.")
            return
        for task in list(tasks.running):
            _cancel_and_wait(driver, task)
        _print_result(cancelled[-1], as_json=as_json)
        if task_text.is_still_moving(cancelled[-1]) is not False:
            raise typer.Exit(1)


def answer_request(namespace: str, answer: str, facts: str) -> None:
    """Answers the open request for help."""
    with ros_client(namespace) as client:
        driver = Driver(client)
        driver.find_executor()
        request = next((task.help for task in driver.tasks.running if task.help), None)
        reply = client.answer(answer, facts, request.id if request else "")
        if reply.error_code:
            raise CommandError(clean_text(reply.error_msg))
        if request:
            print(f"Answered {answer} to: {task_text.help_question(request)}")
        else:
            print(f"Answered {answer}.")


def _cancel_and_wait(driver: Driver, task: RemoteTask) -> None:
    """Cancels a task and waits for it. A lost task is cancelled too: its executor may return."""
    if task.result is None:
        task.cancel()
    if not task.is_over:
        _print_error(task_text.describe_running(task))
        driver.spin_until(lambda: task.is_over, STOP_SECONDS)


def _print_result(task: RemoteTask, *, as_json: bool) -> None:
    if not as_json:
        print(task_text.describe_ending(task))
        return
    result = task.result
    print_json(
        {
            "outcome": task_text.outcome_of(task),
            **{name: getattr(result, name, None) for name in _RESULT_FIELDS},
            "error_msg": result.error_msg if result else task_text.describe_ending(task),
            "in_time": bool(result and result.in_time),
            "still_moving": task_text.is_still_moving(task),
        }
    )


def _print_error(text: str) -> None:
    with suppress(OSError):  # The terminal may be gone.
        print(text, file=sys.stderr)


@contextmanager
def _caught_signals() -> Iterator[list[int]]:
    """Catches the signals that would end the command, and yields a list that collects them.

    A caught Ctrl-C is raised again after the block, because a shell leaves a loop only if the
    command dies of that signal.
    """
    caught: list[int] = []
    numbers = [signal.SIGINT, signal.SIGTERM]
    if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # As it is under `nohup`.
        numbers.append(signal.SIGHUP)
    for number in numbers:
        signal.signal(number, lambda number, _: caught.append(number))
    try:
        yield caught
    finally:
        if signal.SIGINT in caught:
            signal.signal(signal.SIGINT, signal.SIG_DFL)
            signal.raise_signal(signal.SIGINT)
