"""Runs a behaviour in a test's own node."""

import py_trees
from py_trees.common import Status
from rclpy.callback_groups import ReentrantCallbackGroup


class Ticking:
    """Ticks a behaviour whenever the graph spins, until it ends or is halted."""

    def __init__(self, graph, behaviour):
        self.behaviour = behaviour
        self._graph = graph
        py_trees.trees.setup(behaviour, node=graph.node)
        self._timer = graph.node.create_timer(
            0.01, self._tick, ReentrantCallbackGroup(), graph.steady
        )

    def _tick(self):
        self.behaviour.tick_once()
        if self.behaviour.status != Status.RUNNING:
            self._timer.cancel()

    def pause(self):
        self._timer.cancel()

    def halt(self):
        self.pause()
        self.behaviour.stop(Status.INVALID)

    def end(self):
        self._graph.until(self._timer.is_canceled)
        return self.behaviour.status, self.behaviour.feedback_message

    def says(self, text):
        self._graph.until(lambda: text in self.behaviour.feedback_message)
