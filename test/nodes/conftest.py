import pytest
from support.graph import Skill


@pytest.fixture
def skill(graph):
    """An action server that a running logger has found."""
    graph.start("experience_logger")
    skill = Skill(graph, "pick")
    graph.wait_until_watched("pick")
    return skill
