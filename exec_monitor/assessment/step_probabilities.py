"""Gives the solvers the chances of a task's steps, under many assumptions at once.

Each chance is an array. Column 0 is the best estimate. Then comes one column for each action, in
which that action fails half as often. The other columns are draws from the rates' posteriors.
"""

import math
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from exec_monitor.assessment.places.itinerary import Features, Itinerary
from exec_monitor.assessment.run_state import RunState, Stop
from exec_monitor.assessment.step_effects import EffectOutcome, StepEffects
from exec_monitor.domain.calls import Call
from exec_monitor.domain.facts import union
from exec_monitor.domain.task import Act, Control, Node, StepLocation, Task, Wait, children
from exec_monitor.experience.failures import Failure
from exec_monitor.models.distribution import Distribution, Floats, Rate
from exec_monitor.models.model import EarlierSteps
from exec_monitor.models.observation import make_context_key
from exec_monitor.models.predictor import ActionCall, Predictor
from exec_monitor.models.step_prediction import StepPrediction, predict_step
from exec_monitor.models.time_left import TimeLeft

DRAWS = 1_000
MAX_IMPROVED = 200
_NO_EARLIER_STEPS = EarlierSteps()


class StepEnding(NamedTuple):
    """Describes one way in which a step can end, and its effects. `reason` is for a failure."""

    failure: Failure | None
    reason: str
    chance: Floats
    effect_groups: list[list[EffectOutcome]]
    duration: Distribution | None

    def stop(self, site: StepLocation) -> Stop | None:
        """Returns where the run stops unless a retry or a fallback goes on; None for a success."""
        return Stop(site, site, self.reason) if self.failure else None


class StepProbabilities:
    """Predicts the endings of a task's steps, and caches them.

    `names` gives each action's name in the store. With no `draws`, there is only column 0.
    `running` predicts the rest of the task's first action, if that has already begun. It is also
    given the step's time limit. Tasks that share a `sampler` can be compared draw by draw.
    `failed` is a call of the task that failed just before it began.
    """

    def __init__(
        self,
        predictor: Predictor,
        names: Mapping[str, str],
        now: float,
        itinerary: Itinerary,
        *,
        seed: int = 0,
        draws: int = DRAWS,
        running: Callable[[ActionCall, float | None], TimeLeft | None] | None = None,
        sampler: "RateSampler | None" = None,
        failed: Call | None = None,
    ) -> None:
        actions = (x for x in dict.fromkeys(names.values()) if not predictor.cache.is_condition(x))
        self.improved = list(actions)[:MAX_IMPROVED] if draws else []
        self.columns = 1 + len(self.improved) + draws
        self.draws = range(self.columns - max(draws, 1), self.columns)
        self.is_mid_step = running is not None
        self.itinerary = itinerary
        self._running, self._failed = running, failed
        self._predictor = predictor
        self._names = names
        self._now = now
        self._sampler = sampler or RateSampler(draws, seed)
        self._bits: dict[Call, int] = {}
        self._cached_endings: dict[Hashable, list[StepEnding]] = {}
        # For each step: the first step with the same endings, and the facts on which those depend.
        self._equivalents: dict[Act, tuple[Act, int]] = {}
        self._first_of_kind: dict[Hashable, Act] = {}

    def start(self, task: Task) -> RunState:
        """Returns the state in which a run of the task begins."""
        state = RunState(task.initial, is_mid_step=self.is_mid_step, position=self.itinerary.start)
        if self._failed:
            act = next(act for act in task.acts() if act.call == self._failed)
            state = state.after(self.bit(act), Failure.REPORTED, state.position)
        node: Node = task.root
        for index in task.entry:
            if isinstance(node, Control):
                mark = task.bookmarks.get(node)
                state, _ = state.entering(node, index, mark.runs if mark else 0)
            node = children(node)[index]
        return state

    def is_trip(self, act: Act) -> bool:
        """Returns whether the step's endings may depend on where the robot is."""
        return self.itinerary.leg(act.call, act.action) is not None

    def call_of(
        self, act: Act, disjunct: int | None = None, features: Features | None = None
    ) -> ActionCall:
        """Returns the call as the predictor knows it."""
        arguments = self.itinerary.arguments(act.call, act.action)
        context_key = make_context_key(arguments, act.action, disjunct, features)
        return ActionCall(self._names[act.call.name], act.action, context_key)

    def bit(self, act: Act) -> int:
        """Returns the call's bits in a `RunState`, or 0 if earlier steps do not affect it."""
        if act.call not in self._bits:
            call, used = self.call_of(act), union(self._bits.values()).bit_length()
            is_tracked = self._predictor.depends_on_earlier_steps(call)
            count = self._predictor.streak_length(call) if is_tracked else 0
            self._bits[act.call] = (1 << count) - 1 << used
        return self._bits[act.call]

    def endings(self, act: Act, state: RunState) -> list[StepEnding]:
        """Returns the possible endings of the step from this state."""
        bit, disjunct = self.bit(act), act.pre.first_true(state.facts)
        earlier_steps = state.earlier_steps(bit) if bit else _NO_EARLIER_STEPS
        if act not in self._equivalents:
            lasting = act.lasting
            read = union(act.facts.sensed.values()) | union(r.test.reads for r in lasting)
            kind = act.call, act.action.is_in_tree, act.may_preempt, act.timeout, *lasting
            equivalent = self._first_of_kind.setdefault(kind, act)
            self._equivalents[act] = equivalent, read
        equivalent, read = self._equivalents[act]
        origin = state.position if self.is_trip(act) else None
        key = equivalent, disjunct, earlier_steps, state.is_mid_step, state.facts & read, origin
        if key not in self._cached_endings:
            self._cached_endings[key] = [
                ending._replace(chance=share * ending.chance)
                for share, features in self.itinerary.features(act.call, act.action, origin)
                for ending in self._endings(
                    act, self.call_of(act, disjunct, features), state, earlier_steps
                )
            ]
        return self._cached_endings[key]

    def waiting(self, wait: Wait) -> StepEnding:
        """Returns the one ending of a wait."""
        if wait not in self._cached_endings:
            duration = Distribution.exactly(wait.seconds)
            self._cached_endings[wait] = [StepEnding(None, "", np.ones(self.columns), [], duration)]
        return self._cached_endings[wait][0]

    def halted(self, act: Act, state: RunState) -> StepEnding:
        """Returns how the step ends if it is halted, which is as if it had timed out."""
        key = "halted", act, state.facts
        if key not in self._cached_endings:
            call, failure = self.call_of(act, act.pre.first_true(state.facts)), Failure.TIMED_OUT
            effects = StepEffects(self._predictor, act, call, state.facts, self._chances)
            _, reason, groups = effects.variants_of(failure)[0]
            ending = StepEnding(failure, reason, np.ones(self.columns), groups, None)
            self._cached_endings[key] = [ending]
        return self._cached_endings[key][0]

    def after(self, act: Act, ending: StepEnding, state: RunState) -> RunState:
        """Returns the state once the step has ended in this way, but before its effects."""
        position = self.itinerary.after(() if ending.failure else (act,), state.position)
        return state.after(self.bit(act), ending.failure, position)

    def assuming(self, acts: Iterable[Act], state: RunState) -> RunState:
        """Returns the state with the robot where these steps would have taken it."""
        return state._replace(position=self.itinerary.after(acts, state.position))

    def _endings(
        self, act: Act, call: ActionCall, state: RunState, earlier_steps: EarlierSteps
    ) -> Iterator[StepEnding]:
        effects = StepEffects(self._predictor, act, call, state.facts, self._chances)
        prediction = predict_step(
            self._predictor,
            call,
            self._now,
            earlier_steps,
            extra_loss_chance=effects.extra_loss_chance(),
            may_preempt=act.may_preempt,
            step_timeout=act.timeout,
        )
        if state.is_mid_step and self._running and (left := self._running(call, act.time_limit)):
            prediction = _mid_step(prediction, left)
        success = self._chances(prediction.rate, call, "outcome")
        failures = [(kind, (1 - success) * share) for kind, share in prediction.failures.items()]
        for failure, chance in [(None, success), *failures]:
            duration = prediction.durations[failure]
            for share, reason, groups in effects.variants_of(failure) if chance[0] > 0 else ():
                yield StepEnding(failure, reason, chance * share, groups, duration)

    def _chances(
        self, rate: Rate, call: ActionCall, part: Hashable, can_improve: bool = True
    ) -> Floats:
        chances = np.full(self.columns, rate.mean)
        if can_improve and rate.mean > 0 and call.name in self.improved:
            chances[1 + self.improved.index(call.name)] = (1 + rate.mean) / 2
        if self.columns > 1:
            draws = self._sampler.draw(rate, (call.name, part), call.context_key)
            chances[self.draws.start :] = draws
        return chances


