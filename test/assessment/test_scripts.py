"""Scripts whose answers can be worked out by hand. Most run under both solvers."""

import re
from collections import Counter

import pytest
from support.records import ROOT

from exec_monitor.assessment import AssessmentError, Question, solving
from exec_monitor.domain import DomainError, WhatIf

CADDY = """
initial: empty(gripper) and reachable(caddy)
actions:
  pick_up:
    parameters: [object]
    pre: empty(gripper) and reachable(object)
    success:
      - {effect: holding(object) and not empty(gripper), probability: 0.8}
      - {effect: up(arm), probability: 0.5}
    prior: {success: 0.9, duration: 10, spread: 0, fixed: true}
  move_to:
    parameters: [place]
    pre: not at(place) or not reachable(desk)
    success: at(place) and reachable(desk)
    prior: {success: 0.75, duration: 20, spread: 0, fixed: true}
  put_down:
    parameters: [object]
    pre: holding(object) and reachable(desk)
    success: on(object, desk) and not holding(object) and not up(arm)
    prior: {success: 1, duration: 5, spread: 0, fixed: true}
  wave: {prior: {success: 0.5, duration: 1, spread: 0, fixed: true}}
  drop:
    success: not holding(*)
    prior: {success: 1, duration: 1, spread: 0, fixed: true}
scripts:
  bring:
    steps: [pick_up(caddy), move_to(assembly), put_down(caddy)]
"""


@pytest.fixture(params=["exact", "sampling"])
def ask(request, assessor_for):
    def ask(task, scripts="", **options):
        question = Question(task, method=request.param, runs=3_000, **options)
        answer = assessor_for(CADDY + scripts).assess(question)
        assert answer.method == request.param
        return answer

    ask.near = lambda value: pytest.approx(
        value, **({"abs": 1e-9} if request.param == "exact" else {"abs": 0.03, "rel": 0.05})
    )
    return ask


def stops(answer):
    found = Counter()
    for risk in answer.failures:
        for cause in risk.causes:
            found[risk.step, cause.step] += cause.probability
    return dict(found)


def test_the_slipped_caddy_stops_the_run_two_steps_later(ask):
    """Section III-D of the paper. The arm that stays down stops nothing."""
    answer = ask("bring")
    assert answer.success_probability == ask.near(0.9 * 0.8 * 0.75)
    assert stops(answer) == ask.near(
        {
            ("pick_up(caddy)", "pick_up(caddy)"): 0.1,
            ("move_to(assembly)", "move_to(assembly)"): 0.9 * 0.25,
            ("put_down(caddy)", "pick_up(caddy)"): 0.9 * 0.2 * 0.75,
        }
    )
    slipped = [
        end for end in answer.end_states if not end.succeeded and "at(assembly)" in end.facts
    ]
    assert all("holding(caddy)" not in end.facts for end in slipped)
    assert sum(end.probability for end in slipped) == ask.near(0.9 * 0.2 * 0.75)
    assert sum(end.probability for end in answer.end_states) == pytest.approx(1)
    assert answer.duration.mean == ask.near(35)


def test_a_step_that_undoes_a_fact_is_the_cause(ask):
    answer = ask("pick_up(caddy); drop; move_to(x); put_down(caddy)")
    assert answer.success_probability == 0
    assert stops(answer)["put_down(caddy)", "drop"] == ask.near(0.9 * 0.8 * 0.75)
    assert "holding(caddy) fails: drop undid it" in answer.summary


def test_a_failure_that_a_fallback_hid_is_the_cause(ask):
    answer = ask(
        "job; move_to(x); put_down(caddy)", "  job: {steps: {fallback: [pick_up(caddy), wave]}}"
    )
    expected = (0.9 * 0.2 + 0.1 * 0.5) * 0.75
    assert stops(answer)["put_down(caddy)", "pick_up(caddy)"] == ask.near(expected)


def test_a_retry_adds_chances_and_the_time_of_its_failures(ask):
    answer = ask("job", "  job: {steps: {retry: wave, attempts: 3}}", deadline=2)
    assert answer.success_probability == ask.near(7 / 8)
    assert answer.duration.mean == ask.near((1 / 2 + 2 / 4 + 3 / 8) / (7 / 8))
    assert answer.deadline_probability == pytest.approx(
        0.75, abs=0.03 if answer.method == "sampling" else 1e-4
    )
    assert [risk.position for risk in answer.failures] == ["1.1.1"]


@pytest.mark.parametrize(
    "steps",
    [
        "{while: not holding(caddy), do: pick_up(caddy)}",
        "[pick_up(caddy), {if: not holding(caddy), goto: 1}]",
        "[{label: top}, pick_up(caddy), {if: not holding(caddy), then: {goto: top}}]",
    ],
)
def test_a_loop_may_be_written_three_ways(ask, steps):
    answer = ask("job", f"  job: {{steps: {steps}}}")
    assert answer.success_probability == ask.near(0.72 / (1 - 0.18))
    assert answer.duration.mean == ask.near(10 / (1 - 0.18))
    assert answer.endless_probability == 0
    assert "loop with no limit" in answer.notes[0]


