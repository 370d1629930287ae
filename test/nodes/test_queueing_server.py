"""The logger beside a server that accepts goals, and executes them in turn."""

from support.graph import Skill

from exec_monitor.action import SimulatedSkill


def test_a_goal_that_aborts_while_the_next_waits_its_turn_is_a_failure(graph):
    graph.start("experience_logger")
    queue = []
    skill = Skill(graph, "pick", handle_accepted_callback=queue.append)
    graph.wait_until_watched("pick")

    graph.result(skill.client.send_goal_async(SimulatedSkill.Goal()))
    graph.until(lambda: queue).pop().execute()
    first = skill.next_goal()
    graph.result(skill.client.send_goal_async(SimulatedSkill.Goal()))
    second = graph.until(lambda: queue).pop()
    skill.end(first, "abort")
    second.execute()
    skill.end(skill.next_goal())

    assert [attempt.outcome.value for attempt in graph.stored(2)] == ["failed", "succeeded"]
