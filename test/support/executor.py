"""The executor as a process, with a robot to command."""

from rclpy.action import ActionClient

from exec_monitor.action import ExecuteTask
from exec_monitor.msg import Facts
from support.graph import Skill


class Executor:
    """An executor, the one server that it commands, and a client."""

    def __init__(self, graph, tmp_path, domain, skill_options=None, **parameters):
        self.graph, self.domain = graph, tmp_path / "domain.yaml"
        self.domain.write_text(domain)
        self.skill = Skill(graph, "skill", **skill_options or {})
        self.process = graph.start("executor", domain=self.domain, **parameters)
        self._client = ActionClient(graph.node, ExecuteTask, "exec_monitor/execute_task")
        self._facts = graph.node.create_publisher(Facts, "exec_monitor/facts", 10)
        graph.until(lambda: self._client.server_is_ready() and self._facts.get_subscription_count())
        graph.greet("exec_monitor/answer")
        self.states = []

    def send(self, **goal):
        def keep(message):
            self.states.append(message.feedback.state)

        handle = self.graph.result(self._client.send_goal_async(ExecuteTask.Goal(**goal), keep))
        handle.ended = handle.get_result_async()
        return handle

    def result(self, handle):
        return self.graph.result(handle.ended).result

    def tell(self, fact, **fields):
        self._facts.publish(Facts(facts=[fact], **fields))

    def step(self, expected, how="succeed"):
        """Ends the next goal, whose arguments must be these words."""
        goal = self.skill.next_goal()
        assert goal.request.arguments == expected.split()
        self.skill.end(goal, how)
