"""The `perception` node, which answers for the facts that a camera can see."""

import time
from functools import partial
from pathlib import Path
from typing import Any, ClassVar

from rclpy.exceptions import InvalidTopicNameException
from rclpy.task import Future
from rclpy.validate_topic_name import validate_topic_name

import exec_monitor.msg as msg
from exec_monitor.common.errors import MissingExtraError
from exec_monitor.domain import DomainError
from exec_monitor.domain.calls import parse_call
from exec_monitor.domain.reloading import DomainFileError, ReloadingDomain
from exec_monitor.nodes.perception.camera import (
    BoxSource,
    CameraFeed,
    OnnxBoxSource,
    TopicBoxSource,
)
from exec_monitor.nodes.perception.frame_worker import FrameWorker
from exec_monitor.nodes.perception.search import SearchServer
from exec_monitor.perception.cloud import TILT
from exec_monitor.perception.frame import PerceptionError
from exec_monitor.perception.queries import FactQuery, VisualAnswer
from exec_monitor.perception.scene import CLOSE_DISTANCE, Scene
from exec_monitor.ros.action_client.orphan_goals import OrphanGoalCanceller
from exec_monitor.ros.node import (
    DOMAIN_PARAMETER,
    ConfigurationError,
    Health,
    MonitorNode,
    Parameter,
    run,
)
from exec_monitor.srv import Check

TICK_SECONDS = 0.02
SOURCE = "perception"
_ANSWERS = {None: msg.Fact.NOT_SEEN, True: msg.Fact.TRUE, False: msg.Fact.FALSE}


class PerceptionNode(MonitorNode):
    """Serves `look` and `search`. It subscribes to the camera only on demand."""

    PARAMETERS: ClassVar = {
        "domain": DOMAIN_PARAMETER,
        "depth_topic": Parameter(
            "camera/aligned_depth_to_color/image_raw",
            "The depth image, aligned to the colour image",
        ),
        "info_topic": Parameter("camera/color/camera_info", "The colour image's calibration"),
        "colour_topic": Parameter("camera/color/image_raw", "The image that `detector` reads"),
        "detections_topic": Parameter(
            "detections", "The topic of 2D boxes, read if there is no `detector`"
        ),
        "detector": Parameter("", "An ONNX detector to run. Empty for `detections_topic`"),
        "classes": Parameter("", "The names of the labels 0, 1 and so on, separated by commas"),
        "min_score": Parameter(0.5, "Boxes with a lower score are ignored", (0.0, 1.0)),
        "look_time": Parameter(
            4.0, "Seconds to wait for the ten frames that decide a fact", (0.1, 60.0)
        ),
        "camera_tilt": Parameter(
            TILT, "Roughly how many degrees the camera looks down", (-45.0, 90.0)
        ),
        "close_distance": Parameter(
            CLOSE_DISTANCE, "The distance in metres within which `close_to` holds", (0.0, 100.0)
        ),
    }

    def __init__(self) -> None:
        super().__init__("perception")
        settings, feed = self.settings, None
        self._domain = ReloadingDomain(settings["domain"])
        if boxes := self._box_source():
            feed = CameraFeed(self, boxes, self._topic("depth_topic"), self._topic("info_topic"))
        options = {"tilt": settings["camera_tilt"], "close_distance": settings["close_distance"]}
        self._worker = FrameWorker(self, feed, partial(Scene, **options))
        self._classes = boxes.classes if boxes else None
        self._queries: dict[FactQuery, tuple[float, Future]] = {}
        self._timer = self.every(TICK_SECONDS, self._end_queries)
        self._timer.cancel()
        self._search = SearchServer(self, self._domain, self._worker, self._classes)
        self._orphans = OrphanGoalCanceller(self)
        codes: dict[type[Exception], str] = {
            DomainFileError: "INVALID_DOMAIN",
            DomainError: "INVALID_REQUEST",
        }
        self.serve(Check, "exec_monitor/look", self._look, codes)

    def health(self) -> Health:
        worker = self._worker
        health = Health({"frames": worker.frames, "is_listening": worker.is_listening})
        health.values["has_camera"] = not worker.why_unavailable()
        if worker.problem:
            health.warnings.append(f"The camera cannot be used. {worker.problem}")
        try:
            self._domain.current()
        except DomainFileError as error:
            health.errors.append(str(error))
        return health

    def stop(self) -> None:
        self._end_queries(at_once=True)
        self._search.stop()
        self._worker.close()

    def _topic(self, parameter: str) -> str:
        name: str = self.settings[parameter]
        try:
            validate_topic_name(name)
        except InvalidTopicNameException:
            raise ConfigurationError(
                f"'{parameter}' is {name!r}, which is not a topic name."
            ) from None
        return name

    def _box_source(self) -> BoxSource | None:
        classes = [name.strip() for name in self.settings["classes"].split(",")]
        min_score = self.settings["min_score"]
        if self.settings["detector"]:
            path = Path(self.settings["detector"]).expanduser()
            try:
                return OnnxBoxSource(self._topic("colour_topic"), path, classes, min_score)
            except (PerceptionError, MissingExtraError) as error:
                raise ConfigurationError(str(error)) from None
        try:
            return TopicBoxSource(self._topic("detections_topic"), classes, min_score)
        except ImportError:
            return None

    async def _look(self, request: Any) -> Any:
        facts = [parse_call(text) for text in request.facts]
        query = FactQuery(facts, self._domain.current().sight, self._classes)
        if query.questions and self._worker.begin(query):
            done = Future(executor=self.executor)
            self._queries[query] = time.monotonic() + self.settings["look_time"], done
            if self._timer.is_canceled():
                self._timer.reset()
            await done
        answers = [_fact_message(str(fact), query.result(fact)) for fact in facts]
        return Check.Response(facts=answers, missing=query.missing)

    def _end_queries(self, *, at_once: bool = False) -> None:
        for query, (deadline, done) in list(self._queries.items()):
            if at_once or query.is_complete or time.monotonic() >= deadline:
                del self._queries[query]
                self._worker.end(query)
                done.set_result(None)
        if not self._queries:
            self._timer.cancel()


def _fact_message(text: str, result: VisualAnswer | None) -> Any:
    if result is None:
        return msg.Fact(fact=text, answer=msg.Fact.NOT_SEEN)
    answer = _ANSWERS[result.answer]
    return msg.Fact(fact=text, answer=answer, confidence=result.confidence, source=SOURCE)


def main() -> None:
    """Runs the node."""
    run(PerceptionNode)


if __name__ == "__main__":
    main()
