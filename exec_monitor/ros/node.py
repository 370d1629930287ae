"""What every node does: parameters, diagnostics, answering services, starting and stopping."""

import inspect
import signal
import sys
import threading
import traceback
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

import rclpy
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rcl_interfaces.msg import FloatingPointRange, ParameterDescriptor, SetParametersResult
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.clock import Clock, ClockType
from rclpy.exceptions import ParameterException
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.serialization import serialize_message
from rclpy.signals import SignalHandlerOptions

from exec_monitor.common.errors import BusyError
from exec_monitor.domain import DomainError
from exec_monitor.domain.calls import clean_text
from exec_monitor.experience import default_store_path
from exec_monitor.experience.urls import has_password


class Parameter(NamedTuple):
    """A node parameter. Its type is that of its default. `allowed` is a range, or the choices."""

    default: str | bool | float
    description: str
    allowed: tuple[float, float] | tuple[str, ...] = ()


MAX_REQUEST_BYTES = 1_000_000
LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
DB_PARAMETER = Parameter("", "The store. Empty for the one in the user's data folder")
DOMAIN_PARAMETER = Parameter("", "A domain file. It is read again when it changes")
RULES_PARAMETER = Parameter("", "A file of outcome rules and of actions to include or exclude")


class RequestTooLargeError(DomainError):
    """A request is far larger than any real one."""


_COMMON_CODES: dict[type[Exception], str] = {
    RequestTooLargeError: "INVALID_REQUEST",
    BusyError: "BUSY",
}


class ConfigurationError(Exception):
    """A parameter has a value that the node cannot use."""


@dataclass
class Health:
    """What a node reports to `/diagnostics`."""

    values: dict[str, object] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    errors: list[str] = field(default_factory=list)


class MonitorNode(Node):  # type: ignore[misc]
    """The base of the monitor's nodes. It declares `PARAMETERS`, and reports its health."""

    PARAMETERS: ClassVar[Mapping[str, Parameter]] = {}

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self.add_on_set_parameters_callback(_refuse_passwords)
        self.settings = {key: self._declare(key, spec) for key, spec in self.PARAMETERS.items()}
        self.remove_on_set_parameters_callback(_refuse_passwords)  # They are read-only from now on.
        self._diagnostics = self.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self._fault = ""
        self._reported: set[str] = set()
        self.every(1.0, self._report_health)

    @property
    def store_path(self) -> Path:
        """The `db` parameter, or the default for this namespace."""
        return Path(self.settings["db"] or default_store_path(self.get_namespace())).expanduser()

    @property
    def now(self) -> float:
        """Seconds on the ROS clock."""
        return float(self.get_clock().now().nanoseconds / 1e9)

    def health(self) -> Health:
        """What the node reports to `/diagnostics` now."""
        return Health()

    def stop(self) -> None:
        """Called once at shutdown, while ROS still works."""

    def every(self, seconds: float, callback: Callable[[], None]) -> Any:
        """A timer that keeps firing when simulated time pauses or never starts.

        A fault in one firing is reported, and does not end the node.
        """

        def guarded() -> None:
            try:
                callback()
            except Exception as error:
                self._fault = f"Internal error: {error!r}"
                self.get_logger().error(traceback.format_exc(), throttle_duration_sec=10)

        return self.create_timer(seconds, guarded, clock=Clock(clock_type=ClockType.STEADY_TIME))

    def serve(
        self,
        service: Any,
        name: str,
        answer: Callable[[Any], Any],
        codes: Mapping[type[Exception], str],
    ) -> None:
        """Offers a service. `codes` names the `error_code` of each error; the first match counts.

        `answer` may be a coroutine, and other callbacks run while it waits.
        """

        async def reply(request: Any, response: Any) -> Any:
            try:
                check_size(request)
                result = answer(request)
                return await result if inspect.isawaitable(result) else result
            except Exception as error:
                known = {**_COMMON_CODES, **codes}
                names = (name for kind, name in known.items() if isinstance(error, kind))
                code = getattr(response, next(names, ""), None)
                if code is None:
                    self.get_logger().error(traceback.format_exc())
                response.error_code = code or response.INTERNAL_ERROR
                response.error_msg = str(error) if code else f"Internal error: {error!r}"
                return response

        self.create_service(service, name, reply, callback_group=ReentrantCallbackGroup())

    def _declare(self, name: str, spec: Parameter) -> Any:
        descriptor = ParameterDescriptor(description=spec.description, read_only=True)
        if not isinstance(spec.default, float):
            value = self.declare_parameter(name, spec.default, descriptor).value
            if spec.allowed and value not in spec.allowed:
                raise ConfigurationError(f"'{name}' is {value!r}. Use one of: {spec.allowed}.")
            return value
        # People write 10 for 10.0.
        low, high = map(float, spec.allowed)
        descriptor.dynamic_typing = True
        descriptor.floating_point_range = [FloatingPointRange(from_value=low, to_value=high)]
        value = self.declare_parameter(name, spec.default, descriptor).value
        if type(value) not in (int, float) or not low <= value <= high:
            raise ConfigurationError(f"'{name}' is {value!r}. Give a number from {low} to {high}.")
        return float(value)

    def _report_health(self) -> None:
        health = self.health()
        errors, self._fault = [*health.errors, *filter(None, [self._fault])], ""
        problems = [clean_text(problem) for problem in errors + health.warnings]
        for problem in problems:
            if problem not in self._reported:
                self.get_logger().warning(problem)
        self._reported = set(problems)
        level = DiagnosticStatus.WARN if health.warnings else DiagnosticStatus.OK
        status = DiagnosticStatus(
            level=DiagnosticStatus.ERROR if errors else level,
            name=f"exec_monitor: {self.get_fully_qualified_name()}",
            message=" ".join(problems) or "OK",
            values=[KeyValue(key=key, value=str(value)) for key, value in health.values.items()],
        )
        report = DiagnosticArray(status=[status])
        report.header.stamp = self.get_clock().now().to_msg()
        self._diagnostics.publish(report)


