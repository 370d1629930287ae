"""PDDL and YAML files as people write and paste them."""

from itertools import permutations

import pytest

from exec_monitor.domain import DomainError, load_domain
from exec_monitor.domain.pddl.reading import read_pddl

SECTIONS = [
    "(:types cart spot)",
    "(:constants base - spot)",
    "(:predicates (parked ?c - cart ?s - spot))",
    "(:durative-action roll\n{}\n{}\n{}\n{})",
]
PARTS = [
    ":parameters (?c - cart ?a ?b - spot)",
    ":duration (= ?duration 4)",
    ":condition (at start (parked ?c ?a))",
    ":effect (and (at start (not (parked ?c ?a))) (at end (parked ?c ?b)))",
]
PROBLEM = ["(:objects c1 - cart lab - spot)", "(:init (parked c1 base))", "(:goal (parked c1 lab))"]


@pytest.fixture
def read(tmp_path):
    def read(sections=SECTIONS, parts=PARTS, problem=PROBLEM):
        domain = "\n".join(["(define (domain tray)", *sections, ")"]).format(*parts)
        (tmp_path / "domain.pddl").write_text(domain)
        (tmp_path / "problem.pddl").write_text(
            f"(define (problem p) (:domain tray){''.join(problem)})"
        )
        return read_pddl(tmp_path / "domain.pddl", tmp_path / "problem.pddl")

    return read


def test_pddl_may_come_in_any_order(read):
    usual = read()
    assert [schema.name for schema in usual.schemas] == ["roll"]
    for sections, parts in zip(permutations(SECTIONS), permutations(PARTS), strict=True):
        assert read(sections, parts, PROBLEM[::-1]) == usual


def test_an_error_in_reordered_pddl_has_the_files_own_line(read):
    wrong = [*PARTS[:2], ":condition (at start (parkt ?c ?a))", PARTS[3]]
    with pytest.raises(DomainError, match=r"domain\.pddl:4: .*parkt") as error:
        read(SECTIONS[::-1], wrong[::-1])
    assert "line" not in str(error.value).rpartition("PDDL")[2].lower()


@pytest.mark.parametrize(
    ("text", "place"),
    [
        ("actions:\n  dock:\xa0\n    timeout: 5\n", ":2: Column 8 .*no-break space"),
        ("actions:\n  dock:\n    timeout:\xa05\n    server: a\n", ":3: Column 13 .*no-break"),
        ("actions:\n\xa0\xa0dock:\n\xa0\xa0\xa0\xa0timeout: 5\n", r":2: Column 1 .*U\+00A0"),
        ("actions:\n  dock:\n  \u2003\u2003lift:\n", r":3: Column 3 .*em space"),
        ("scripts:\n  a:\n    steps:\n      -\u200b b\n", ":4: Column 8 .*zero width space"),
    ],
)
def test_a_character_that_only_looks_like_a_space_is_named(tmp_path, text, place):
    (tmp_path / "domain.yaml").write_text(text)
    with pytest.raises(DomainError, match=place):
        load_domain(tmp_path / "domain.yaml")


def test_one_that_changes_nothing_is_accepted(tmp_path):
    (tmp_path / "domain.yaml").write_text("# Note:\xa0x\nactions:\n  dock:\n  'a:\xa0b':\n")
    assert list(load_domain(tmp_path / "domain.yaml").actions) == ["dock", "a: b"]
