"""The logger, the assessor and the plan monitor in one process, which saves memory."""

from exec_monitor.nodes.assessor import AssessorNode
from exec_monitor.nodes.experience_logger import ExperienceLogger
from exec_monitor.nodes.plan_monitor import PlanMonitorNode
from exec_monitor.ros.node import run


def main() -> None:
    """Runs the nodes."""
    run(ExperienceLogger, AssessorNode, PlanMonitorNode)


if __name__ == "__main__":
    main()