def end_goal(handle: Any, result: Any, code: str, message: str) -> Any:
    """Ends a goal of one of our actions. `code` names a constant of the result."""
    result.error_code, result.error_msg = getattr(result, code), message
    if code == "NONE":
        handle.succeed()
    elif code == "CANCELLED" and handle.is_cancel_requested:
        handle.canceled()
    else:
        handle.abort()
    return result


def check_size(request: Any) -> None:
    """Checks the size of a request. Raises `RequestTooLargeError`."""
    if len(serialize_message(request)) > MAX_REQUEST_BYTES:
        raise RequestTooLargeError(
            f"The request is over {MAX_REQUEST_BYTES:,} bytes. Ask for less."
        )


def _refuse_passwords(parameters: list[Any]) -> Any:
    """Refuses a URL with a password before it is published. The error does not repeat it."""
    for parameter in parameters:
        if isinstance(parameter.value, str) and has_password(parameter.value):
            raise ConfigurationError(
                f"'{parameter.name}' holds a password, which anyone on the ROS graph could read. "
                "Leave it out, and put it in PGPASSWORD or ~/.pgpass."
            )
    return SetParametersResult(successful=True)


def run(*make_nodes: Callable[[], MonitorNode]) -> None:
    """Spins nodes until SIGINT or SIGTERM. Bad configuration ends it with one message."""
    stopping = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stopping.set())
    # rclpy's own handlers would shut ROS down before `stop` could publish.
    try:
        rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:  # Such as a parameter file that does not parse.
        sys.exit(str(error))
    try:
        nodes = [make_node() for make_node in make_nodes]
    except (ConfigurationError, DomainError, ParameterException) as error:
        sys.exit(str(error))
    executor = SingleThreadedExecutor()
    for node in nodes:
        executor.add_node(node)
    try:
        while not stopping.is_set():
            executor.spin_once(timeout_sec=0.2)
    finally:
        for node in nodes:
            node.stop()
        executor.shutdown()
        for node in nodes:
            node.destroy_node()
        rclpy.shutdown()
