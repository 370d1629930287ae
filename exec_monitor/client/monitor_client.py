"""Asks the running nodes, from a program that is not itself a long-lived node."""

import os
import time
from collections.abc import Callable, Sequence
from typing import Any

import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.parameter import Parameter
from rclpy.signals import SignalHandlerOptions

import exec_monitor.srv as srv
from exec_monitor.assessment import Assessment, AssessmentError, Explanation, Question
from exec_monitor.assessment.explain_worker import TIME_LIMIT
from exec_monitor.ros.conversions import fill_message, read_message
from exec_monitor.ros.service_call import FirstCall

DISCOVERY_SECONDS = 10.0
ANSWER_SECONDS = TIME_LIMIT + 10
_REPLIES_AT_ONCE = 8


class MonitorClient:
    """A short-lived node. Every wait has a limit, and ends in `TimeoutError`."""

    def __init__(self, namespace: str = "", *, use_sim_time: bool = False) -> None:
        self._context = rclpy.Context()
        rclpy.init(args=[], context=self._context, signal_handler_options=SignalHandlerOptions.NO)
        self.node = rclpy.create_node(
            f"_exec_monitor_client_{os.getpid()}",
            namespace=f"/{namespace.strip('/')}",
            context=self._context,
            start_parameter_services=False,
            parameter_overrides=[Parameter("use_sim_time", value=use_sim_time)],
        )
        self._executor = SingleThreadedExecutor(context=self._context)
        self._executor.add_node(self.node)
        self._clients: dict[str, Any] = {}
        self._answered: set[str] = set()

    def __enter__(self) -> "MonitorClient":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def take_replies(self) -> None:
        """Handles what has arrived, and waits for nothing."""
        for _ in range(_REPLIES_AT_ONCE):
            self._executor.spin_once(timeout_sec=0)

    def spin(self) -> None:
        """Handles one thing that arrives, or returns after a moment."""
        self._executor.spin_once(timeout_sec=0.05)

    def close(self) -> None:
        """Leaves the graph."""
        self._executor.shutdown()
        self.node.destroy_node()
        self._context.shutdown()

    def wait(
        self, condition: Callable[[], object], seconds: float, complaint: str, period: float = 0.0
    ) -> None:
        """Spins until the condition holds. It is tried after each callback, or once a `period`."""
        deadline = time.monotonic() + seconds
        while not condition():
            if (now := time.monotonic()) > deadline:
                raise TimeoutError(complaint)
            self._executor.spin_once(timeout_sec=period or 0.05)
            while (left := now + period - time.monotonic()) > 0:
                self._executor.spin_once(timeout_sec=left)

    def call(self, service: Any, name: str, request: Any) -> Any:
        """The reply of a service. Its first request may be sent more than once."""
        client = self._find(service, name)
        complaint = f"{self.node.resolve_service_name(name)} did not answer in time."
        if name in self._answered:
            reply = client.call_async(request)
            self.wait(reply.done, ANSWER_SECONDS, complaint)
            return reply.result()
        first = FirstCall(client, request)
        self.wait(first.poll, ANSWER_SECONDS, complaint)
        self._answered.add(name)
        return first.poll()

    def assess(self, question: Question) -> Assessment:
        """The running assessor's answer."""
        request = fill_message(srv.Assess.Request(percentiles=True), question)
        return read_message(Assessment, self._ask(srv.Assess, "exec_monitor/assess", request))

    def explain(self, task: str, context: Sequence[str]) -> Explanation:
        """The running assessor's explanation."""
        request = srv.Explain.Request(task=task, context=context)
        return read_message(Explanation, self._ask(srv.Explain, "exec_monitor/explain", request))

    def answer(self, answer: str, facts: str, request_id: str) -> Any:
        """Answers a request for help, and returns the executor's reply."""
        # An answer must not be repeated, so an empty one, which is refused, opens the way.
        self.call(srv.Answer, "exec_monitor/answer", srv.Answer.Request())
        request = srv.Answer.Request(answer=answer, facts=facts, id=request_id)
        return self.call(srv.Answer, "exec_monitor/answer", request)

    def _find(self, service: Any, name: str) -> Any:
        if name not in self._clients:
            self._clients[name] = self.node.create_client(service, name)
        self.wait(
            self._clients[name].service_is_ready,
            DISCOVERY_SECONDS,
            f"Nothing serves {self.node.resolve_service_name(name)}. Start the nodes, and check "
            "the namespace and ROS_DOMAIN_ID.",
        )
        return self._clients[name]

    def _ask(self, service: Any, name: str, request: Any) -> Any:
        if name not in self._answered:
            # A real question may be too dear to repeat, so an empty one opens the way.
            self._find(service, name)
            self.call(srv.Assess, "exec_monitor/assess", srv.Assess.Request())
            self._answered.add(name)
        reply = self.call(service, name, request)
        if reply.error_code:
            raise AssessmentError(reply.error_msg)
        return reply
