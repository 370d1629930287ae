"""Runs slow work on threads, so that a node keeps answering and reporting meanwhile."""

import threading
from collections.abc import Callable
from concurrent import futures
from typing import Any, TypeVar

from rclpy.node import Node
from rclpy.task import Future

from exec_monitor.common.errors import BusyError

MAX_WAITING = 64
T = TypeVar("T")


class Workers:
    """Runs functions on at most `threads` threads at once. The functions must not touch ROS."""

    def __init__(self, node: Node, threads: int) -> None:
        self._node = node
        self._slots = threading.Semaphore(threads)
        self._is_closed = False
        self._waiting: dict[futures.Future[Any], Future] = {}
        self._wake = node.create_guard_condition(self._hand_back)

    async def run(self, work: Callable[[], T]) -> T:
        """Runs `work`, and returns its result or raises its error."""
        if len(self._waiting) >= MAX_WAITING:
            raise BusyError(f"{MAX_WAITING} questions are waiting already. Ask again later.")
        running = futures.Future[T]()
        self._waiting[running] = done = Future(executor=self._node.executor)
        # A pool's threads would keep the process from ending until their work is done.
        threading.Thread(target=self._work, args=(work, running), daemon=True).start()
        await done
        return running.result()

    def close(self) -> None:
        """Abandons the work."""
        self._is_closed = True

    def _work(self, work: Callable[[], T], running: futures.Future[T]) -> None:
        with self._slots:
            try:
                running.set_result(work())
            except Exception as error:
                running.set_exception(error)
        if not self._is_closed:
            self._wake.trigger()

    def _hand_back(self) -> None:
        for running in [each for each in self._waiting if each.done()]:
            self._waiting.pop(running).set_result(None)
