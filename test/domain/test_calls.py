"""Reading and writing calls and tasks."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from exec_monitor.domain import DomainError
from exec_monitor.domain.calls import Call, clean_text, parse_task
from exec_monitor.domain.errors import nearest_names

words = st.text(min_size=1, max_size=8).map(clean_text).filter(bool)
calls = st.builds(Call, words, st.lists(words, max_size=3).map(tuple))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("dock", [Call("dock")]),
        (" undock ;\n dock() ; ", [Call("undock"), Call("dock")]),
        ("fetch( large_gear,caddy )", [Call("fetch", ("large_gear", "caddy"))]),
        ("/arm/move; A-1_B; open door", [Call("/arm/move"), Call("A-1_B"), Call("open door")]),
        ('"a;b(c)"("1,5")', [Call("a;b(c)", ("1,5",))]),
    ],
)
def test_tasks_are_read(text, expected):
    assert list(parse_task(text)) == expected


@pytest.mark.parametrize(
    "text", ["", " ; ", "a(", "a)", "a(b,)", "a, b", "a(b) c", "a(b(c))", '"a']
)
def test_malformed_tasks_are_refused(text):
    with pytest.raises(DomainError):
        parse_task(text)


@given(st.lists(calls, min_size=1, max_size=4))
def test_any_task_reads_back_as_written(task):
    assert list(parse_task("; ".join(map(str, task)))) == task


def test_nearest_names_ignore_case_and_find_parts():
    known = ["dock", "undock", "arm_controller/follow_joint_trajectory"]
    assert nearest_names("DOKC", known)[0] == "dock"
    assert nearest_names("arm", known) == ["arm_controller/follow_joint_trajectory"]
    assert nearest_names("zzz", known) == []
