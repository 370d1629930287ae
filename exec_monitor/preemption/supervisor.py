"""Decides which running attempts to abort, records them, and learns from how they end."""

import random
from collections import OrderedDict
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from exec_monitor.common.model_files import ModelError, write_whole
from exec_monitor.models.distribution import Floats
from exec_monitor.preemption.model_store import (
    ACTIVATION_FILE,
    MODEL_FOLDER,
    ActionModelStore,
    action_folder,
    action_name,
)
from exec_monitor.preemption.online_classifier import OnlineClassifier
from exec_monitor.preemption.recordings import RecordedOutcome, Recorder, RecordingHeader
from exec_monitor.preemption.signals import Samples, Signal

MODES = ("auto", "shadow", "active")
UNKNOWN, CONTINUE, DOOMED = range(3)  # As in `Verdict.msg`.
MAX_RUNNING_ATTEMPTS, MAX_LOADED_ACTIONS = 16, 64
_REPEAT_SECONDS = 0.25


@dataclass(frozen=True, kw_only=True)
class Verdict:
    """The result of classifying a running attempt: `Verdict.msg` without its stamp and goal id."""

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
    """The status of preemption for one action, with the fields of `ActionPreemption.msg`."""

    action: str
    method: str = ""
    is_on: bool = False
    expected_saving: float | None = None
    verdicts_checked: int = 0
    verdicts_wrong: int = 0
    preempted: int = 0
    seconds_saved: float | None = None


@dataclass
class SupervisedAttempt:
    """The supervisor's state for one running attempt."""

    action: str
    classifier: OnlineClassifier
    may_preempt: bool
    elapsed: Callable[[], float]  # Returns its age in seconds, on the robot's clock.
    has_new_verdict: bool = True
    last_verdict_time: float = 0.0
    abort_time: float | None = None  # When the rule said to abort it, whether or not it was.
    is_preempted: bool = False
    weight: float = 1.0
    why_it_continues: str = ""  # Set if the rule said to abort it, and it is not aborted.


