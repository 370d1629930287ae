"""Sends a tree's attempts to the logger's `record` service, from a user's process."""

import atexit
import math
import threading
import time
import uuid
from collections import deque
from collections.abc import Sequence
from typing import Any

import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions

import exec_monitor.srv as srv
from exec_monitor.experience import Attempt
from exec_monitor.experience.executives.changes import Change
from exec_monitor.experience.executives.leaves import LeafLog
from exec_monitor.experience.logger import MAX_WAITING, RETRY_SECONDS
from exec_monitor.ros import conversions
from exec_monitor.ros.service_call import ServiceCall, ServiceClient

_PERIOD = 0.05
_RESEND_SECONDS, _WARNING_SECONDS = 2.0, 10.0


class AttemptSender:
    """Holds attempts until the logger has stored them. Past `MAX_WAITING`, it drops the oldest.

    It has its own thread and ROS context, so the user's node need not spin, and may shut down.
    """

    def __init__(self, node: Node, log: LeafLog) -> None:
        self._log, self._lock = log, threading.Lock()
        self._waiting = deque[Attempt](maxlen=MAX_WAITING)
        self._deadline, self._last_warning = math.inf, ""
        context = rclpy.Context()
        domain, no_handlers = node.context.get_domain_id(), SignalHandlerOptions.NO
        rclpy.init(args=[], context=context, domain_id=domain, signal_handler_options=no_handlers)
        self._node = rclpy.create_node(
            f"_leaf_logger_{uuid.uuid4().hex[:8]}",
            namespace=node.get_namespace(),
            context=context,
            enable_rosout=False,
            start_parameter_services=False,
        )
        self._service = node.resolve_service_name("exec_monitor/record")
        self._client = ServiceClient(self._node, srv.Record, self._service)
        self._executor = SingleThreadedExecutor(context=context)
        self._executor.add_node(self._node)
        self._thread = threading.Thread(target=self._work, name="leaf_logger", daemon=True)
        self._thread.start()
        atexit.register(self.close)

    def add(self, changes: Sequence[Change]) -> None:
        """Takes the changes of a tick."""
        with self._lock:
            self._waiting += self._log.add(changes)

    def close(self, timeout: float = 3.0) -> None:
        """Sends what is left, for at most so many seconds, and stops."""
        atexit.unregister(self.close)
        with self._lock:
            self._waiting += self._log.take(math.inf)
            self._deadline = min(self._deadline, time.monotonic() + timeout)
        self._thread.join(timeout + 2 * RETRY_SECONDS)

    def _work(self) -> None:
        while time.monotonic() < self._deadline:
            with self._lock:
                self._waiting += self._log.take(time.time())
                attempt = self._waiting.popleft() if self._waiting else None
                if attempt is None and self._deadline < math.inf:
                    break
            if attempt is None:
                time.sleep(_PERIOD)
            elif not self._send(attempt):
                self._warn(f"{len(self._waiting) + 1} runs of leaves were not logged.")
        self._executor.shutdown()
        self._node.destroy_node()
        self._node.context.shutdown()

    def _send(self, attempt: Attempt) -> bool:
        """Repeats a request until it is stored, which its id makes harmless, or time is up."""
        request = srv.Record.Request(attempt=conversions.attempt_message(attempt))
        while time.monotonic() < self._deadline:
            call = self._client.call(
                request, timeout=_WARNING_SECONDS, resend_after=_RESEND_SECONDS
            )
            reply = self._reply(call)
            if reply is None:
                self._warn(f"Nothing answers on {self._service}. Start the experience logger.")
            elif reply.error_code == reply.STORE_UNAVAILABLE:
                time.sleep(RETRY_SECONDS)
            else:
                if reply.error_code:
                    self._warn(f"A run of {attempt.action} was not logged: {reply.error_msg}")
                return True
        return False

    def _reply(self, call: ServiceCall) -> Any:
        while not call.poll() and time.monotonic() < self._deadline:
            self._executor.spin_once(timeout_sec=_PERIOD)
        return call.reply

    def _warn(self, text: str) -> None:
        if text != self._last_warning:
            self._last_warning = text
            self._node.get_logger().warning(text)
