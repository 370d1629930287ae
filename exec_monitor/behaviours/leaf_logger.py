"""A `py_trees` visitor that logs the leaves of the user's own tree."""

import time
import uuid

from py_trees import behaviours, common
from py_trees.behaviour import Behaviour
from py_trees.composites import Composite
from py_trees.visitors import VisitorBase
from rclpy.node import Node as RosNode

from exec_monitor.behaviours.expression import Expression
from exec_monitor.behaviours.holds import Holds
from exec_monitor.behaviours.task_tree import TaskTree
from exec_monitor.experience.clocks import Moment
from exec_monitor.experience.executives.changes import Change, Node, Role, Status, node_name
from exec_monitor.experience.executives.leaves import LeafLog
from exec_monitor.ros.attempt_sender import AttemptSender

_CONDITIONS = (
    Holds,
    Expression,
    behaviours.CheckBlackboardVariableExists,
    behaviours.CheckBlackboardVariableValue,
    behaviours.CheckBlackboardVariableValues,
)
_WAITS = behaviours.WaitForBlackboardVariable, behaviours.WaitForBlackboardVariableValue


class LeafLogger(VisitorBase):
    """Sends each run of a tree's leaves to the experience logger, and never delays a tick.

    Add it with `tree.add_visitor(LeafLogger(node))`. The node gives its namespace and its clock.
    """

    def __init__(self, node: RosNode) -> None:
        super().__init__(full=False)
        self._clock = node.get_clock()
        self._sender = AttemptSender(node, LeafLog(str(uuid.uuid4()), ""))
        self._nodes: dict[Behaviour, Node] = {}
        self._running: dict[Behaviour, Node] = {}
        self._changes: list[Change] = []
        self._last = Moment.real(0.0)

    def initialise(self) -> None:
        """Takes the start of a tick."""
        self._halt_stopped(self._now())

    def run(self, behaviour: Behaviour) -> None:
        """Takes a behaviour that has just been ticked. Its children have come before it."""
        began, now = self._last, self._now()
        path = [behaviour]
        while path[0].parent:
            path.insert(0, path[0].parent)
        # A task is one leaf, for its steps are logged as goals.
        leaf = next((each for each in path if isinstance(each, TaskTree)), behaviour)
        self._halt_stopped(began, keep=path)
        has_ended = behaviour.status in (common.Status.SUCCESS, common.Status.FAILURE)
        for each in path[: path.index(leaf) + 1]:
            is_under_way = each is not behaviour or each.status is common.Status.RUNNING
            if is_under_way and each not in self._running:
                self._running[each] = self._node(each, path[0])
                self._changes.append(
                    Change(self._running[each], Status.IDLE, Status.RUNNING, began)
                )
        if has_ended and leaf is behaviour:
            running = self._running.pop(leaf, None)
            node, status = running or self._node(leaf, path[0]), Status[leaf.status.name]
            previous = Status.RUNNING if running else Status.IDLE
            self._changes.append(Change(node, previous, status, now, began))

    def finalise(self) -> None:
        """Takes the end of a tick."""
        self._halt_stopped(self._now())
        changes, self._changes = self._changes, []
        self._sender.add(changes)

    def close(self, timeout: float = 3.0) -> None:
        """Sends what is left, waiting at most so many seconds. Python's exit calls it too."""
        self.finalise()
        self._sender.close(timeout)

    def _now(self) -> Moment:
        wall = time.time()
        if not self._clock.ros_time_is_active:
            self._last = Moment.real(wall)
        else:
            ros, last = self._clock.now().nanoseconds / 1e9, self._last
            self._last = Moment(wall, ros or None, True, last.era + (ros < (last.ros or 0.0)))
        return self._last

    def _halt_stopped(self, at: Moment, keep: list[Behaviour] | None = None) -> None:
        """Halts what was stopped. In a tick, the behaviours to `keep` have no status yet."""
        for behaviour in reversed(list(self._running)):
            if behaviour.status is not common.Status.RUNNING and behaviour not in (keep or ()):
                node = self._running.pop(behaviour)
                self._changes.append(Change(node, Status.RUNNING, Status.IDLE, at))

    def _node(self, behaviour: Behaviour, root: Behaviour) -> Node:
        if behaviour not in self._nodes:  # The tree is new, or has been changed.
            self._nodes, waiting = {}, [root]
            while waiting:
                each = waiting.pop()
                uid = len(self._nodes) + 1
                self._nodes[each] = Node(node_name(each.name), uid, _role(each), is_root=uid == 1)
                waiting += reversed(each.children)
        return self._nodes.get(behaviour) or Node(node_name(behaviour.name), 0, _role(behaviour))


def _role(behaviour: Behaviour) -> Role:
    if isinstance(behaviour, TaskTree):
        return Role.ACTION
    if behaviour.children or isinstance(behaviour, Composite):
        return Role.CONTROL
    is_condition = isinstance(behaviour, _CONDITIONS) and not isinstance(behaviour, _WAITS)
    return Role.CONDITION if is_condition else Role.LEAF