@pytest.mark.parametrize(
    ("steps", "endless"),
    [
        ("[{goto: 1}]", 1),
        ("{retry: put_down(caddy), attempts: unlimited}", 1),
        ("[pick_up(caddy), {while: not up(arm), do: drop}]", 0.45),
    ],
)
def test_a_script_that_can_loop_for_ever_is_reported(assessor_for, steps, endless):
    assessor = assessor_for(f"{CADDY}  job: {{steps: {steps}}}")
    exact, sampled = (assessor.assess(Question("job", method=m)) for m in ("exact", "sampling"))
    assert exact.endless_probability == pytest.approx(endless)
    assert "never ending" in exact.summary
    assert sampled.endless_probability > 0
    assert all("loop for ever" in answer.notes[0] for answer in (exact, sampled))


@pytest.mark.parametrize(
    ("steps", "chance", "seconds"),
    [
        ("[{wait: 5}, wave, {wait: 0}]", 0.5, 6),
        ("{repeat: [wave, {wait: 2}], times: 3}", 1 / 8, 9),
        (
            "{retry: {repeat: wave, times: 2}, attempts: 2}",
            7 / 16,
            (2 / 4 + 3 / 8 + 4 / 16) * 16 / 7,
        ),
        ("{call: pick_up(caddy), timeout: 11}", 0.9, 10),
        ("{call: pick_up(caddy), timeout: 9}", 0, None),
        ("{fallback: [{call: drop, timeout: 0.5}, wave]}", 0.5, 1.5),
        ("{fallback: [{wait: 9, timeout: 4}, drop]}", 1, 5),
        ("{fallback: [{repeat: drop, times: unlimited, timeout: 4.5}, wave]}", 0.5, 5.5),
        ("{retry: wave, attempts: unlimited, timeout: 2.5}", 3 / 4, 4 / 3),
        ("[{if: not up(arm), then: [drop, {goto: z}], timeout: 5}, wave, {label: z}]", 1, 1),
        ("{parallel: [pick_up(caddy), [wave, wave]]}", 0.9 / 4, 10),
        ("{parallel: [wave, {wait: 7}], successes: 1}", 1, (1 + 7) / 2),
        ("{parallel: [wave, {wait: 7}, move_to(x)], successes: 2}", 7 / 8, (3.5 + 7.5) * 8 / 7),
        ("{fallback: [{parallel: [wave, {wait: 7}]}, drop]}", 1, (7 + 2) / 2),
        ("{parallel: [wave, move_to(x)], successes: 1, timeout: 15}", 0.5, 1),
    ],
)
def test_waits_repeats_timeouts_and_parallel_steps(assessor_for, steps, chance, seconds):
    assessor = assessor_for(f"{CADDY}  job: {{steps: {steps}}}")
    for method in ("auto", "sampling"):
        answer = assessor.assess(Question("job", method=method, runs=3_000))
        tolerance = 1e-6 if answer.method == "exact" else 0.03
        assert answer.success_probability == pytest.approx(chance, abs=tolerance)
        mean = answer.duration and answer.duration.mean
        assert mean == (seconds and pytest.approx(seconds, rel=2 * tolerance))


def test_a_halted_script_has_its_failure_facts(assessor_for):
    scripts = """  slow: {failure: late, steps: {wait: 9}}
  job: {steps: {fallback: [{call: slow, timeout: 4}, {if: late, then: drop}]}}"""
    assert assessor_for(CADDY + scripts).assess("job").duration.mean == pytest.approx(5)


def test_a_scripts_own_conditions(ask):
    script = """  job:
    pre: reachable(caddy)
    operating: not at(pit)
    success: holding(caddy) and ready
    failure: alarm
    steps: pick_up(caddy)
"""
    answer = ask("job", script)
    assert stops(answer)["job", "pick_up(caddy)"] == ask.near(0.18)
    assert all(
        ("ready" in e.facts, "alarm" in e.facts) == (e.succeeded, not e.succeeded)
        for e in answer.end_states
    )
    for state, reason in (("not reachable(caddy)", "precondition"), ("at(pit)", "operating")):
        assert reason in ask("job", script, what_if=WhatIf(state=state)).summary


@pytest.mark.parametrize(
    ("what_if", "chance", "seconds"),
    [
        (WhatIf(from_step="1.2"), 0.75, 25),
        (WhatIf(from_step="put_down"), 1, 5),
        (WhatIf(from_step="1.2", state="not holding(caddy)"), 0, None),
        (WhatIf(done=["move_to(assembly)"]), 0.72, 15),
        (WhatIf(remove=["1.2"]), 0, None),
        (WhatIf(remove=["1.2"], state="reachable(desk)"), 0.72, 15),
        (WhatIf(replace={"move_to": "wave; move_to(desk)"}), 0.72 * 0.5 * 0.75, 36),
    ],
)
def test_what_if(ask, what_if, chance, seconds):
    answer = ask("bring", what_if=what_if)
    assert answer.success_probability == ask.near(chance)
    assert answer.duration is None if seconds is None else answer.duration.mean == ask.near(seconds)


