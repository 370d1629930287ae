"""Processes camera frames on a worker thread, so that the node's callbacks do not wait."""

import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import NamedTuple, Protocol

from exec_monitor.domain.calls import Call
from exec_monitor.nodes.perception.camera import CameraFeed, RawFrame
from exec_monitor.perception.frame import Frame, PerceptionError
from exec_monitor.perception.queries import Answers
from exec_monitor.perception.scene import Scene
from exec_monitor.ros.node import MonitorNode

# Checks come in bursts, and subscribing anew for each would cost more than it saves.
LINGER_SECONDS = 3.0
POLL_SECONDS, SILENCE_SECONDS = 0.02, 2.0
_NO_BOXES = "There is no source of boxes. Set 'detector', or install vision_msgs."
_REOPEN_SECONDS = 0.5


class FrameConsumer(Protocol):
    """A query that wants the answers to its `questions` from each new frame."""

    questions: frozenset[Call]

    def add(self, answers: Answers) -> None:
        """Adds one frame's answers."""


class _FrameInProgress(NamedTuple):
    answers: Future[Answers]
    queries: list[FrameConsumer]
    received: float


class FrameWorker:
    """Feeds frames to the running queries, and subscribes to the camera only while there are some.

    One frame serves every query that began before it arrived. `feed` is None if there is no source
    of boxes. `problem` says why the latest query got no frames, until a frame is processed.
    """

    def __init__(
        self, node: MonitorNode, feed: CameraFeed | None, make_scene: Callable[[Frame], Scene]
    ) -> None:
        self.frames = 0
        self.problem = ""
        self._feed, self._make_scene = feed, make_scene
        self._frame_problem, self._last_frame = "", 0.0
        self._timer = node.every(POLL_SECONDS, self._poll)
        self._timer.cancel()
        self._began: dict[FrameConsumer, float] = {}
        self._pool = ThreadPoolExecutor(1)
        self._in_progress: _FrameInProgress | None = None
        self._wanted_until = self._reopen_at = 0.0

    @property
    def is_listening(self) -> bool:
        """Whether it is subscribed to the camera."""
        return not self._timer.is_canceled()

    def why_unavailable(self) -> str:
        """Says why no frame can come. Returns empty text if one can."""
        return self._feed.why_unavailable() if self._feed else _NO_BOXES

    def begin(self, query: FrameConsumer) -> bool:
        """Starts feeding new frames to a query. Returns False if there is no camera."""
        if problem := self.why_unavailable():
            self.problem = problem
            return False
        self._began[query], self._reopen_at = time.time(), 0.0
        if not self.is_listening:
            self._timer.reset()
        return True

    def end(self, query: FrameConsumer) -> None:
        """Stops feeding a query, and sets `problem` if the frames never came or have stopped."""
        since = max(self._began.pop(query), time.time() - SILENCE_SECONDS)
        if self._feed and self._last_frame < since:
            self.problem = (
                self.why_unavailable() or self._frame_problem or self._feed.why_silent(since)
            )

    def close(self) -> None:
        """Stops the worker thread, once it has finished its frame."""
        self._pool.shutdown()

    def _poll(self) -> None:
        assert self._feed
        self._collect()
        now = time.monotonic()
        if not self._began:
            if now > self._wanted_until and not self._in_progress:
                self._feed.close()
                self._timer.cancel()
            return
        self._wanted_until = now + LINGER_SECONDS
        if now >= self._reopen_at:
            self._reopen_at = now + _REOPEN_SECONDS
            self._feed.open()
        self._feed.poll()
        if not self._in_progress and (frame := self._feed.latest_frame()):
            queries = [each for each, began in self._began.items() if began <= frame.received]
            if questions := {question for each in queries for question in each.questions}:
                self._in_progress = _FrameInProgress(
                    self._pool.submit(self._answer, frame, questions), queries, frame.received
                )

    def _answer(self, frame: RawFrame, questions: set[Call]) -> Answers:
        scene = self._make_scene(frame.decode())
        return {question: scene.answer(question) for question in questions}

    def _collect(self) -> None:
        if not (self._in_progress and self._in_progress.answers.done()):
            return
        (future, queries, received), self._in_progress = self._in_progress, None
        try:
            answers = future.result()
        except PerceptionError as error:
            self._frame_problem = str(error)
            return
        self.frames, self._last_frame = self.frames + 1, received
        self.problem = self._frame_problem = ""
        for query in queries:
            if query in self._began:
                query.add(answers)
