"""Reads PDDL files with `unified-planning`, as people really write them."""

import importlib.util
import re
import warnings
from pathlib import Path
from typing import Any

from exec_monitor.domain.calls import clean_text
from exec_monitor.domain.errors import DomainError
from exec_monitor.domain.pddl.converting import convert
from exec_monitor.domain.pddl.model import Pddl, UnsupportedError
from exec_monitor.domain.yaml_file import read_text

MAX_NESTING = 40
_EMPTY_SECTION = re.compile(r"\(\s*:(?:functions|types|constants|predicates|objects)\s*\)")
# The reader refuses a requirement that it does not know, and needs none.
_REQUIREMENTS = re.compile(r"\(\s*:requirements[^()]*\)")
_UNSUPPORTED = re.compile(
    r"\(\s*(:derived|:process|:event|:constraints|:method|:task|:htn|either|preference|oneof"
    r"|probabilistic)(?![\w-])"
)
_PREDICATES = re.compile(r"\(\s*:predicates.*?(?=\(\s*:|\Z)", re.DOTALL)
_EITHER = re.compile(r"\(\s*either\s[^()]*\)")
_LINE = re.compile(r"line: ?(\d+)")


def read_pddl(domain: Path, problem: Path | None = None) -> Pddl:
    """A `DomainError` gives the file and, where it is known, the line."""
    if not importlib.util.find_spec("unified_planning"):
        raise DomainError(
            f"{domain}: Reading PDDL needs unified-planning. Install this package's 'plan' extra."
        )
    domain_text = _tidied(domain, "domain")
    parsed = _parse(domain, domain_text)
    if problem:
        parsed = _parse(problem, domain_text, _tidied(problem, "problem"))
    try:
        return convert(parsed)
    except UnsupportedError as error:
        raise UnsupportedError(f"{domain}: {error}") from None


def _tidied(path: Path, kind: str) -> str:
    """Every line keeps its number."""
    lines = read_text(path, errors="replace").lower().splitlines()
    text = "\n".join(line.partition(";")[0] for line in lines)
    text = re.sub(r"[^\S\n]|[\0\x1a\ufeff]", " ", text)
    if not re.match(rf"\s*\(\s*define\s*\(\s*{kind}\b", text):
        raise DomainError(
            f"{path}: This is not a PDDL {kind}, which begins '(define ({kind} NAME)'. "
            "Give the domain first, and then the problem."
        )
    _check_brackets(path, text)
    # A predicate that takes more types than it says changes no plan.
    text = _PREDICATES.sub(lambda found: _replaced(_EITHER, " object ", found[0]), text)
    if match := _UNSUPPORTED.search(text):
        raise UnsupportedError(f"{path}:{_line(text, match.start())}: {match[1]} is unsupported.")
    for section in (_EMPTY_SECTION, _REQUIREMENTS):
        text = _replaced(section, "", text)
    if kind == "problem" and not re.search(r"\(\s*:goal", text):
        text = text.rstrip()[:-1] + "(:goal (and)))"
    return text


def _replaced(pattern: re.Pattern[str], new: str, text: str) -> str:
    return pattern.sub(lambda found: new + "\n" * found[0].count("\n"), text)


def _check_brackets(path: Path, text: str) -> None:
    opened: list[int] = []
    for match in re.finditer(r"[()]", text):
        if match[0] == "(":
            opened.append(match.start())
        if not opened or len(opened) > MAX_NESTING:
            problem = f"Brackets nest over {MAX_NESTING} deep" if opened else "One ')' is too many"
            raise DomainError(f"{path}:{_line(text, match.start())}: {problem}.")
        if match[0] == ")":
            opened.pop()
    if opened:
        raise DomainError(f"{path}:{_line(text, opened[-1])}: A '(' here is never closed.")


def _parse(path: Path, *texts: str) -> Any:
    from unified_planning.environment import get_environment
    from unified_planning.exceptions import UPUnsupportedProblemTypeError
    from unified_planning.io import PDDLReader

    get_environment().error_used_name = False  # An action and a predicate may share a name.
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return PDDLReader().parse_problem_string(*texts)
    except Exception as error:  # It raises whatever a wrong file leads to.
        line = _LINE.search(str(error))
        place = f"{path}:{line[1]}" if line else path
        cause = clean_text(str(error))[:300]
        if "not well-formed" in cause and (expression := re.search(r"'(.*)' is not", cause)):
            cause = f"The arguments of {expression[1]} are not of its types"
        if isinstance(error, KeyError):
            cause = f"{cause} is not declared"
        if isinstance(error, UPUnsupportedProblemTypeError):
            raise UnsupportedError(f"{place}: This is unsupported: {cause}") from None
        raise DomainError(f"{place}: Cannot read the PDDL: {cause}") from None


def _line(text: str, position: int) -> int:
    return text.count("\n", 0, position) + 1
