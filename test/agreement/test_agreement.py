"""What the assessor predicts is what the executor does, on generated domains."""

import math
import random
import re
from collections import Counter
from functools import partial
from statistics import fmean, stdev
from types import SimpleNamespace

import pytest
import yaml
from agreement import generated_domains
from agreement.generated_domains import generate
from support.scripted_robot import ScriptedRobot

from exec_monitor.assessment import Assessor, Question
from exec_monitor.domain import domain_schema, load_domain
from exec_monitor.domain.yaml_file import Section
from exec_monitor.execution.recovering_runner import RecoveringRunner
from exec_monitor.execution.switching_runner import SwitchingRunner
from exec_monitor.recovery.advisor import Advisor
from exec_monitor.recovery.library import PlanLibrary
from exec_monitor.recovery.prediction import CountingPredictor
from exec_monitor.recovery.session import RecoverySession

STATED_SEEDS = [*range(12), 50, 51, 52, 54, 55, 56, 57, 58]
LEARNED_SEEDS = [*range(100, 108), 150, 151, 152, 153]
RUNNERS = ("task", "goal", "task", "recover", "task", "sentence")
RUNS, PRACTICE_RUNS = 400, 400
DEVIATIONS = 3.5


def runner_for(kind, case, domain, store):
    """Makes each run's runner. None of them recovers, and none has a plan monitor."""
    if kind in ("task", "goal"):
        request = (case.task, []) if kind == "task" else ("", ["served(cup)"])
        return partial(SwitchingRunner, *request, domain, has_monitor=lambda: False)
    advisor = Advisor(PlanLibrary(domain), store, CountingPredictor([]))
    task, sentence = (case.task, "") if kind == "recover" else ("", generated_domains.SENTENCE)

    def ask(situation):
        return SimpleNamespace(poll=lambda: advisor.propose(situation))

    return lambda *place: RecoveringRunner(
        task, RecoverySession(sentence=sentence, budget=0), domain, *place, ask=ask, help_timeout=0
    )


def hold_together(graph, store, tmp_path, seed, *, is_stated):
    case, kind = generate(seed, is_stated=is_stated), RUNNERS[seed % len(RUNNERS)]
    (tmp_path / "rounds.pddl").write_text(generated_domains.PDDL)
    (tmp_path / "site.pddl").write_text(generated_domains.PROBLEM)
    (tmp_path / "signal.xml").write_text(generated_domains.TREE)
    (tmp_path / "domain.yaml").write_text(yaml.safe_dump(case.content))
    domain = load_domain(tmp_path / "domain.yaml")
    senses = {"reported": generated_domains.REPORTED, "has_camera": not is_stated}
    robot = ScriptedRobot(
        graph.node, domain, case.habits, case.readings, random.Random(seed), **senses
    )
    run = partial(robot.run, runner_for(kind, case, domain, store), case.shown)

    if not is_stated:
        for _ in range(PRACTICE_RUNS):
            run()
            robot.pause(60)
        store.add(robot.attempts)
    now = robot.now
    runs = [
        (runner.last_plan, runner.stopwatch.read(), end)
        for runner, end in (run() for _ in range(RUNS))
    ]

    # An action in a branch that never ran needs a prior to be assessed at all.
    for name in case.habits.keys() - store.totals().keys() if not is_stated else ():
        case.content["actions"][name]["prior"] |= {"success": 0.5, "duration": 1}
    (tmp_path / "domain.yaml").write_text(yaml.safe_dump(case.content))
    deadline = case.content["goals"]["served"]["deadline"]
    known = [f"{'not ' * (fact not in case.shown)}{fact}" for fact in case.readings]
    answer = Assessor(store, load_domain(tmp_path / "domain.yaml")).assess(
        Question(runs[0][0], deadline=deadline), now=now, known=known
    )

    # A learned answer has the sampling error of its practice too.
    reach = DEVIATIONS * math.sqrt(1 / RUNS + (0 if is_stated else 1 / PRACTICE_RUNS))

    def is_close(chance, count):
        spread = math.sqrt(max(chance * (1 - chance), count / RUNS * (1 - count / RUNS)))
        return abs(count / RUNS - chance) <= reach * spread + 0.005

    seconds = [took for _, took, ending in runs if ending.code == "NONE"]
    assert is_close(answer.success_probability, len(seconds)), (len(seconds) / RUNS, answer.summary)

    stops = Counter(
        re.search(r"Step ([\d.]+),", e.message)[1] for *_, e in runs if e.code != "NONE"
    )
    expected = {risk.position: risk.probability for risk in answer.failures}
    for position in stops.keys() | expected.keys():
        assert is_close(expected.get(position, 0.0), stops[position]), (position, stops, expected)

    if len(seconds) >= 40:
        # Learned durations follow about the last 30 attempts of each action.
        count = len(seconds) if is_stated else min(len(seconds), 60)
        error = DEVIATIONS * stdev(seconds) / math.sqrt(count)
        assert answer.duration.mean == pytest.approx(fmean(seconds), abs=error)
        for share, limit in ((0.25, answer.duration.q25), (0.75, answer.duration.q75)):
            error = DEVIATIONS * math.sqrt(share * (1 - share) / count)
            assert fmean(took <= limit for took in seconds) == pytest.approx(share, abs=error)
    if kind == "goal" and is_stated:
        assert is_close(answer.deadline_probability, sum(ending.in_time for *_, ending in runs))


@pytest.mark.parametrize("seed", STATED_SEEDS)
def test_runs_go_as_predicted_from_stated_priors(graph, store, tmp_path, seed):
    hold_together(graph, store, tmp_path, seed, is_stated=True)


@pytest.mark.parametrize("seed", LEARNED_SEEDS)
def test_runs_go_as_predicted_from_the_log_of_earlier_runs(graph, store, tmp_path, seed):
    hold_together(graph, store, tmp_path, seed, is_stated=False)


def keys_in(value):
    if isinstance(value, Section):
        for name in value.model_fields_set:
            yield type(value).__name__, name
            yield from keys_in(getattr(value, name))
    elif isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from keys_in(item)


def test_the_generated_domains_use_every_key_of_the_file():
    cases = [generate(seed, is_stated=True) for seed in STATED_SEEDS]
    cases += (generate(seed, is_stated=False) for seed in LEARNED_SEEDS)
    files = (domain_schema.DomainSection.model_validate(case.content) for case in cases)
    used = {key for file in files for key in keys_in(file)}
    sections, pending = set(), [Section]
    while pending:
        sections |= {*pending}
        pending = [kind for base in pending for kind in base.__subclasses__()]
    in_use = {name for name, _ in used}
    own = (s for s in sections if s.__module__ == domain_schema.__name__ or s.__name__ in in_use)
    every = {(section.__name__, name) for section in own for name in section.model_fields}
    assert not every - used, (
        "teach generated_domains.py this key, and the scripted robot its meaning"
    )
