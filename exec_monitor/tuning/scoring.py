"""Scores versions of a task under the same draws of the rates, so that they can be compared."""

import time
from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from exec_monitor.assessment import Assessor, Question
from exec_monitor.assessment.assumptions import with_assumptions
from exec_monitor.assessment.chain import Chain, Detail, Edge
from exec_monitor.assessment.exact import Elimination, chances_of
from exec_monitor.assessment.instructions import ChainTooLargeError
from exec_monitor.assessment.names import leaf_finder
from exec_monitor.assessment.places.itinerary import Itinerary
from exec_monitor.assessment.run_state import RunState
from exec_monitor.assessment.sampling import make_simulator
from exec_monitor.assessment.solution import INTERVAL
from exec_monitor.assessment.step_probabilities import RateSampler, StepEnding, StepProbabilities
from exec_monitor.domain import Domain
from exec_monitor.domain.grounding import ground
from exec_monitor.domain.task import Act, Task
from exec_monitor.models.distribution import Distribution, Floats, Rate
from exec_monitor.models.model import EarlierSteps
from exec_monitor.models.predictor import ActionCall

DRAWS = 200
SAMPLED_DRAWS, RUNS_PER_DRAW = 40, 50
_MAX_STATES, _MAX_SPECTRA = 2_000, 500
_LONGEST_FACTOR = 1.5
_BINS, _DAMPING = 256, 12.0  # As in the exact solver, but on a grid that has room for every draw.
_COMPLEX_STEP = 1e-30
_SPREADS = 1.7  # Half of a 90% interval, in standard deviations that were estimated from the draws.

_Axis = int | tuple[()] | None


class OutOfTimeError(Exception):
    """Reports that the time for tuning is up."""


class Estimate(NamedTuple):
    """Gives a figure with its 90% interval."""

    value: float
    low: float
    high: float


class Score(NamedTuple):
    """Holds a task's chance of success, its chance in time, and the mean seconds of any run.

    Each array has a column for each draw of the rates. It has one row if it is exact, or else one
    for each half of the sampled runs, whose difference shows the noise. NaN seconds are unknown.
    """

    success: Floats
    in_time: Floats
    seconds: Floats

    @property
    def is_sampled(self) -> bool:
        """Whether the figures have the noise of sampling."""
        return len(self.success) > 1

    def cost(self, axis: _Axis) -> Floats:
        """Returns the seconds for each success, with the means taken along an axis."""
        floor = 1 / RUNS_PER_DRAW if self.is_sampled and axis is not None else 1e-12
        return np.asarray(self.seconds.mean(axis) / np.maximum(self.success.mean(axis), floor))


def seconds_per_success(score: Score) -> Estimate:
    """Returns the expected time to a success, in which failed runs cost their time too."""
    value, low, high = np.exp(_estimate(lambda axis: np.log(score.cost(axis))))
    return Estimate(float(value), float(low), float(high))


def chance_in_time(score: Score) -> Estimate:
    """Returns the chance of a success by the deadline."""
    return Estimate(*np.clip(_estimate(score.in_time.mean), 0, 1).tolist())


def gain(old: Score, new: Score, *, has_deadline: bool) -> Estimate:
    """Returns the chance in time that is gained, or else the share of the time that is saved."""
    if has_deadline:
        return _estimate((new.in_time - old.in_time).mean)
    logs = _estimate(lambda axis: np.log(old.cost(axis) / new.cost(axis)))
    return Estimate(*(1 - np.exp(-np.array(logs))).tolist())


def _estimate(figure: Callable[[_Axis], Any]) -> Estimate:
    """Returns a figure, given as a function of the axis along which a score is averaged.

    Sampling widens the spread among the draws. That noise is taken out, and the mean's is put in.
    """
    value, draws, halves = float(figure(None)), figure(0), figure(())
    if len(halves) > 1:
        noise, total = np.var(halves[0] - halves[1]) / 4, np.var(draws)
        spread = _SPREADS * np.sqrt(max(total - noise, 0) + total / len(draws))
        return Estimate(value, float(value - spread), float(value + spread))
    low, high = np.quantile(draws, INTERVAL).tolist()
    return Estimate(value, min(low, value), max(high, value))


class _PairedSampler(RateSampler):
    """Gives a rate the same draws in every version of the task."""

    def __init__(self, count: int, seed: int) -> None:
        super().__init__(count, seed)
        self._drawn: dict[Rate, Floats] = {}

    def _sorted_draws(self, rate: Rate) -> Floats:
        if rate not in self._drawn:
            self._drawn[rate] = super()._sorted_draws(rate)
        return self._drawn[rate]


class _CappedProbabilities(StepProbabilities):
    """Caps durations near the longest that is logged.

    The model's tails are borrowed from other actions. They hardly move a quantile, but they can
    make up most of a mean, and a change would then get the credit for cutting them.
    """

    def _endings(
        self, act: Act, call: ActionCall, state: RunState, earlier_steps: EarlierSteps
    ) -> Iterator[StepEnding]:
        attempts = self._predictor.cache.recent_attempts(call.name)
        logged = [each.duration for each in attempts if each.duration]
        is_learned = logged and call.action.prior.duration is None
        cap = _LONGEST_FACTOR * max(logged) if is_learned else np.inf
        for ending in super()._endings(act, call, state, earlier_steps):
            duration = ending.duration
            capped = duration and Distribution(np.minimum(duration.seconds, cap), duration.weights)
            yield ending._replace(duration=capped)


