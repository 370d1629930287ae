"""Writes bags. A message is its seconds, topic, type, schema and bytes."""

from action_msgs.msg import GoalStatus, GoalStatusArray
from mcap.writer import Writer
from rclpy.serialization import serialize_message

from support.records import goal_id

EPOCH = 1_700_000_000


def status(seconds, *entries, origin=EPOCH):
    statuses = [GoalStatus(status=state) for _, _, state in entries]
    for entry, (number, start, _) in zip(statuses, entries, strict=True):
        entry.goal_info.goal_id.uuid = list(goal_id(number))
        entry.goal_info.stamp.sec = origin + start
    data = serialize_message(GoalStatusArray(status_list=statuses))
    return seconds, "/r1/pick/_action/status", "action_msgs/msg/GoalStatusArray", "", data


def write_mcap(path, messages, sent=lambda stamp: stamp):
    with path.open("wb") as file:
        writer, channels = Writer(file), {}
        writer.start("ros2")
        for seconds, topic, kind, schema, data in messages:
            if topic not in channels:
                known = writer.register_schema(
                    kind, "ros2msg" if schema else "unknown", schema.encode()
                )
                channels[topic] = writer.register_channel(topic, "cdr", known)
            stamp = EPOCH * 10**9 + round(seconds * 10**9)
            writer.add_message(channels[topic], stamp, data, sent(stamp))
        writer.finish()
    return path
