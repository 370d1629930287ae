"""Each node's class."""

from exec_monitor.nodes.assessor import AssessorNode
from exec_monitor.nodes.executor import ExecutorNode
from exec_monitor.nodes.experience_logger import ExperienceLogger
from exec_monitor.nodes.ft_classifier import FtClassifier
from exec_monitor.nodes.perception import PerceptionNode
from exec_monitor.nodes.plan_monitor import PlanMonitorNode
from exec_monitor.nodes.recovery import RecoveryNode
from exec_monitor.nodes.world_state import WorldStateNode

NODES = {
    "experience_logger": ExperienceLogger,
    "assessor": AssessorNode,
    "plan_monitor": PlanMonitorNode,
    "ft_classifier": FtClassifier,
    "world_state": WorldStateNode,
    "perception": PerceptionNode,
    "recovery": RecoveryNode,
    "executor": ExecutorNode,
}
