"""Subscribes to the topics that a domain file's `context` section names."""

from collections.abc import Callable, Iterator
from pathlib import Path

from rclpy.node import Node

from exec_monitor.domain import DomainError
from exec_monitor.domain.domain_file import load_context
from exec_monitor.domain.reloading import file_state
from exec_monitor.experience.clocks import Moment
from exec_monitor.experience.topic_context import TopicContext
from exec_monitor.ros.any_topic import AnyTopic
from exec_monitor.ros.polling import ReceivedMessage

# Of a fast topic, only this many messages are taken in one poll.
_DEPTH = 5


class ContextTopics:
    """Keeps `context` supplied with messages, and follows changes to the domain file.

    A fault in the file must not stop the logging, so it is only a warning.
    """

    def __init__(self, node: Node, domain: str) -> None:
        self.context = TopicContext((), node.get_namespace())
        self._node = node
        self._path = Path(domain).expanduser().absolute() if domain else None
        self._file_state: tuple[int, ...] | None = None
        self._file_problem = ""
        self._topics: dict[str, AnyTopic] = {}

    def discover(self) -> None:
        """Reads the file if it has changed, and looks for the topics' publishers."""
        if self._path and (state := file_state(self._path)) != self._file_state:
            self._file_state, self._file_problem = state, ""
            try:
                self.context.set_fields(load_context(self._path))
            except DomainError as error:
                self._file_problem = f"The domain file's context cannot be read. {error}"
        for name in self._topics.keys() - self.context.topics.keys():
            self._topics.pop(name).close()
        for name in self.context.topics:
            if name not in self._topics:
                self._topics[name] = AnyTopic(self._node, name, depth=_DEPTH, raw=True)
            self._topics[name].discover()

    def take_messages(self, moment: Callable[[ReceivedMessage], Moment]) -> None:
        """Hands what has arrived to `context`."""
        for name, topic in self._topics.items():
            for received in topic.take():
                arrival = moment(received._replace(sent=received.received))
                self.context.on_message(
                    name, received.message, topic.decode, sent=received.sent, arrival=arrival
                )

    def warnings(self) -> Iterator[str]:
        """Yields why attempts lack some of their context."""
        yield from filter(None, [self._file_problem])
        silent = self.context.silent_topics()
        for name, topic in self._topics.items():
            if name in silent:
                yield f"{topic.problem or f'{name} is silent.'} Attempts lack its context."
            elif topic.problem:
                yield f"{topic.problem} Its last message still gives the context."
        yield from self.context.notes()
