"""Provides a force and torque sensor for a test's graph, and a classifier node that reads it."""

import uuid

import numpy as np
from geometry_msgs.msg import WrenchStamped
from rclpy.qos import QoSProfile, ReliabilityPolicy

from exec_monitor.msg import Verdict, WatchedAttempt
from exec_monitor.preemption.model_store import MODEL_FOLDER, action_folder, preemption_root
from exec_monitor.preemption.reading.examples import read_examples
from exec_monitor.preemption.reading.options import SignalOptions
from exec_monitor.preemption.recordings import recordings_in
from fixtures.pressing import pressing


class Sensor:
    """Sends one sample each time that the graph spins, at most a hundred a second.

    Stamps advance by exactly one period a sample, so a slow computer changes no signal. It reads
    nothing until `press`, and a press that is to succeed never outlasts what the model knows.
    """

    def __init__(self, graph, reliability=ReliabilityPolicy.RELIABLE):
        self.frame, self.rate, self.seconds = "tool", 100, 1000.0
        self.offset = np.zeros(6)
        self.is_stamped = True
        self._press, self._random = None, np.random.default_rng(1)
        qos = QoSProfile(depth=2_000, reliability=reliability)
        self.publisher = graph.node.create_publisher(WrenchStamped, "wrench", qos)
        self.timer = graph.node.create_timer(0.01, self.send, clock=graph.steady)

    def press(self, *, is_doomed, seconds=1.0):
        """Sends a press at once, and then holds it."""
        self._press = self.seconds, is_doomed
        for _ in range(round(seconds * self.rate)):
            self.send()

    def release(self):
        self._press = None

    def send(self):
        self.seconds += 1 / self.rate
        began, is_doomed = self._press or (self.seconds, False)
        message = WrenchStamped()
        stamp, force, torque = message.header.stamp, message.wrench.force, message.wrench.torque
        values = pressing(np.array([self.seconds - began]), is_doomed, self._random) + self.offset
        force.x, force.y, force.z, torque.x, torque.y, torque.z = values[0].tolist()
        stamp.sec, stamp.nanosec = divmod(round(self.seconds * 1e9) * self.is_stamped, 10**9)
        message.header.frame_id = self.frame
        self.publisher.publish(message)


class Classifier:
    """Runs the node as a process. By default it preempts every predicted failure."""

    def __init__(self, graph, model, sensor=None, **parameters):
        self._graph = graph
        self.folder = action_folder(preemption_root(graph.db), "insert")
        if model:
            model.save(self.folder / MODEL_FOLDER)
        self.verdicts = graph.listen(Verdict, "exec_monitor/verdict")
        self._reports = graph.node.create_publisher(WatchedAttempt, "exec_monitor/watch", 10)
        self.process = graph.start(
            "ft_classifier", **{"mode": "active", "spared_share": 0} | parameters
        )
        graph.until(self._reports.get_subscription_count)
        if sensor:
            graph.until(lambda: self.health["samples"] != "0")

    @property
    def health(self):
        return self._graph.health["ft_classifier"]

    def catch_up(self):
        """Waits until it has read samples that were sent after now."""
        for _ in range(2):  # The first report may already be on its way.
            read = self.health["samples"]
            self._graph.until(lambda read=read: self.health["samples"] != read)

    def begin(self):
        """Reports a new attempt, as a tree does."""
        self._id = str(uuid.uuid4())
        self.report("RUNNING", elapsed=0.0)
        self.verdict()

    def report(self, state, elapsed=1.0):
        state = getattr(WatchedAttempt, state)
        self._reports.publish(
            WatchedAttempt(
                id=self._id, action="insert", state=state, elapsed=elapsed, may_preempt=True
            )
        )

    def verdict(self, wanted=lambda _: True):
        """Waits for the next verdict that is wanted, and returns it."""
        self.verdicts.clear()
        try:
            return self._graph.until(lambda: next(filter(wanted, self.verdicts), None))
        except AssertionError as error:
            raise AssertionError(f"The last verdict was {self.verdicts[-1:]}") from error

    def warns(self, text):
        return self._graph.until(lambda: text in self.health["message"])

    def recorded(self, count):
        self._graph.until(lambda: len(recordings_in(self.folder)) >= count)
        return list(read_examples([self.folder], SignalOptions()))
