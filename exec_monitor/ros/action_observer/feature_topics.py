"""Subscribes to the topics that show what goals are, such as the planned path."""

from collections.abc import Callable, Collection, Iterator

from rclpy.node import Node

from exec_monitor.experience.clocks import Moment
from exec_monitor.experience.features import TOPIC_TYPES
from exec_monitor.experience.goal_log import GoalLog
from exec_monitor.ros.any_topic import AnyTopic
from exec_monitor.ros.polling import ReceivedMessage

# Enough for a burst of log lines between two polls.
_DEPTH = 100


class FeatureTopics:
    """One raw subscription to each topic that some action's sources want, and to no other."""

    def __init__(self, node: Node) -> None:
        self._node = node
        self._topics: dict[str, AnyTopic] = {}
        self._taken: list[tuple[str, AnyTopic, ReceivedMessage]] = []

    def discover(self, logs: Collection[GoalLog]) -> None:
        """Subscribes to the topics that have appeared, and drops those that nobody wants."""
        published = {
            name: type_name
            for name, types in self._node.get_topic_names_and_types()
            for type_name in types
            if type_name.endswith(TOPIC_TYPES) and self._node.count_publishers(name)
        }
        wanted = {name for log in logs for name in log.choose_topics(published)}
        for name in self._topics.keys() - wanted:
            self._topics.pop(name).close()
        for name in wanted - self._topics.keys():
            self._topics[name] = AnyTopic(
                self._node, name, depth=_DEPTH, raw=True, best_effort=True
            )
        for topic in self._topics.values():
            if not topic.is_published:
                topic.discover()
        if unreadable := [name for name, topic in self._topics.items() if not topic.is_published]:
            for log in logs:  # Or a source would take the silence for an answer.
                log.choose_topics({k: v for k, v in published.items() if k not in unreadable})

    def take_messages(self) -> None:
        """Takes what has arrived."""
        for name, topic in self._topics.items():
            self._taken += ((name, topic, received) for received in topic.take())

    def update_logs(
        self, logs: Collection[GoalLog], moment: Callable[[ReceivedMessage], Moment]
    ) -> None:
        """Hands the taken messages to the logs."""
        taken, self._taken = self._taken, []
        for name, topic, received in taken:
            at = moment(received)
            for log in logs:
                log.collector.on_message(name, received.message, at, topic.decode)

    def notes(self) -> Iterator[str]:
        """Yields why a topic that is wanted cannot be read."""
        return filter(None, (topic.problem for topic in self._topics.values()))
