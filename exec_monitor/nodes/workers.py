"""Runs slow work on threads, so that a node keeps answering and reporting meanwhile."""

from collections.abc import Callable
from concurrent import futures
from typing import TypeVar

from rclpy.node import Node
from rclpy.task import Future

from exec_monitor.assessment.errors import BusyError

MAX_WAITING = 64
T = TypeVar("T")


class Workers:
    """The work must not touch ROS."""

    def __init__(self, node: Node, threads: int) -> None:
        self._node = node
        self._pool = futures.ThreadPoolExecutor(threads)
        self._waiting: dict[futures.Future[object], Future] = {}
        self._wake = node.create_guard_condition(self._hand_back)

    async def run(self, work: Callable[[], T]) -> T:
        """Its result, or its error."""
        if len(self._waiting) >= MAX_WAITING:
            raise BusyError(f"{MAX_WAITING} questions are waiting already. Ask again later.")
        running, done = self._pool.submit(work), Future(executor=self._node.executor)
        self._waiting[running] = done  # type: ignore[index]
        running.add_done_callback(lambda _: self._wake.trigger())
        await done
        return running.result()

    def close(self) -> None:
        """Drops what has not begun, and waits for the rest, all of which has a limit."""
        self._pool.shutdown(cancel_futures=True)

    def _hand_back(self) -> None:
        for running in [each for each in self._waiting if each.done()]:
            self._waiting.pop(running).set_result(None)
