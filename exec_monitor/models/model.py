"""Defines what a model of outcomes and durations must do, and finds the models by name."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import TYPE_CHECKING, ClassVar, NamedTuple, Protocol

from exec_monitor.common.errors import AssessmentError
from exec_monitor.common.registry import Registry
from exec_monitor.models.distribution import Distribution, Rate
from exec_monitor.models.learning.calls import CallRates
from exec_monitor.models.learning.population import Population
from exec_monitor.models.observation import ContextKey, Observation, call_key

if TYPE_CHECKING:
    from exec_monitor.models.cache import ModelCache

DEFAULT_MODEL = "learned"
MAX_STREAK = 3


class EarlierSteps(NamedTuple):
    """Summarises what has happened in a task before a step. The default is for its first step."""

    has_succeeded: bool = False  # Whether any step has succeeded.
    failures: int = 0  # How many steps in a row have just failed, up to MAX_STREAK.
    is_retry: bool = False  # Whether the last of those was this same call.
    last_succeeded: bool | None = None  # How this call last ended in the task; None if it is new.
    own_failures: int = 0  # How often in a row this call has failed. Counted above 1 for leaves.
    pause: float = 0.0  # The seconds that the robot has waited since the last of those steps.


class RateQuery(NamedTuple):
    """Describes the attempt whose chance of success is wanted."""

    action: str
    context_key: ContextKey
    time: float  # When it starts, in calendar seconds.
    earlier_steps: EarlierSteps = EarlierSteps()
    prior: Rate | None = None  # From the domain file or the fleet, if either has one.
    robot: str | None = None  # None means the robot of the latest attempt.
    is_in_tree: bool = False  # Whether a tree's leaf makes the attempt.


class OutcomeModel(Protocol):
    """Learns from attempts, and predicts the outcome and the duration of the next one.

    A model inherits from this class, takes no arguments, and implements the first three methods.
    The other members have defaults.
    """

    @abstractmethod
    def learn(self, observation: Observation) -> None:
        """Learns an attempt that has ended. It may have been cancelled, or have no duration."""

    @abstractmethod
    def success_rate(self, query: RateQuery) -> Rate:
        """Returns the chance that the attempt succeeds, also for an action that is new."""

    @abstractmethod
    def success_duration(self, action: str, context_key: ContextKey) -> Distribution | None:
        """Returns the seconds that a successful attempt takes, or None if they are unknown."""

    # Whether `success_rate` reads `query.earlier_steps`. Tracking them makes a task's chain larger.
    uses_earlier_steps: ClassVar[bool] = False

    def failure_duration(
        self,
        action: str,
        context_key: ContextKey,
        last_succeeded: bool | None,
        success: Distribution | None,
    ) -> Distribution | None:
        """Returns the seconds that a failed attempt takes. The default is those of a `success`.

        `last_succeeded` is as in `EarlierSteps`.
        """
        return success

    def effect_rate(
        self, observed: Sequence[tuple[ContextKey, bool]], context_key: ContextKey, prior: Rate
    ) -> Rate:
        """Returns the chance that an effect occurs, from whether it did in each attempt."""
        rates, population = CallRates(), Population(prior)
        for key, has_occurred in observed:
            rates.learn(call_key(key), has_occurred, population)
        return rates.rate(call_key(context_key), population)

    @classmethod
    def from_store(cls, cache: "ModelCache", action: str) -> "OutcomeModel":
        """Returns a trained model that can predict `action`.

        By default one model learns every attempt in the store, as it does in a backtest. Override
        this to read less.
        """
        return cache.trained_model(cls)


MODELS: Registry[type[OutcomeModel]] = Registry("exec_monitor.models.plugins", "MODEL")


def model_names() -> list[str]:
    """Returns the names of all models, with the default first."""
    return sorted(MODELS, key=lambda name: name != DEFAULT_MODEL)


def checked_success_rate(model: OutcomeModel, query: RateQuery) -> Rate:
    """Returns the model's rate, or raises if that is no probability."""
    rate = model.success_rate(query)
    if not (0 <= rate.mean <= 1 and rate.weight > 0):
        raise AssessmentError(
            f"{type(model).__name__} gave {query.action} a chance of {rate.mean:g} with a weight "
            f"of {rate.weight:g}. A chance must be from 0 to 1, and a weight must be above 0."
        )
    return rate
