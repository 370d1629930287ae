"""What the plan monitor publishes: each plan's figures, its choice, and a sentence on why."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from exec_monitor.common.wording import percent, span
from exec_monitor.domain.goals import Plan
from exec_monitor.utility.look_ahead import Option, Staying
from exec_monitor.utility.situation import TaskSituation

HOPELESS_CHANCE = 0.02
MIN_GAIN_FROM_WAITING = 0.01  # A share of the other plan's value.


@dataclass(frozen=True, kw_only=True)
class PlanUtility:
    """One plan's utility at one moment, with the fields of `PlanUtility.msg`.

    `seconds_left` is the time to the deadline, or None if there is none. `remark` says why the
    plan could not be predicted, and is otherwise empty. `expected_value` is the utility with
    credit for the best choices that could follow.
    """

    plan: str
    goal: str
    can_run: bool
    value: float
    seconds_left: float | None
    chance: float
    utility: float
    switch_cost: float
    remark: str
    expected_value: float = 0.0


@dataclass(frozen=True, kw_only=True)
class Advice:
    """The plan that the monitor recommends, with the utilities of all plans.

    `choice` is an index into `plans`, or -1 if none can run. `reason` is one sentence if the
    choice is not the running plan, and is otherwise empty. `entry` is the step at which to join or
    retry the plan, `leg` is the next call of a route, and `wait` is the seconds to wait first.
    """

    plans: tuple[PlanUtility, ...]
    choice: int
    reason: str
    entry: tuple[int, ...] = ()
    leg: str = ""
    wait: float = 0.0


def utility_of(
    plan: Plan, situation: TaskSituation, chance: float, *, can_run: bool, remark: str = ""
) -> PlanUtility:
    """Returns a plan's figures, given its own chance to succeed in time."""
    facts, elapsed = situation.facts, situation.elapsed
    value, seconds_left = plan.value.at(facts, elapsed), plan.deadline.at(facts, elapsed) - elapsed
    return PlanUtility(
        plan=plan.task,
        goal=plan.goal,
        can_run=can_run,
        value=value,
        seconds_left=seconds_left if math.isfinite(seconds_left) else None,
        chance=chance,
        utility=value * chance,
        expected_value=value * chance,
        switch_cost=plan.switch_cost.at(facts, elapsed),
        remark=remark,
    )


def with_values(plans: Sequence[PlanUtility], options: list[Option]) -> tuple[PlanUtility, ...]:
    """Gives each plan the value of its best option."""
    best = {each.plan: max(each.value, 0.0) for each in sorted(options, key=lambda x: x.value)}
    return tuple(
        replace(plan, expected_value=best[index]) if index in best else plan
        for index, plan in enumerate(plans)
    )


def is_hopeless(options: list[Option], plans: Sequence[PlanUtility]) -> bool:
    """Returns whether no option will meet its deadline. Late is then better than never."""
    return all(each.value < HOPELESS_CHANCE * plans[each.plan].value for each in options)


def advice_to_leave(
    options: list[Option], staying: Staying, plans: tuple[PlanUtility, ...], margin: float
) -> Advice | None:
    """Returns the best option, if it leads by the margin and waiting would not gain more."""
    at_once = (option for option in options if not option.wait)
    if (best := max(at_once, key=lambda option: option.value, default=None)) is None:
        return None
    value = plans[best.plan].value
    leads = best.value - margin * value > staying.to_the_end
    is_time = staying.for_a_while <= best.value + MIN_GAIN_FROM_WAITING * value
    return advice_for(best, plans, staying.to_the_end) if leads and is_time else None


def advice_for(
    option: Option, plans: tuple[PlanUtility, ...], staying: float | None = None
) -> Advice:
    """Returns the advice to take an option."""
    return Advice(
        plans=plans,
        choice=option.plan,
        reason=_reason_for(option, plans[option.plan], staying),
        entry=option.entry,
        leg=str(option.leg or ""),
        wait=option.wait,
    )


def reason_to_start(plan: PlanUtility) -> str:
    """Says why a plan starts, by its own utility."""
    return f"'{plan.plan}' is the best plan that can run, with {_describe_chance(plan)}."


def reason_to_switch(old: PlanUtility, new: PlanUtility) -> str:
    """Says why a plan takes over, by the two plans' own utilities."""
    return (
        f"'{old.plan}' has {_describe_chance(old)}, and '{new.plan}' has {percent(new.chance)} "
        f"(utility {new.utility:.3g}, less {new.switch_cost:.3g} to switch)."
    )


def _reason_for(option: Option, plan: PlanUtility, staying: float | None = None) -> str:
    """Says why an option is taken, by its value. `staying` is that of a step that is given up."""
    what = f"'{option.leg}' on {plan.plan}" if option.leg else f"'{plan.plan}'"
    if option.is_retry:
        what = f"Retrying {what if option.leg else f'the failed step of {what}'}"
        what += f" in {span(option.wait)}" * (option.wait > 0)
    elif option.entry:
        what = f"Joining {what} at a later step"
    worth = f"{option.value:.3g}{_time_limit(plan)}, counting what could follow"
    if staying is None:
        return f"{what} is the best choice: it is worth {worth}."
    return f"{what} is worth {worth}, and going on is worth {staying:.3g}."


def _time_limit(plan: PlanUtility) -> str:
    return "" if plan.seconds_left is None else f" in the {span(max(plan.seconds_left, 0))} left"


def _describe_chance(plan: PlanUtility) -> str:
    chance = f"a chance of {percent(plan.chance)} to succeed{_time_limit(plan)}"
    return f"{chance} (utility {plan.utility:.3g})"
