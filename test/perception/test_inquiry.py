import pytest

from exec_monitor.domain.calls import parse_call
from exec_monitor.domain.perception_config import PerceptionConfig
from exec_monitor.perception.inquiry import FactQuery, ObjectSearch
from exec_monitor.perception.pairing import Pairing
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
def test_the_vote(true, false, unseen, expected):
    assert vote([True] * true + [False] * false + [None] * unseen) == expected


def test_a_look_asks_in_labels_and_answers_in_the_domains_names():
    sight = PerceptionConfig(
        {parse_call("holding(x)"): parse_call("hold(hand, x)")}, {"mug": "cup"}
    )
    fact, other = parse_call("holding(mug)"), parse_call("on(mug, table)")
    look = FactQuery([fact, other], sight)
    frame = {"hold(hand, cup)": None, "found(hand)": True, "found(cup)": False}
    assert set(map(str, look.questions)) == set(frame)
    assert (look.verdict(fact), look.missing) == (None, [])

    for _ in range(10):
        assert not look.is_complete
        look.add({parse_call(text): answer for text, answer in frame.items()})

    assert look.is_complete
    assert (look.verdict(fact), look.verdict(other), look.missing) == ((None, 0.0), None, ["mug"])


def test_what_the_detector_has_no_class_for_is_not_looked_for():
    assert not FactQuery([parse_call("found(unicorn)")], PerceptionConfig(), ["cup"]).questions


def test_one_false_detection_does_not_end_a_search():
    lookout, found = ObjectSearch(["cup"], PerceptionConfig()), parse_call("found(cup)")
    for is_seen in (True, False, False, False, False, True, True):
        lookout.add({found: is_seen})
    assert (lookout.missing, lookout.out_of_view) == (["cup"], [])
    lookout.add({found: True})
    assert not lookout.missing


def test_late_boxes_get_the_depth_of_their_own_moment_once():
    pairing = Pairing()
    for number in range(30):
        pairing.add_depth(number / 30, number)
    pairing.add_picture(-1.0, "before any depth")
    assert pairing.take() is None
    pairing.add_picture(0.2, "older")
    pairing.add_picture(0.5, "newer")
    assert pairing.take() == ("newer", 15)
    assert pairing.take() is None
