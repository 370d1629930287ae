"""Asks `world_state` which facts hold, and starts a camera search for objects it misses."""

import time
from collections.abc import Sequence
from typing import Any

from py_trees.common import Status
from rclpy.node import Node

import exec_monitor.msg as msg
import exec_monitor.srv as srv
from exec_monitor.action import Search
from exec_monitor.behaviours.run_action import RunAction
from exec_monitor.domain.calls import Call
from exec_monitor.domain.conditions import Conjunction, Literal
from exec_monitor.domain.perception_config import PerceptionConfig
from exec_monitor.ros.per_node import OnePerNode
from exec_monitor.ros.service_call import ServiceCall, ServiceClient
from exec_monitor.ros.stopwatch import Stopwatch
from exec_monitor.world_state.effects import after_search, is_refuted, worth_a_search

STOPPED = "Another client stopped the search."
ANSWER_SECONDS = 15.0
# A sensor may show an effect a little after the action's result.
SETTLE_SECONDS = 0.5
_AGAIN_SECONDS = 0.1
_NOW = 1e-9  # A `max_age` of zero would mean any age.
_SERVICE = srv.Check, "exec_monitor/check"


class WorldStateClient(OnePerNode):
    """A node's connection to `world_state`."""

    def __init__(self, node: Node) -> None:
        super().__init__(node)
        self.client = ServiceClient(node, *_SERVICE, probe=_SERVICE)
        self._facts = node.create_publisher(msg.Facts, "exec_monitor/facts", 100)

    @property
    def is_ready(self) -> bool:
        """Whether `world_state` is running."""
        return self.client.is_ready

    def check(
        self,
        expected: Sequence[Literal],
        perception: PerceptionConfig | None,
        since: Stopwatch | None = None,
    ) -> "FactCheck":
        """Begins a check of the expected facts."""
        return FactCheck(self, expected, perception, since)

    def publish_assumed(self, literals: Conjunction) -> None:
        """Publishes facts that are taken as true without being seen."""
        if literals and self.node.context.ok():
            facts = [str(x) for x in sorted(literals, key=lambda literal: literal.holds)]
            self._facts.publish(
                msg.Facts(facts=facts, source=self.node.get_name(), is_assumed=True)
            )


class FactCheck:
    """A check of some facts, which its owner polls. With no reply in time, nothing was seen.

    `since` runs from the start of the step whose effects are expected. With none, only what sensors
    show now counts.
    """

    def __init__(
        self,
        world_state: WorldStateClient,
        expected: Sequence[Literal],
        perception: PerceptionConfig | None,
        since: Stopwatch | None = None,
    ) -> None:
        """With no `perception`, it neither searches nor waits for a sensor to settle."""
        self.interruption = ""  # Set if someone else stopped the search, which ends the task.
        self._world_state, self._expected, self._perception, self._since = (
            world_state,
            expected,
            perception,
            since,
        )
        self._facts = list(dict.fromkeys(literal.fact for literal in expected))
        self._settled_at = time.monotonic() + SETTLE_SECONDS * bool(since)
        self._search: RunAction | None = None
        self._not_found: set[str] = set()
        self._call: ServiceCall | None = None
        self._ask_at = 0.0

    def poll(self) -> dict[Call, bool] | None:
        """The facts that were seen, once that is known."""
        if self._search and self._search.status in (Status.INVALID, Status.RUNNING):
            self._search.tick_once()
            if (result := self._search.result) and result.error_code == result.NOT_FOUND:
                self._not_found = set(result.missing)
            if self._search.is_cancelled or (result and result.error_msg.startswith(STOPPED)):
                self.interruption = "another client stopped its search"
                return {}
            return None
        now = time.monotonic()
        if self._call is None and now >= self._ask_at:
            client = self._world_state.client
            self._call = client.call(self._request, timeout=ANSWER_SECONDS, find_timeout=0.0)
        if self._call is None or not self._call.poll():
            return None
        reply, self._call = self._call.reply, None
        return self._conclude(reply, now) if reply else {}

    def halt(self) -> None:
        """Stops a search, and waits for no reply."""
        if self._search and self._search.status == Status.RUNNING:
            self._search.stop(Status.INVALID)
        if self._call:
            self._call.cancel()

    def _request(self) -> Any:
        age = max(self._since.read(), _NOW) if self._since else _NOW
        return srv.Check.Request(facts=[str(fact) for fact in self._facts], max_age=age)

    def _conclude(self, reply: Any, now: float) -> dict[Call, bool] | None:
        answers = zip(self._facts, reply.facts, strict=False)
        seen = {fact: a.answer == a.TRUE for fact, a in answers if a.answer != a.NOT_SEEN}
        if self._perception is None:
            return seen
        missing = worth_a_search(self._expected, seen, reply.missing, self._perception)
        if missing and not self._search:
            goal = {"objects": sorted(missing)}
            self._search = RunAction("search", "exec_monitor/search", goal, action_type=Search)
            self._search.setup(node=self._world_state.node)
            return None
        if now < self._settled_at and is_refuted(self._expected, seen):
            self._ask_at = now + _AGAIN_SECONDS
            return None
        return after_search(self._expected, seen, self._not_found, self._perception)