class Supervisor:
    """Runs a classifier for each attempt, and decides whether to act on a predicted failure.

    When an attempt ends, it is recorded and the action's activation test is updated. Files are
    written on another thread, so that a slow disk never delays a verdict.
    """

    def __init__(
        self, root: Path, *, mode: str, spared_share: float, quota: float, rng: random.Random
    ) -> None:
        """Loads the models under `root`.

        `spared_share` of the predicted failures are held out: they finish, to check the model.
        `quota` is the number of bytes of recordings to keep. With 0, nothing is recorded.
        """
        self.running: dict[str, SupervisedAttempt] = {}
        self.stores: OrderedDict[str, ActionModelStore] = (
            OrderedDict()
        )  # Least recently used first.
        self.write_error = ""
        self._root, self._mode, self._holdout_share, self._rng = root, mode, spared_share, rng
        self._last_attempt_warnings: list[str] = []
        self._recorder = Recorder(root, quota) if quota else None
        self._writer = ThreadPoolExecutor(1)
        for model_folder in sorted(root.glob(f"*/{MODEL_FOLDER}")):
            self.store(action_name(model_folder.parent))

    def store(self, action: str) -> ActionModelStore:
        """Returns an action's model and activation test, after reloading a model that changed."""
        if action not in self.stores:
            self.stores[action] = ActionModelStore(action_folder(self._root, action))
            if len(self.stores) > MAX_LOADED_ACTIONS:
                self.stores.popitem(last=False)
        self.stores.move_to_end(action)
        self.stores[action].refresh()
        return self.stores[action]

    def is_on(self, action: str) -> bool:
        """Returns whether the action's predicted failures are aborted."""
        activation = self.stores[action].gate if action in self.stores else None
        if activation is None:
            return False
        return activation.is_on if self._mode == "auto" else self._mode == "active"

    def statuses(self) -> Iterator[ActionPreemption]:
        """Yields the status of each loaded action, in the order of their names."""
        for action, store in sorted(self.stores.items()):
            if store.model and store.gate:
                yield ActionPreemption(
                    action=action,
                    method=store.model.description.method,
                    is_on=self.is_on(action),
                    expected_saving=store.model.description.evidence.saving,
                    verdicts_checked=store.gate.checked,
                    verdicts_wrong=store.gate.wrong,
                    preempted=store.gate.preempted,
                    seconds_saved=store.gate.seconds_saved,
                )
            else:
                yield ActionPreemption(action=action)

    def sensor_warnings(self) -> list[str]:
        """Returns the warnings about the sensor from the last attempt and the running ones."""
        running = (w for attempt in self.running.values() for w in attempt.classifier.warnings())
        return [*self._last_attempt_warnings, *running]

    def begin(
        self,
        attempt_id: str,
        action: str,
        *,
        began: float,
        period: float,
        may_preempt: bool,
        elapsed: Callable[[], float],
    ) -> bool:
        """Starts to supervise an attempt. Returns false if too many are running already.

        `began` is on the wall clock, and `period` is the sensor's usual seconds between samples.
        """
        if len(self.running) >= MAX_RUNNING_ATTEMPTS:
            return False
        classifier = OnlineClassifier(self.store(action).model, began, period)
        self.running[attempt_id] = SupervisedAttempt(action, classifier, may_preempt, elapsed)
        return True

    def feed(self, attempt_id: str, samples: Samples, arrivals: Floats) -> None:
        """Passes new samples to an attempt's classifier."""
        attempt = self.running[attempt_id]
        attempt.has_new_verdict |= attempt.classifier.feed(samples, arrivals)

    def verdicts(self, now: float) -> Iterator[Verdict]:
        """Yields the verdicts that are new, and those that are due to be repeated."""
        for attempt_id, attempt in self.running.items():
            elapsed, classifier = attempt.elapsed(), attempt.classifier
            probability, should_abort, problem = classifier.classify(elapsed, now)
            if should_abort and attempt.abort_time is None:
                self._on_predicted_failure(attempt)
            if attempt.has_new_verdict or abs(now - attempt.last_verdict_time) > _REPEAT_SECONDS:
                attempt.has_new_verdict, attempt.last_verdict_time = False, now
                explanation = f"{classifier.abort_reason} {attempt.why_it_continues}".rstrip()
                yield Verdict(
                    attempt_id=attempt_id,
                    action=attempt.action,
                    elapsed=elapsed,
                    has_contact=classifier.has_contact,
                    failure_probability=probability,
                    verdict=DOOMED if should_abort else UNKNOWN if problem else CONTINUE,
                    preempt=attempt.is_preempted,
                    is_on=self.is_on(attempt.action),
                    reason=explanation if should_abort else problem,
                )

    def end(
        self,
        attempt_id: str,
        outcome: RecordedOutcome,
        *,
        duration: float,
        ended: float,
        signal: Signal | None = None,
    ) -> None:
        """Records an attempt that has ended, and learns from it.

        `ended` is on the wall clock. `signal` is recorded in place of the classifier's, if given.
        """
        attempt = self.running.pop(attempt_id)
        classifier, store = attempt.classifier, self.store(attempt.action)
        self._last_attempt_warnings = classifier.warnings()
        if outcome == "preempted" and classifier.model is None:
            # The plan monitor gave it up. With no label, the first model would see no failures.
            outcome = "failed"
        signal = signal or classifier.signal(ended)
        header = RecordingHeader(
            action=attempt.action,
            outcome=outcome,
            duration=duration,
            weight=attempt.weight,
            frame=signal.frame,
        )
        self._update_activation(store, attempt, header)
        if self._recorder:
            self._write(partial(self._recorder.add, store.folder, header, signal))

    def discard(self, attempt_id: str) -> None:
        """Stops supervising an attempt, and neither records it nor learns from it."""
        del self.running[attempt_id]

    def close(self) -> None:
        """Waits until all files are written."""
        self._writer.shutdown()

    def _on_predicted_failure(self, attempt: SupervisedAttempt) -> None:
        """Decides, once, whether the attempt is really aborted."""
        attempt.abort_time, attempt.has_new_verdict = attempt.classifier.decision.abort_time, True
        store = self.stores.get(attempt.action)
        if not (store and store.gate and self.is_on(attempt.action)):
            attempt.why_it_continues = "Preemption is in shadow mode."
        elif not attempt.may_preempt or store.model is not attempt.classifier.model:
            attempt.why_it_continues = "This attempt may not be preempted."
        elif self._rng.random() < (share := store.gate.holdout_share(self._holdout_share)):
            attempt.why_it_continues = "It is allowed to finish, to check the prediction."
            attempt.weight = 1 / share  # It stands in for those like it that are aborted.
        else:
            attempt.is_preempted = True

    def _update_activation(
        self, store: ActionModelStore, attempt: SupervisedAttempt, header: RecordingHeader
    ) -> None:
        model = attempt.classifier.model
        if model is None or model is not store.model or store.gate is None:
            return  # The attempt says nothing about the model that is in use now.
        if header.outcome == "preempted":
            store.gate = store.gate.after_abort()
        elif header.has_failed is not None:
            abort_time = header.duration if attempt.abort_time is None else attempt.abort_time
            store.gate = store.gate.after_attempt(
                seconds=header.duration + model.description.reset,
                has_failed=header.has_failed,
                weight=header.weight,
                seconds_left=header.duration - abort_time if abort_time < header.duration else None,
            )
        else:
            return
        content = store.gate.model_dump_json(indent=1).encode()
        self._write(partial(write_whole, store.folder / ACTIVATION_FILE, content))

    def _write(self, write: Callable[[], None]) -> None:
        def write_or_report() -> None:
            try:
                write()
                self.write_error = ""
            except ModelError as error:
                self.write_error = str(error)

        self._writer.submit(write_or_report)
