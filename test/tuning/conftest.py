import random
from itertools import count

import pytest

from exec_monitor.assessment import Assessor, Question
from exec_monitor.domain import load_domain
from exec_monitor.experience import Attempt, Outcome
from exec_monitor.tuning.tuner import tune

NOW = 1_800_000_000.0


class Robot:
    """Logs made-up attempts, one straight after another, and tunes tasks on them."""

    def __init__(self, store, folder):
        self.store, self.folder = store, folder
        self.random, self.clock, self._ids = random.Random(0), 1_700_000_000.0, count()

    def attempt(self, action, outcome, seconds, pause=1.0, **fields):
        duration = seconds * self.random.uniform(0.9, 1.1)
        start, self.clock = self.clock, self.clock + duration + pause
        name = f"{next(self._ids)}"
        return Attempt(
            id=name, action=action, outcome=outcome, start=start, duration=duration, **fields
        )

    def log(self, action, chance, success=10.0, failure=10.0, *, count=200, retry=None, **fields):
        """`retry` is the chance after a failure, for up to six failures in a row."""
        attempts, failures = [], 0
        for _ in range(count):
            is_retry = retry is not None and 0 < failures < 7
            works = self.random.random() < (retry if is_retry else chance)
            failures = 0 if works else failures % 7 + 1
            ending = (Outcome.SUCCEEDED, success) if works else (Outcome.FAILED, failure)
            attempts.append(self.attempt(action, *ending, **fields))
        self.store.add(attempts)
        self.clock += 1_000

    def tune(self, task, text=None, *, name="domain.yaml", deadline=None, time_limit=1e4):
        path = text and self.folder / name
        if path:
            path.write_bytes(text.encode())
        assessor = Assessor(self.store, path and load_domain(path))
        question = Question(task, deadline=deadline)
        return tune(assessor, question, path, now=NOW, time_limit=time_limit)

    def advice(self, *arguments, **options):
        return {(x.step, x.setting): x.value for x in self.tune(*arguments, **options).changes}

    def assess(self, task, name, deadline=None):
        assessor = Assessor(self.store, load_domain(self.folder / name))
        return assessor.assess(Question(task, deadline=deadline), now=NOW)


@pytest.fixture
def robot(store, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return Robot(store, tmp_path)
