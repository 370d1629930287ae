"""Reading conditions into disjunctive normal form."""

from itertools import product

import pytest
from hypothesis import given
from hypothesis import strategies as st

from exec_monitor.domain import DomainError
from exec_monitor.domain.conditions import parse_condition

formulas = st.recursive(
    st.sampled_from("abc"),
    lambda inner: (
        inner.map("not {}".format)
        | inner.map("({})".format)
        | st.builds("{} {} {}".format, inner, st.sampled_from(["and", "or"]), inner)
    ),
    max_leaves=6,
)


@given(formulas)
def test_the_normal_form_has_the_truth_table_of_the_formula(text):
    disjuncts = parse_condition(text).disjuncts
    for values in product([False, True], repeat=3):
        facts = dict(zip("abc", values, strict=True))
        holds = any(all(facts[fact.name] == wanted for fact, wanted in d) for d in disjuncts)
        assert holds == eval(text, {}, facts)


def test_facts_keep_their_arguments():
    condition = parse_condition("NOT(at(desk)) or notice, on(caddy, desk)")
    assert str(condition) == "not at(desk) or notice and on(caddy, desk)"


@pytest.mark.parametrize("text", ["", "a and", "a b", "(a", "a)", "a && b", "(" * 300 + "a"])
def test_malformed_conditions_are_refused(text):
    with pytest.raises(DomainError, match="Cannot read the condition"):
        parse_condition(text)


def test_a_condition_that_multiplies_out_too_far_is_refused():
    with pytest.raises(DomainError, match="over 64 alternatives"):
        parse_condition(" and ".join(["(a or b)"] * 30))
