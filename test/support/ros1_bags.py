"""Writes ROS 1 bags. A message is its seconds, topic, type, schema and bytes."""

import struct
from functools import cache

import numpy as np
from rosbags.rosbag1 import Writer
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from support.bags import EPOCH

PENDING, ACTIVE, PREEMPTED, SUCCEEDED, ABORTED = range(5)
REJECTED, PREEMPTING, RECALLING, RECALLED, LOST = range(5, 10)

_STORE = get_typestore(Stores.ROS1_NOETIC)
_ACTIONS = {
    "move_base_msgs/MoveBase": (
        "geometry_msgs/PoseStamped target_pose",
        "",
        "geometry_msgs/PoseStamped base_position",
    ),
    "control_msgs/FollowJointTrajectory": (
        "trajectory_msgs/JointTrajectory trajectory",
        "int32 error_code\nint32 GOAL_TOLERANCE_VIOLATED = -5\nstring error_string",
        "trajectory_msgs/JointTrajectoryPoint desired\ntrajectory_msgs/JointTrajectoryPoint error",
    ),
    "control_msgs/GripperCommand": ("float64 position", "bool stalled", "float64 position"),
}
MOVE_BASE, TRAJECTORY, GRIPPER = _ACTIONS
for _action, _sections in _ACTIONS.items():
    for _part, _text in zip(("Goal", "Result", "Feedback"), _sections, strict=True):
        _about = "GoalID goal_id" if _part == "Goal" else "GoalStatus status"
        _wrapper = f"Header header\nactionlib_msgs/{_about}\n{_action}{_part} {_part.lower()}"
        _STORE.register(get_types_from_msg(_text, _action + _part))
        _STORE.register(get_types_from_msg(_wrapper, f"{_action}Action{_part}"))


def stamp(seconds):
    return dict(zip(("sec", "nanosec"), divmod(round(seconds * 1000) * 10**6, 10**9), strict=True))


def pose(x, y, frame="map"):
    return {"header": {"frame_id": frame}, "pose": {"position": {"x": x, "y": y}}}


def message(seconds, topic, kind, **values):
    """Fields that are not given are zero or empty. A nested message is a dict."""
    kind = kind.replace("/", "/msg/")
    return seconds, topic, kind, _schema(kind), _STORE.serialize_ros1(_built(kind, values), kind)


def path(seconds, topic, *points):
    poses = [pose(*point) for point in points]
    return message(seconds, topic, "nav_msgs/Path", header={"frame_id": "map"}, poses=poses)


def wrench(seconds, fx, *, origin=EPOCH):
    values = {"header": {"stamp": stamp(origin + seconds), "frame_id": "tool"}}
    values["wrench"] = {"force": {"x": fx}}
    return message(seconds, "/ft/wrench", "geometry_msgs/WrenchStamped", **values)


class Server:
    """Records what an actionlib server and its client publish.

    Their clocks read `origin` and `client_origin` at second 0.
    """

    def __init__(self, name="/move_base", kind=MOVE_BASE, *, origin=EPOCH, client_origin=None):
        self.messages = []
        self._name, self._kind, self._goals = name, kind, {}
        self._origin, self._client_origin = origin, client_origin or origin

    def only(self, *roles, since=-1e9):
        return [m for m in self.messages if m[1].endswith(roles) and m[0] >= since]

    def send(self, seconds, name, *, leaves_out=(), **goal):
        """A client may leave out the `id` or the `stamp`, which the server then fills in."""
        goal_id = {"id": name, "stamp": stamp(self._client_origin + seconds)}
        self._goals[name] = {"goal_id": goal_id, "status": PENDING}
        sent = {key: value for key, value in goal_id.items() if key not in leaves_out}
        self._publish(seconds, "Goal", goal_id=sent, goal=goal)

    def set(self, seconds, name, code, text="", **result):
        status = self._goals.setdefault(name, {"goal_id": {"id": name}})
        status |= {"status": code, "text": text}
        if code in (PREEMPTED, SUCCEEDED, ABORTED, REJECTED, RECALLED):
            self._publish(seconds, "Result", status=status, result=result)
        self.list(seconds)

    def start(self, seconds, name, **goal):
        self.send(seconds, name, **goal)
        self.set(seconds, name, ACTIVE)

    def run(self, start, end, name, code, text="", **result):
        self.start(start, name)
        self.set(end, name, code, text, **result)

    def feedback(self, seconds, name, **feedback):
        self._publish(seconds, "Feedback", status=self._goals[name], feedback=feedback)

    def list(self, *times):
        topic, kind = f"{self._name}/status", "actionlib_msgs/GoalStatusArray"
        for seconds in times:
            values = {"header": self._header(seconds), "status_list": self._goals.values()}
            self.messages.append(message(seconds, topic, kind, **values))

    def _publish(self, seconds, part, **values):
        topic, kind = f"{self._name}/{part.lower()}", f"{self._kind}Action{part}"
        self.messages.append(message(seconds, topic, kind, header=self._header(seconds), **values))

    def _header(self, seconds):
        return {"seq": len(self.messages), "stamp": stamp(self._origin + seconds)}


def write_ros1(file, messages, *, origin=EPOCH, compression=None):
    """Each chunk has only a few messages."""
    writer, connections = Writer(file), {}
    writer.chunk_threshold = 1000
    if compression:
        writer.set_compression(Writer.CompressionFormat[compression.upper()])
    with writer:
        for seconds, topic, kind, schema, data in sorted(messages, key=lambda each: each[0]):
            if topic not in connections:
                digest = _STORE.generate_msgdef(kind)[1]
                connections[topic] = writer.add_connection(
                    topic, kind, msgdef=schema, md5sum=digest
                )
            writer.write(connections[topic], round((origin + seconds) * 1000) * 10**6, data)
    return file


def as_active(file):
    """Leaves a bag as a killed recorder does: with no index, and its last chunk still open."""
    data = bytearray(file.read_bytes())
    field = data.index(b"index_pos=") + len(b"index_pos=")
    (index,) = struct.unpack_from("<Q", data, field)
    data[field : field + 8] = bytes(8)
    size = data.index(b"size=", data.rindex(b"compression=")) + len(b"size=")
    (length,) = struct.unpack_from("<I", data, size + 4)
    data[size : size + 8] = bytes(8)
    assert size + 8 + length < index
    active = file.with_name(f"{file.name}.active")
    active.write_bytes(data[: size + 8 + length])
    file.unlink()
    return active


@cache
def _schema(kind):
    return _STORE.generate_msgdef(kind)[0]


def _built(kind, values):
    def built(node, detail, value):
        if node.name == "BASE":
            return value or ("" if detail[0] == "string" else 0)
        if node.name == "NAME":
            return _built(detail, value or {})
        items = [built(*detail[0], item) for item in value or ()]
        return np.array(items, float) if detail[0][1][0] == "float64" else items

    fields = _STORE.fielddefs[kind][1]
    return _STORE.types[kind](
        *(built(*description, values.get(name)) for name, description in fields)
    )
