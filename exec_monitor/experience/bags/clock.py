"""Tells when each message of a bag was sent, on the robot's clock and on the calendar."""

from exec_monitor.experience import protocol
from exec_monitor.experience.attempt import has_date
from exec_monitor.experience.bags.messages import Message
from exec_monitor.experience.clocks import Moment, SimulatedClock
from exec_monitor.experience.tracking import JUST_NOW

CLOCK_TOPIC = "/clock"
# A recorder on simulated time stamps a clock message with the last one that it has handled.
_TICK_LAG = 1.0


class BagClock:
    """Times messages by the recorder's stamps, or by `/clock` if those are on another clock.

    A recorder that itself uses simulated time, as ROS 1's does in any simulation, stamps with no
    date. Then only an MCAP file's time of sending can give one.
    """

    def __init__(self) -> None:
        self._clock = SimulatedClock()
        self._stamps_follow_clock = True

    def tick(self, message: Message) -> None:
        """Takes a message of `CLOCK_TOPIC`."""
        seconds = protocol.read_clock(message.data)
        self._clock.tick(message.received, seconds)
        self._stamps_follow_clock = abs(message.received - seconds) <= _TICK_LAG

    def moment(self, message: Message) -> Moment:
        """Returns the time of a message. It is `simulated` only if its calendar time is known."""
        received, sent = message.received, message.sent
        if has_date(received):
            is_real = self._clock.last_arrival is None
            return Moment.real(sent) if is_real else self._clock.moment(received)
        at = Moment.real(received) if self._stamps_follow_clock else self._clock.moment(received)
        return at._replace(wall=sent, simulated=has_date(sent))


def was_kept(message: Message) -> bool:
    """Tells whether a message's times show that its sender had kept it for late subscribers."""
    are_comparable = has_date(message.received) == has_date(message.sent)
    return are_comparable and abs(message.received - message.sent) > JUST_NOW
