"""Judges the running attempts, orders preemptions, and learns from how attempts end."""

import random
from collections import OrderedDict
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from urllib.parse import unquote

from exec_monitor.common.model_files import ModelError, write_whole
from exec_monitor.models.distribution import Floats
from exec_monitor.preemption.model_store import GATE, MODEL, ActionModelStore, folder_of
from exec_monitor.preemption.online_classifier import OnlineClassifier
from exec_monitor.preemption.recordings import Ending, Recorder, RecordingHeader
from exec_monitor.preemption.wrench import Wrenches

MODES = ("auto", "shadow", "active")
UNKNOWN, CONTINUE, DOOMED = range(3)
SPARED_SHARE = 0.1
MAX_RUNNING, MAX_STATIONS = 16, 64
_REPEAT_SECONDS = 0.25


@dataclass(frozen=True, kw_only=True)
class Verdict:
    """The fields of `Verdict.msg`, but for the stamp and the goal."""

    attempt_id: str
    action: str
    elapsed: float
    has_contact: bool
    failure_probability: float | None
    verdict: int
    preempt: bool
    is_on: bool
    reason: str


@dataclass(frozen=True, kw_only=True)
class ActionPreemption:
    """The fields of `ActionPreemption.msg`."""

    action: str
    method: str = ""
    is_on: bool = False
    expected_saving: float | None = None
    verdicts_checked: int = 0
    verdicts_wrong: int = 0
    preempted: int = 0
    seconds_saved: float | None = None


@dataclass
class Running:
    """An attempt under watch. `elapsed` gives its seconds on the robot's clock."""

    action: str
    judge: OnlineClassifier
    may_preempt: bool
    elapsed: Callable[[], float]
    has_news: bool = True
    told_at: float = 0.0
    doomed_at: float | None = None
    is_preempted: bool = False
    weight: float = 1.0
    remark: str = ""


