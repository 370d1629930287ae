import pytest

from exec_monitor.domain.calls import parse_call
from exec_monitor.domain.perception_config import PerceptionConfig
from exec_monitor.perception.queries import FactQuery, ObjectSearch
from exec_monitor.perception.vote import vote


@pytest.mark.parametrize(
    ("true", "false", "unseen", "expected"),
    [
        (7, 3, 0, (True, 0.7)),
        (1, 6, 3, (False, 0.6)),
        (5, 0, 5, (True, 0.5)),
        (4, 0, 6, (None, 0.0)),
        (5, 5, 0, (None, 0.0)),
        (0, 0, 0, (None, 0.0)),
    ],
)
def test_the_majority_of_frames_decides(true, false, unseen, expected):
    assert vote([True] * true + [False] * false + [None] * unseen) == expected


def test_a_query_asks_in_labels_and_answers_in_the_domains_names():
    config = PerceptionConfig(
        {parse_call("holding(x)"): parse_call("hold(hand, x)")}, {"mug": "cup"}
    )
    fact, other = parse_call("holding(mug)"), parse_call("on(mug, table)")
    query = FactQuery([fact, other], config)
    frame = {"hold(hand, cup)": None, "found(hand)": True, "found(cup)": False}
    assert set(map(str, query.questions)) == set(frame)
    assert (query.result(fact), query.missing) == (None, [])

    for _ in range(10):
        assert not query.is_complete
        query.add({parse_call(text): answer for text, answer in frame.items()})

    assert query.is_complete
    assert (query.result(fact), query.result(other), query.missing) == ((None, 0.0), None, ["mug"])


def test_what_the_detector_has_no_class_for_is_not_looked_for():
    assert not FactQuery([parse_call("found(unicorn)")], PerceptionConfig(), ["cup"]).questions


def test_one_false_detection_does_not_end_a_search():
    search, found = ObjectSearch(["cup"], PerceptionConfig()), parse_call("found(cup)")
    for is_seen in (True, False, False, False, False, True, True):
        search.add({found: is_seen})
    assert (search.missing, search.out_of_view) == (["cup"], [])
    search.add({found: True})
    assert not search.missing
