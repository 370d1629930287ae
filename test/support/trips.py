"""Makes the messages with which a mobile robot or an arm shows its goals."""

from array import array

import numpy as np
from action_msgs.msg import GoalStatus, GoalStatusArray
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Path
from rcl_interfaces.msg import Log
from rclpy.time import Time
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from support.bags import EPOCH
from support.records import goal_id

_STORE = get_typestore(Stores.ROS2_JAZZY)
_RULE = "=" * 80
_CALL = "uint8 kind\nint32[2] stamp\nuint8[16] client\nint64 number\n"

TRIP_FEEDBACK = (
    "geometry_msgs/PoseStamped current_pose\nint16 number_of_recoveries\nfloat32 distance_remaining"
)


def pose(x, y, frame="map"):
    stamped = PoseStamped()
    stamped.header.frame_id = frame
    stamped.pose.position.x, stamped.pose.position.y = float(x), float(y)
    return stamped


def path(*points, frame="map"):
    # Planners differ in whether each pose repeats the frame, which shifts the padding.
    message = Path(poses=[pose(x, y, frame * (i % 2)) for i, (x, y) in enumerate(points)])
    message.header.frame_id = frame
    return message


def begin_line(start, end, logger="bt_navigator"):
    points = ["({:.2f}, {:.2f})".format(*point) for point in (start, end)]
    return Log(name=logger, msg="Begin navigating from current location {} to {}".format(*points))


def recorded(seconds, topic, message):
    """A standard message as a bag without schemas holds it."""
    kind = _type_name(message)
    # rclpy's `serialize_message` leaves spare bytes at the end, which are not sent.
    return seconds, topic, kind, "", bytes(_STORE.serialize_cdr(_converted(message), kind))


class RecordedAction:
    """Records the topics of an action whose type is not installed. Values are rclpy's messages."""

    def __init__(self, name, kind, *, goal="", feedback=""):
        self.messages = []
        self._name, self._kind, self._goals = name, kind, {}
        self._goal, self._feedback = goal, feedback
        blocks = [f"ACTION: {kind}\n{goal}\n---\nint8 code\n---\n{feedback}"]
        for line in f"{goal}\n{feedback}".split():
            if "/" in line:
                own = line.removesuffix("[]")
                text, _ = _STORE.generate_msgdef(own.replace("/", "/msg/"), ros_version=2)
                blocks += f"MSG: {own}\n{text}".split(f"{_RULE}\n")
        self._schema = "".join(f"{_RULE}\n{block.strip()}\n" for block in dict.fromkeys(blocks))

    def status(self, seconds, number, state):
        """Sets a goal's state. It was accepted when it was first listed."""
        self._goals[number] = self._goals.get(number, (seconds,))[0], state
        listed = []
        for key, (start, each_state) in self._goals.items():
            listed.append(GoalStatus(status=int(each_state)))
            listed[-1].goal_info.goal_id.uuid = list(goal_id(key))
            listed[-1].goal_info.stamp = Time(seconds=EPOCH + start).to_msg()
        topic = f"{self._name}/_action/status"
        self.messages.append(recorded(seconds, topic, GoalStatusArray(status_list=listed)))

    def feedback(self, seconds, number, *values):
        data = _serialised(f"uint8[16] id\n{self._feedback}", _id(number), *values)
        self._add(seconds, "feedback", "FeedbackMessage", data)

    def request(self, seconds, number, *values):
        # An event with one request and no reply.
        fields = f"{_CALL}uint32 requests\nuint8[16] id\n{self._goal}\nuint32 replies"
        call = 1, np.zeros(2, np.int32), _id(0), number
        data = _serialised(fields, *call, 1, _id(number), *values, 0)
        self._add(seconds, "send_goal/_service_event", "SendGoal_Event", data)

    def _add(self, seconds, topic, suffix, data):
        name, kind = f"{self._name}/_action/{topic}", f"{self._kind}_{suffix}"
        self.messages.append((seconds, name, kind, self._schema, data))


def _type_name(message):
    return f"{type(message).__module__.partition('.')[0]}/msg/{type(message).__name__}"


def _id(number):
    return np.frombuffer(goal_id(number), np.uint8)


def _serialised(fields, *values):
    name = f"tests/msg/Made{abs(hash(fields))}"
    _STORE.register(get_types_from_msg(fields, name))
    return bytes(_STORE.serialize_cdr(_STORE.types[name](*map(_converted, values)), name))


def _converted(value):
    if isinstance(value, list):
        return [_converted(each) for each in value]
    if hasattr(value, "get_fields_and_field_types"):
        parts = (getattr(value, name) for name in value.get_fields_and_field_types())
        return _STORE.types[_type_name(value)](*map(_converted, parts))
    if isinstance(value, array):
        return np.array(value)
    return value