class Supervisor:
    """Files are written on another thread, so that a slow disk never delays a verdict."""

    def __init__(
        self, root: Path, *, mode: str, spared_share: float, quota: float, chance: random.Random
    ) -> None:
        """`quota` is bytes of recordings, or 0 to keep none."""
        self.running: dict[str, Running] = {}
        self.stations: OrderedDict[str, ActionModelStore] = OrderedDict()
        self.warnings: list[str] = []  # About the sensor, in the latest attempt that ended.
        self.write_problem = ""
        self._root, self._mode, self._spared_share, self._chance = root, mode, spared_share, chance
        self._recorder = Recorder(root, quota) if quota else None
        self._writer = ThreadPoolExecutor(1)

    def station(self, action: str) -> ActionModelStore:
        """An action's model and gate, as they are on disk now."""
        if action not in self.stations:
            self.stations[action] = ActionModelStore(folder_of(self._root, action))
            if len(self.stations) > MAX_STATIONS:
                self.stations.popitem(last=False)
        self.stations.move_to_end(action)
        self.stations[action].refresh()
        return self.stations[action]

    def actions_on_disk(self) -> list[str]:
        """Those that have a model."""
        return [unquote(path.parent.name) for path in sorted(self._root.glob(f"*/{MODEL}"))]

    def is_on(self, action: str) -> bool:
        """Whether doomed attempts of the action are preempted."""
        gate = self.stations[action].gate if action in self.stations else None
        return gate is not None and {"auto": gate.is_on, "active": True}.get(self._mode, False)

    def standing(self, action: str) -> ActionPreemption:
        """Where preemption stands for an action that has a station."""
        model, gate = self.stations[action].model, self.stations[action].gate
        if not (model and gate):
            return ActionPreemption(action=action)
        return ActionPreemption(
            action=action,
            method=model.description.method,
            is_on=self.is_on(action),
            expected_saving=model.description.evidence.saving,
            verdicts_checked=gate.checked,
            verdicts_wrong=gate.wrong,
            preempted=gate.preempted,
            seconds_saved=gate.seconds_saved,
        )

    def begin(
        self,
        key: str,
        action: str,
        *,
        began: float,
        period: float,
        may_preempt: bool,
        elapsed: Callable[[], float],
    ) -> None:
        """`period` is the sensor's usual seconds between samples."""
        if len(self.running) < MAX_RUNNING:
            judge = OnlineClassifier(self.station(action).model, began, period)
            self.running[key] = Running(action, judge, may_preempt, elapsed)

    def feed(self, key: str, wrenches: Wrenches, arrivals: Floats) -> None:
        """Gives an attempt its next samples."""
        attempt = self.running[key]
        attempt.has_news |= attempt.judge.feed(wrenches, arrivals)

    def verdicts(self, now: float) -> Iterator[Verdict]:
        """Those that are new, or due to be repeated."""
        for key, attempt in self.running.items():
            elapsed = attempt.elapsed()
            chance, is_doomed, problem = attempt.judge.opinion(elapsed, now)
            if is_doomed and attempt.doomed_at is None:
                self._sentence(attempt)
            if attempt.has_news or abs(now - attempt.told_at) > _REPEAT_SECONDS:
                attempt.has_news, attempt.told_at = False, now
                yield Verdict(
                    attempt_id=key,
                    action=attempt.action,
                    elapsed=elapsed,
                    has_contact=attempt.judge.has_contact,
                    failure_probability=chance,
                    verdict=DOOMED if is_doomed else UNKNOWN if problem else CONTINUE,
                    preempt=attempt.is_preempted,
                    is_on=self.is_on(attempt.action),
                    reason=attempt.judge.reason + attempt.remark if is_doomed else problem,
                )

    def end(self, key: str, outcome: Ending, *, duration: float, ended: float) -> None:
        """`ended` is on the wall clock, like the samples' arrivals."""
        attempt = self.running.pop(key)
        judge, station = attempt.judge, self.station(attempt.action)
        self.warnings = judge.warnings()
        label = RecordingHeader(
            action=attempt.action,
            outcome=outcome,
            duration=duration,
            weight=attempt.weight,
            frame=judge.frame,
        )
        gate = station.gate if station.model is judge.model else None
        if gate and outcome == "preempted":
            station.gate = gate.model_copy(update={"preempted": gate.preempted + 1})
        elif gate and label.has_failed is not None:
            doomed_at = duration if attempt.doomed_at is None else attempt.doomed_at
            station.gate = gate.after(
                seconds=duration + (judge.model.description.reset if judge.model else 0.0),
                has_failed=label.has_failed,
                weight=attempt.weight,
                seconds_left=duration - doomed_at if doomed_at < duration else None,
            )
        if gate and station.gate and station.gate is not gate:
            content = station.gate.model_dump_json(indent=1).encode()
            self._write(partial(write_whole, station.folder / GATE, content))
        if self._recorder:
            self._write(partial(self._recorder.add, station.folder, label, judge.signal(ended)))

    def close(self) -> None:
        """Finishes writing."""
        self._writer.shutdown()

    def _sentence(self, attempt: Running) -> None:
        attempt.doomed_at, attempt.has_news = attempt.judge.decision.abort_time, True
        station = self.stations.get(attempt.action)
        if not (station and station.gate and self.is_on(attempt.action)):
            attempt.remark = " Preemption is in shadow mode."
        elif not attempt.may_preempt or station.model is not attempt.judge.model:
            attempt.remark = " This attempt may not be preempted."
        elif self._chance.random() < (share := station.gate.spared_share(self._spared_share)):
            attempt.weight, attempt.remark = 1 / share, " It runs on, to check the verdict."
        else:
            attempt.is_preempted = True

    def _write(self, write: Callable[[], None]) -> None:
        def guarded() -> None:
            try:
                write()
                self.write_problem = ""
            except ModelError as error:
                self.write_problem = str(error)

        self._writer.submit(guarded)
