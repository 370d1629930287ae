"""Writes what executives log, and runs trees in the real BehaviorTree.CPP."""

import itertools
import time
from functools import cache

from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from support.bags import EPOCH

TREE_LOG = "nav2_msgs/msg/BehaviorTreeLog"
REPORT = "plansys2_msgs/msg/ActionExecutionInfo"
PLAN_FEEDBACK = "plansys2_msgs/action/ExecutePlan_FeedbackMessage"
_STATUSES = {"I": "IDLE", "R": "RUNNING", "S": "SUCCESS", "F": "FAILURE"}
_TIME = "builtin_interfaces/Time"
_LAYOUTS = {
    "Change": f"{_TIME} at\nstring name\nuint16 uid\nstring previous\nstring status",
    "OldChange": f"{_TIME} at\nstring name\nstring previous\nstring status",
    "Log": f"{_TIME} at\nChange[] changes",
    "OldLog": f"{_TIME} at\nOldChange[] changes",
    "Report": f"int8 status\n{_TIME} start\n{_TIME} latest\nstring full_name\nstring action\n"
    f"string[] arguments\n{_TIME} planned\nfloat32 completion\nstring message",
    "Feedback": "uint64 goal_a\nuint64 goal_b\nReport[] reports",
}


@cache
def _types():
    store = get_typestore(Stores.ROS2_HUMBLE)
    for name, layout in _LAYOUTS.items():
        store.register(get_types_from_msg(layout, f"logs/msg/{name}"))
    return store


def _make(name, *fields):
    return _types().types[f"logs/msg/{name}"](*fields)


def _bytes(name, *fields):
    return bytes(_types().serialize_cdr(_make(name, *fields), f"logs/msg/{name}"))


def _stamp(seconds):
    return _types().types["builtin_interfaces/msg/Time"](*divmod(round(seconds * 1e9), 10**9))


def changes(seconds, text):
    """Reads `Root/1:IR Dock/2:RS` as changes, 0.1 ms apart: time, name, uid and two statuses."""
    for index, word in enumerate(text.split()):
        node, (previous, status) = word.split(":")
        name, uid = node.split("/")
        yield EPOCH + seconds + index / 1e4, name, int(uid), _STATUSES[previous], _STATUSES[status]


def tree_log(ticked, *, uids=True, stamp=None, topic="/behavior_tree_log"):
    """One message of Nav2's tree's log, for `write_mcap`."""
    ticked, old = list(ticked), "" if uids else "Old"
    entries = [
        _make(f"{old}Change", _stamp(at), name, *[uid] * uids, *statuses)
        for at, name, uid, *statuses in ticked
    ]
    data = _bytes(f"{old}Log", _stamp(ticked[-1][0] if stamp is None else stamp), entries)
    return ticked[-1][0] - EPOCH, topic, TREE_LOG, "", data


def plan_report(seconds, status, call, start, latest, message="", *, as_feedback=False):
    """One of PlanSys2's reports, for `write_mcap`. `call` is like `move r2 lab`."""
    action, *arguments = call.split()
    times = _stamp(EPOCH + start), _stamp(EPOCH + latest)
    fields = status, *times, f"({call}):0", action, arguments or [action], _stamp(5), 0.5, message
    if as_feedback:
        data = _bytes("Feedback", 1, 2, [_make("Report", *fields)])
        return seconds, "/execute_plan/_action/feedback", PLAN_FEEDBACK, "", data
    return seconds, "/action_execution_info", REPORT, "", _bytes("Report", *fields)


def generated_tree(random):
    """Returns a tree's XML. Each node has a name of its own, which hides its kind."""
    numbers = itertools.count()
    controls = ["Sequence", "Fallback", "SequenceWithMemory", "Parallel"]
    decorators = ["Inverter", "ForceSuccess", 'RetryUntilSuccessful num_attempts="2"']

    def node(depth):
        name = f'name="n{next(numbers)}"'
        if depth == 3 or (depth and random.random() < 0.3):
            return f"<{random.choice(['Slow', 'Slow', 'Quick', 'Check'])} {name}/>"
        kind = random.choice([*controls, *decorators, "ReactiveSequence"])
        count = random.randint(2, 3) if kind in controls else 1
        guard = f'<Check name="n{next(numbers)}"/>' if kind == "ReactiveSequence" else ""
        inside = guard + "".join(node(depth + 1) for _ in range(count))
        return f"<{kind} {name}>{inside}</{kind.split()[0]}>"

    return f'<root BTCPP_format="4"><BehaviorTree ID="Main">{node(0)}</BehaviorTree></root>'


def run_in_engine(engine, xml, path, random, runs):
    """Logs some runs of a tree. Returns each leaf's name and ending, and when each tick ended."""
    status, endings, ticks = engine.NodeStatus, [], []

    def end(node, chance=0.7):
        endings.append((node.name(), "succeeded" if random.random() < chance else "failed"))
        return status.SUCCESS if endings[-1][1] == "succeeded" else status.FAILURE

    factory = engine.BehaviorTreeFactory()
    factory.register_simple_action("Quick", end)
    factory.register_simple_condition("Check", lambda node: end(node, 0.9))
    factory.register_simple_stateful_action(
        "Slow",
        lambda _: status.RUNNING,
        lambda node: end(node) if random.random() < 0.5 else status.RUNNING,
        lambda node: endings.append((node.name(), "cancelled")),
    )
    tree = factory.create_tree_from_text(xml)
    logger = engine.FileLogger(tree, str(path))
    while runs:
        runs -= tree.tick_exactly_once() != status.RUNNING
        ticks.append(time.time())
        while time.time() < ticks[-1] + 1e-5:  # The log counts microseconds.
            pass
    size = -1
    # Its thread drops what is still queued when the logger is destroyed.
    while size != (size := path.stat().st_size):
        time.sleep(0.03)
        logger.flush()
    del logger
    return endings, ticks
