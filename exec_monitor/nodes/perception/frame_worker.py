"""Answers questions about each new frame, off the executor's thread."""

import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Protocol

from exec_monitor.domain.calls import Call
from exec_monitor.nodes.perception.camera_feed import CameraFeed, Capture
from exec_monitor.perception.errors import PerceptionError
from exec_monitor.perception.frame import Frame
from exec_monitor.perception.inquiry import Answers
from exec_monitor.perception.scene import Scene
from exec_monitor.ros.node import MonitorNode

# Checks come in bursts, and subscribing anew for each would cost more than it saves.
LINGER_SECONDS = 3.0
POLL_SECONDS, SILENCE = 0.02, 2.0
_NO_BOXES = "There is no source of boxes. Set 'detector', or install vision_msgs."
_REOPEN_SECONDS = 0.5


class FrameConsumer(Protocol):
    """Something that wants frames."""

    questions: frozenset[Call]

    def add(self, answers: Answers) -> None:
        """Takes one frame's answers."""


class FrameWorker:
    """One frame serves every inquiry that began before it arrived."""

    def __init__(
        self, node: MonitorNode, feed: CameraFeed | None, scene_of: Callable[[Frame], Scene]
    ) -> None:
        """There is no feed where nothing gives boxes."""
        self.frames = 0
        self.problem = ""  # Why the latest inquiry got no frames. It stands until one is read.
        self._feed, self._scene_of = feed, scene_of
        self._frame_problem, self._last_frame = "", 0.0
        self._timer = node.every(POLL_SECONDS, self._poll)
        self._timer.cancel()
        self._began: dict[FrameConsumer, float] = {}
        self._pool = ThreadPoolExecutor(1)
        self._job: tuple[Future[Answers], list[FrameConsumer], float] | None = None
        self._wanted_until = self._reopen_at = 0.0

    @property
    def is_listening(self) -> bool:
        """Whether it is subscribed to the camera."""
        return not self._timer.is_canceled()

    def absence(self) -> str:
        """Why no frame can come; empty if one may."""
        return self._feed.absence() if self._feed else _NO_BOXES

    def begin(self, inquiry: FrameConsumer) -> bool:
        """Gives the inquiry the frames that arrive from now on. False if there is no camera."""
        if absence := self.absence():
            self.problem = absence
            return False
        self._began[inquiry], self._reopen_at = time.time(), 0.0
        if not self.is_listening:
            self._timer.reset()
        return True

    def end(self, inquiry: FrameConsumer) -> None:
        """Sets `problem` if the frames never came, or stopped."""
        since = max(self._began.pop(inquiry), time.time() - SILENCE)
        if self._feed and self._last_frame < since:
            self.problem = self.absence() or self._frame_problem or self._feed.silence(since)

    def close(self) -> None:
        """Waits for the frame in hand."""
        self._pool.shutdown()

    def _poll(self) -> None:
        assert self._feed
        self._collect()
        now = time.monotonic()
        if not self._began:
            if now > self._wanted_until and not self._job:
                self._feed.close()
                self._timer.cancel()
            return
        self._wanted_until = now + LINGER_SECONDS
        if now >= self._reopen_at:
            self._reopen_at = now + _REOPEN_SECONDS
            self._feed.open()
        self._feed.poll()
        if not self._job and (capture := self._feed.capture()):
            served = [each for each, began in self._began.items() if began <= capture.received]
            if questions := {question for each in served for question in each.questions}:
                self._job = (
                    self._pool.submit(self._answer, capture, questions),
                    served,
                    capture.received,
                )

    def _answer(self, capture: Capture, questions: set[Call]) -> Answers:
        scene = self._scene_of(capture.decode())
        return {question: scene.answer(question) for question in questions}

    def _collect(self) -> None:
        if not (self._job and self._job[0].done()):
            return
        (job, served, received), self._job = self._job, None
        try:
            answers = job.result()
        except PerceptionError as error:
            self._frame_problem = str(error)
            return
        self.frames, self._last_frame = self.frames + 1, received
        self.problem = self._frame_problem = ""
        for inquiry in served:
            if inquiry in self._began:
                inquiry.add(answers)