def _mid_step(prediction: StepPrediction, left: TimeLeft) -> StepPrediction:
    """Adapts a prediction to a step whose goal is already running, and so was not rejected."""
    possible = {kind: share for kind, share in prediction.failures.items() if kind.had_goal}
    shares = {kind: share / sum(possible.values()) for kind, share in possible.items()}
    shares = shares or {Failure.REPORTED: 1.0}
    durations: dict[Failure | None, Distribution | None] = dict.fromkeys(shares, left.if_failure)
    return StepPrediction(
        prediction.rate._replace(mean=left.chance), shares, durations | {None: left.if_success}
    )


class RateSampler:
    """Draws correlated samples of rates, which give an answer its interval.

    The same index in every array is one joint sample. Each rate keeps its beta distribution, and a
    Gaussian copula supplies the correlation.
    """

    def __init__(self, count: int, seed: int) -> None:
        self._count = count
        self._random = np.random.default_rng(seed)
        self._latents: dict[Hashable, Floats] = {}
        self._robot_latent = self._random.standard_normal(count)

    def draw(self, rate: Rate, action: Hashable, call: Hashable) -> Floats:
        """Returns draws of one rate. Draws with the same keys rise and fall together."""
        chances = np.full(self._count, rate.mean)
        if self._count and math.isfinite(rate.weight) and 0 < rate.mean < 1:
            # Calls, and actions, are correlated as far as they share their evidence.
            latent = math.sqrt(rate.borrowed) * self._latent(action)
            latent += math.sqrt(1 - rate.borrowed) * self._latent((action, call))
            latent *= math.sqrt(1 - rate.shared)
            latent += math.sqrt(rate.shared) * self._robot_latent
            chances[np.argsort(latent)] = self._sorted_draws(rate)
        return chances

    def _latent(self, key: Hashable) -> Floats:
        if key not in self._latents:
            self._latents[key] = self._random.standard_normal(self._count)
        return self._latents[key]

    def _sorted_draws(self, rate: Rate) -> Floats:
        """Returns beta draws that have exactly the right mean, and are never quite 0 or 1."""
        mean = rate.mean
        draws = np.sort(
            self._random.beta(mean * rate.weight, (1 - mean) * rate.weight, self._count)
        )
        drawn = float(draws.mean())
        if drawn > mean:
            draws *= mean / drawn
        elif drawn < 1:
            draws = 1 - (1 - draws) * (1 - mean) / (1 - drawn)
        return np.clip(draws, 1e-9, 1 - 1e-9)
