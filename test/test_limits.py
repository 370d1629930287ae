"""Input past the stated limits is refused under a cap on memory, and no input crashes a parser."""

import contextlib
import os
import resource

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.commands import refusal

from exec_monitor.common.model_files import ModelError
from exec_monitor.demo.warehouse import DOMAIN
from exec_monitor.domain import DomainError, load_domain
from exec_monitor.domain.arithmetic import Formula
from exec_monitor.domain.calls import parse_task
from exec_monitor.domain.conditions import parse_condition
from exec_monitor.domain.grounding import ground
from exec_monitor.domain.pddl.reading import read_pddl
from exec_monitor.experience import ExperienceError, protocol
from exec_monitor.experience.urls import has_password
from exec_monitor.preemption.reading.examples import read_examples
from exec_monitor.preemption.reading.options import SignalOptions
from exec_monitor.preemption.wrench import read_wrenches

CAP = 1_000_000_000
ALIASES = "values:\n  a0: &a0 [x, x]\n" + "".join(
    f"  a{n}: &a{n} [{f'*a{n - 1}, ' * 9}x]\n" for n in range(1, 30)
)
DOUBLING = "actions: {s0: }\nscripts:\n" + "".join(
    f"  s{n}: {{steps: [s{n - 1}, s{n - 1}]}}\n" for n in range(1, 36)
)
PDDL = """(define (domain d) (:types t) (:predicates (p ?x - t) (q)) (:action a :parameters (?x - t)
:precondition (and (p ?x) (not (q))) :effect (forall (?y - t) (not (p ?y)))))"""
TOO_MUCH = {
    "size": ("#" * 4_000_001, "over 4,000,000 bytes"),
    "nesting": ("values: " + "[" * 50_000 + "]" * 50_000, "nested too deeply"),
    "aliases": (ALIASES, "expands to over 200,000 values"),
    "expansion": (DOUBLING, "10,000 steps"),
    "disjuncts": (
        f"actions: {{s35: {{pre: {' and '.join(f'(a{n} or b{n})' for n in range(30))}}}}}",
        "64",
    ),
}


@pytest.mark.parametrize("kind", TOO_MUCH)
def test_a_file_past_a_limit_is_refused_in_bounded_memory(store, db, tmp_path, kind):
    text, words = TOO_MUCH[kind]
    (tmp_path / "domain.yaml").write_text(text)
    assert words in refusal(
        *("assess", "s35", "--db", db, "--domain", tmp_path / "domain.yaml"),
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_DATA, (CAP, CAP)),
    )


def texts(*pieces):
    return st.lists(st.sampled_from(pieces) | st.text(max_size=2), max_size=12).map("".join)


def edited(text):
    """The text with a few of its words cut out, or replaced by others of it."""
    words = text.split(" ")
    edits = st.dictionaries(
        st.sampled_from(range(len(words))), st.sampled_from(["", *words]), max_size=3
    )
    return edits.map(lambda new: " ".join(new.get(i, word) for i, word in enumerate(words)))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("parsers")


@given(texts("a", "b(c)", "(", ")", ",", ";", '"', " and ", " or ", "not ", "*"))
def test_what_a_task_or_a_condition_is_read_as_reads_back_the_same(text):
    with contextlib.suppress(DomainError):
        calls = parse_task(text)
        assert parse_task("; ".join(map(str, calls))) == calls
    with contextlib.suppress(DomainError):
        condition = parse_condition(text)
        assert parse_condition(str(condition)).disjuncts == condition.disjuncts


@given(texts("1", "9e99", "$x", "**", "/", "-", "(", ")", "[", "]", "sqrt", "__import__", ".", "0"))
def test_an_expression_gives_numbers_or_a_message(text):
    with contextlib.suppress(DomainError):
        assert isinstance(Formula(text).value({"x": 2.0}), int | float | list)


@given(edited((DOMAIN.parents[1] / "fetchit.yaml").read_text()))
def test_an_edited_domain_file_gives_a_task_or_a_message(folder, text):
    (folder / "domain.yaml").write_text(text)
    with contextlib.suppress(DomainError):
        assert ground("assemble(caddy)", load_domain(folder / "domain.yaml")).acts()


@given(edited(PDDL))
def test_edited_pddl_gives_actions_or_a_message(folder, text):
    (folder / "domain.pddl").write_text(text)
    with contextlib.suppress(DomainError):
        assert load_domain(folder / "domain.pddl").pddl == read_pddl(folder / "domain.pddl")


@given(texts("0", "1.5", "-2e3", ",", ";", "\n", '"', "nan", "inf", "12:00:01", "1" * 19))
def test_a_signal_file_gives_ordered_times_or_a_message(folder, rest):
    (folder / "a.csv").write_text(f"time,fx\n{rest}", errors="replace")
    (folder / "list.csv").write_text("file,outcome\na.csv,ok\n")
    with contextlib.suppress(ModelError):
        (example,) = read_examples([folder / "list.csv"], SignalOptions())
        assert example.signal.times.tolist() == sorted(example.signal.times.tolist())


@given(st.binary(max_size=120))
def test_any_bytes_give_no_more_entries_than_they_could_hold(data):
    message = b"\0\1\0\0" + data
    with contextlib.suppress(ExperienceError):
        assert len(protocol.read_status_list(message)) <= len(message) // 25
    with contextlib.suppress(ModelError):
        assert len(read_wrenches([message]).stamps) <= 1


@given(
    st.text(min_size=1), st.sampled_from(["postgresql://u:{}@h/d", "postgres://h/d?password={}"])
)
def test_any_password_is_noticed(password, form):
    assert has_password(form.format(password))
    assert not has_password("postgresql://u@h:5432/d?passfile=/etc/pass")
