"""Lists what lately went wrong: failures, plan switches and recoveries."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from exec_monitor.assessment.action_records import ActionRecord
from exec_monitor.common.wording import counted, span
from exec_monitor.domain import Domain
from exec_monitor.domain.calls import Call
from exec_monitor.experience import Attempt, Outcome, Reader
from exec_monitor.experience.error_names import error_label
from exec_monitor.experience.events import Recovery, Switch
from exec_monitor.experience.failures import Failure
from exec_monitor.experience.nesting import Nesting
from exec_monitor.models.observation import observe

FAILURE, SWITCH, RECOVERY = "failure", "switch", "recovery"
_SHOWN_INNER = 5


@dataclass(frozen=True)
class Incident:
    """Describes one failure, plan switch or recovery, with the fields of `Incident.msg`."""

    time: float
    kind: str
    subject: str
    reason: str


def decisions(store: Reader, limit: int) -> Iterator[Incident]:
    """Yields the executor's latest switches and recoveries, up to `limit` of each."""
    for switch in store.events(Switch, limit):
        yield Incident(switch.time, SWITCH, switch.to_plan, switch.reason)
    for each in store.events(Recovery, limit):
        yield Incident(each.time, RECOVERY, each.step or each.plan, each.story)


def failures(
    attempts: Sequence[Attempt], records: Mapping[str, ActionRecord], nesting: Nesting
) -> Iterator[Incident]:
    """Yields the failed and lost attempts. Those of inner goals are told with their outer goal."""
    inside = nesting.inner_goals(attempts)
    inner_ids = {goal.id for goals in inside.values() for goal in goals}
    for attempt in attempts:
        if attempt.id in inner_ids:
            continue
        reason = _reason(attempt, records[attempt.action].failure(attempt))
        inner = _inner_failures(inside.get(attempt.id, ()))
        if reason is not None:
            if inner:
                reason = f"{reason.rstrip('.') or 'It gave no reason'}. Inside it, {inner}."
            call = Call(attempt.action, tuple(attempt.arguments.values()))
            end = observe(attempt, Domain()).end
            yield Incident(end, FAILURE, str(call), reason or "It gave no reason.")


def _reason(attempt: Attempt, failure: Failure | None) -> str | None:
    """Returns what is known of why an attempt failed, or None if it did not."""
    code, name, words = attempt.error_code, attempt.error_name, attempt.error_msg
    if failure is Failure.TIMED_OUT and code != failure:
        code, name, words = failure.value, "", f"it ran for {span(attempt.duration or 0.0)}"
    elif attempt.outcome is Outcome.LOST:
        words = "Its server died, or the goal vanished."
    elif failure is None:
        return None
    if name or code.lstrip("-").isdecimal():
        label = f"Error {label}" if (label := error_label(code, name)) else ""
    else:
        label = code.replace("_", " ").capitalize()
    return ": ".join(filter(None, (label, words)))


def _inner_failures(goals: Sequence[Attempt]) -> str:
    counts = Counter((a.action, a.error_name) for a in goals if a.outcome is Outcome.FAILED)
    return ", ".join(
        f"{action} failed {counted(count, 'time')}{f' with {name}' * bool(name)}"
        for (action, name), count in counts.most_common(_SHOWN_INNER)
    )