def test_removing_an_option_leaves_the_others(ask):
    script = "  job: {steps: {fallback: [wave, move_to(x)]}}"
    answer = ask("job", script, what_if=WhatIf(remove=["wave"]))
    assert (answer.success_probability, answer.duration.mean) == (ask.near(0.75), ask.near(20))


def test_a_misspelt_fact_is_pointed_out(ask):
    answer = ask("job", "  job: {success: holdng(caddy), steps: pick_up(caddy)}")
    assert "No action makes the fact 'holdng'. Is it 'holding', misspelt?" in answer.notes


def test_time_spent_in_a_task_or_in_a_step(assessor_for):
    assessor = assessor_for(CADDY)
    in_task = assessor.assess(Question("bring", elapsed=12, runs=3_000))
    assert (in_task.success_probability, in_task.duration.mean) == pytest.approx(
        (0.6, 23), abs=0.03
    )
    in_step = assessor.assess(Question("bring", elapsed=2, what_if=WhatIf(from_step="1.2")))
    assert in_step.method == "exact"
    assert (in_step.success_probability, in_step.duration.q50) == pytest.approx((0.75, 23), abs=0.1)
    with pytest.raises(AssessmentError, match="overdue"):
        assessor.assess(Question("bring", elapsed=99, runs=100))


def test_starting_inside_a_loop_can_still_go_back(ask):
    script = "  job: {steps: [pick_up(caddy), wave, {if: not holding(caddy), goto: 1}]}"
    what_if = WhatIf(from_step="1.2", state="not holding(caddy) and empty(gripper)")
    expected = 0.5 * (0.72 * 0.5) / (1 - 0.18 * 0.5)
    assert ask("job", script, what_if=what_if).success_probability == ask.near(expected)


@pytest.mark.parametrize(
    ("what_if", "message"),
    [
        (WhatIf(done=["1.9"]), "no step '1.9'"),
        (WhatIf(from_step="wave"), "no step 'wave'"),
        (WhatIf(state="holdng(caddy)"), "Did you mean 'holding'"),
    ],
)
def test_a_what_if_that_names_nothing_is_refused(ask, what_if, message):
    with pytest.raises(DomainError, match=message):
        ask("bring", what_if=what_if)


def test_the_improvement_that_helps_most_counts_silent_failures(ask):
    gains = {entry.action: entry.gain for entry in ask("bring").improvements}
    assert gains == ask.near({"pick_up": 0.95 * 0.9 * 0.75 - 0.54, "move_to": 0.72 * 0.875 - 0.54})


def test_traces_are_seeded_and_show_the_slip(assessor_for):
    assessor = assessor_for(CADDY)
    first, again, other = (assessor.assess(Question("bring", traces=40, seed=s)) for s in (1, 1, 2))
    assert first.traces == again.traces != other.traces
    slipped = next(t for t in first.traces if not t.succeeded and len(t.steps) == 4)
    assert [(step.position, step.succeeded) for step in slipped.steps] == [
        ("1", False),
        ("1.1", True),
        ("1.2", True),
        ("1.3", False),
    ]
    assert "holding(caddy)" in slipped.steps[1].remark
    assert slipped.steps[0].duration == pytest.approx(30)


def test_a_large_task_gives_up_detail_and_then_exactness(assessor_for, monkeypatch):
    assessor = assessor_for(CADDY)
    whole = assessor.assess("bring")
    monkeypatch.setattr(solving, "MAX_DETAILED_STATES", 2)
    rough = assessor.assess("bring")
    assert (rough.method, stops(rough)) == ("exact", pytest.approx(stops(whole)))
    assert "end states and the causes" in rough.notes[0]

    monkeypatch.setattr(solving, "MAX_STATES", 2)
    sampled = assessor.assess("bring")
    assert sampled.method == "sampling"
    assert sampled.success_interval[0] < whole.success_probability < sampled.success_interval[1]
    with pytest.raises(AssessmentError, match="Use the method 'auto'"):
        assessor.assess(Question("bring", method="exact"))


def test_durations_that_differ_a_thousandfold_are_both_resolved(assessor_for):
    assessor = assessor_for("""
actions:
  quick: {prior: {success: 0.6, duration: 0.1, spread: 0, fixed: true}}
  slow: {prior: {success: 1, duration: 3600, spread: 0, fixed: true}}
scripts:
  job: {steps: {fallback: [quick, slow]}}
""")
    answer = assessor.assess(Question("job", deadline=0.2))
    assert (answer.duration.q50, answer.duration.q75) == pytest.approx((0.1, 3600), rel=0.05)
    assert answer.deadline_probability == pytest.approx(0.6, abs=1e-3)


def test_the_worked_example_in_the_manual_is_right(assessor_for):
    page = (ROOT / "docs/methods/assessment.md").read_text()
    (domain,) = re.findall(r"```yaml\n(.*?)```", page, re.DOTALL)
    answer = assessor_for(domain).assess(Question("bring", deadline=40))
    assert answer.summary in " ".join(page.split())
    assert (answer.success_probability, answer.duration.mean) == pytest.approx((0.675, 39))
    assert all(f"| {risk.probability:g} |" in page for risk in answer.failures)
