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
from exec_monitor.ros.service_call import ServiceClient

DISCOVERY_SECONDS = 10.0
ANSWER_SECONDS = TIME_LIMIT + 10
_REPLIES_AT_ONCE = 8
_ASSESS, _ANSWER = (srv.Assess, "exec_monitor/assess"), (srv.Answer, "exec_monitor/answer")
# A question may be expensive, and an answer must not be repeated. An empty one is refused at once.
_PROBES = {srv.Assess: _ASSESS, srv.Explain: _ASSESS, srv.Answer: _ANSWER}


class MonitorClient:
    """A short-lived node with blocking calls. A call that gets no reply raises `TimeoutError`."""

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
        self._clients: dict[str, ServiceClient] = {}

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

    def spin_until(
        self, condition: Callable[[], object], seconds: float, period: float = 0.0
    ) -> bool:
        """Spins until the condition holds or the time is up, and returns whether it holds.

        The condition is tested after each callback, or once in each `period`.
        """
        deadline = time.monotonic() + seconds
        while not condition():
            if (now := time.monotonic()) > deadline:
                return False
            self._executor.spin_once(timeout_sec=period or 0.05)
            while (left := now + period - time.monotonic()) > 0:
                self._executor.spin_once(timeout_sec=left)
        return True

    def wait(
        self, condition: Callable[[], object], seconds: float, problem: str, period: float = 0.0
    ) -> None:
        """Like `spin_until`, but raises `TimeoutError` with `problem` when the time is up."""
        if not self.spin_until(condition, seconds, period):
            raise TimeoutError(problem)

    def call(self, service: Any, name: str, request: Any) -> Any:
        """Returns a service's reply. The first request to a robot's service may be repeated."""
        if name not in self._clients:
            self._clients[name] = ServiceClient(self.node, service, name, _PROBES.get(service))
        client, full_name = self._clients[name], self.node.resolve_service_name(name)
        self.wait(
            lambda: client.is_ready,
            DISCOVERY_SECONDS,
            f"Nothing serves {full_name}. Start the nodes, and check the namespace and "
            "ROS_DOMAIN_ID.",
        )
        call = client.call(request, timeout=ANSWER_SECONDS)
        while not call.poll():
            self.spin()
        if call.reply is None:
            raise TimeoutError(f"{full_name} did not answer in time.")
        return call.reply

    def assess(self, question: Question) -> Assessment:
        """The running assessor's answer."""
        request = fill_message(srv.Assess.Request(percentiles=True), question)
        return read_message(Assessment, self._ask(*_ASSESS, request))

    def explain(self, task: str, context: Sequence[str]) -> Explanation:
        """The running assessor's explanation."""
        request = srv.Explain.Request(task=task, context=context)
        return read_message(Explanation, self._ask(srv.Explain, "exec_monitor/explain", request))

    def answer(self, answer: str, facts: str, request_id: str) -> Any:
        """Answers a request for help, and returns the executor's reply."""
        return self.call(*_ANSWER, srv.Answer.Request(answer=answer, facts=facts, id=request_id))

    def _ask(self, service: Any, name: str, request: Any) -> Any:
        reply = self.call(service, name, request)
        if reply.error_code:
            raise AssessmentError(reply.error_msg)
        return reply