class Scorer:
    """Scores a question's task in any domain that differs from the assessor's only in its steps."""

    def __init__(self, assessor: Assessor, question: Question, now: float) -> None:
        self._assessor, self._question, self._now = assessor, question, now
        learned = assessor.predictor.cache
        self._find = leaf_finder(assessor.totals, learned.recent_attempts, learned.peers)
        self._sampler = cache(partial(_PairedSampler, DRAWS))

    def task(self, domain: Domain) -> Task:
        """Grounds the task as the assessor does."""
        task = ground(self._question.task, domain, find_logged=self._find)
        return with_assumptions(task, domain)[0]

    def probabilities(self, task: Task, seed: int = 0) -> StepProbabilities:
        """Returns the chances of a task's steps."""
        assessor = self._assessor
        itinerary = Itinerary(assessor.site, task, self._question.start_at, assessor.nesting)
        return (StepProbabilities if self._question.deadline else _CappedProbabilities)(
            assessor.predictor,
            assessor.logged_names(task),
            self._now,
            itinerary,
            draws=DRAWS,
            sampler=self._sampler(seed),
        )

    def score(self, task: Task, until: float, *, seed: int = 0, sample: bool = False) -> Score:
        """Scores a task, exactly if it can. Raises `OutOfTimeError` once it is `until`."""
        _check_time(until)
        probabilities, deadline = self.probabilities(task, seed), self._question.deadline
        if not sample:
            try:
                chain = Chain(task, probabilities, Detail.STOPS, _MAX_STATES)
                return _solved(chain, probabilities, deadline)
            except ChainTooLargeError:
                pass
        return _sampled(task, probabilities, deadline, seed, until)


def _check_time(until: float) -> None:
    if time.monotonic() > until:
        raise OutOfTimeError


def _solved(chain: Chain, probabilities: StepProbabilities, deadline: float | None) -> Score:
    elimination, certain = Elimination(chain), np.ones(probabilities.columns)
    if deadline and elimination.peak > _MAX_SPECTRA:
        raise ChainTooLargeError

    def totals(transform: Callable[[Any], Any]) -> tuple[Any, Any]:
        """Sums the weights of the paths to a success, and of those to any end."""

        def weigh(edge: Edge) -> Any:
            chance = chances_of(edge, certain)[None, probabilities.draws.start :]
            return chance * transform(edge.ending.duration) if edge.ending else chance

        with np.errstate(divide="ignore", invalid="ignore"):
            ends = elimination.sum_paths(weigh)
        nothing = np.zeros((1, DRAWS))
        successes = (weight for end, weight in ends.items() if end and not end.stop)
        return sum(successes, nothing), sum((x for end, x in ends.items() if end), nothing)

    # Complex-step derivative: the imaginary part of the sum is the mean of the seconds.
    success, ended = totals(lambda x: complex(1, _COMPLEX_STEP * x.mean) if x else 1.0)
    edges = (edge for state in (chain.start, *chain.states) for edge in state.edges)
    is_timed = all(edge.ending.duration for edge in edges if edge.ending)
    seconds = np.where(is_timed & (ended.real > 1 - 1e-4), ended.imag / _COMPLEX_STEP, np.nan)
    in_time = success.real
    if deadline and np.isfinite(seconds).all():
        damping = np.exp(-_DAMPING * np.arange(_BINS) / _BINS)
        last = _BINS * 3 // 4

        @cache
        def spectrum(duration: Distribution) -> Any:
            return np.fft.rfft(duration.binned(deadline / last, _BINS)[:_BINS] * damping)[:, None]

        spectra = totals(spectrum)[0] * np.ones((_BINS // 2 + 1, 1))
        masses = np.fft.irfft(spectra, _BINS, axis=0) / damping[:, None]
        in_time = masses[: last + 1].sum(axis=0, keepdims=True)
    return Score(success.real, in_time, seconds)


def _sampled(
    task: Task, probabilities: StepProbabilities, deadline: float | None, seed: int, until: float
) -> Score:
    """Samples runs. Each has a seed of its own, so two versions differ only where they must."""
    simulator = make_simulator(task, probabilities, seed)
    shape = 2, SAMPLED_DRAWS, RUNS_PER_DRAW // 2
    success, seconds = np.zeros(shape), np.zeros(shape)
    for number, index in enumerate(np.ndindex(shape)):
        _check_time(until)
        simulator.reseed(seed * success.size + number)
        run = simulator.run(probabilities.draws[index[1]])
        success[index] = run.ending is not None and run.ending.stop is None
        seconds[index] = run.seconds if run.ending else np.nan
        if run.ending is None:
            break
    in_time = success * (seconds <= (deadline or np.inf))
    return Score(success.mean(axis=2), in_time.mean(axis=2), seconds.mean(axis=2))
