import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from exec_monitor.preemption.inputs import VIEWS
from exec_monitor.preemption.resampling import Grid, ResampledSignal
from exec_monitor.preemption.signals import WRENCH
from fixtures.pressing import CONTACT, pressing

GRID = Grid(
    channels=WRENCH,
    period=0.02,
    max_gap=0.25,
    rest_steps=10,
    contact_levels=(1.0,) * 6,
    contact_steps=3,
    latest_contact=100,
    stride=2,
    horizon=500,
)


def signal(rate, seconds=2.0, seed=0, is_uneven=False):
    random = np.random.default_rng(seed)
    times = np.arange(round(seconds * rate)) / rate
    if is_uneven:
        times = np.sort(random.choice(times, len(times)))
        times -= times[0]
    return times, pressing(times, True, random)


@pytest.mark.parametrize("rate", [20, 50, 83.3, 500, 1000])
def test_any_rate_gives_the_same_trace_and_contact(rate):
    trace = ResampledSignal(GRID).extend(*signal(rate))
    assert trace.times[trace.contact] == pytest.approx(CONTACT + 0.1, abs=0.05)
    assert trace.values[50:].mean(axis=0) == pytest.approx([6, 0, 10, 0, 0.5, 0], abs=0.15)
    assert trace.is_fresh.all()


def test_an_offset_changes_nothing():
    times, values = signal(500)
    plain, shifted = (ResampledSignal(GRID).extend(times, values + offset) for offset in (0, 40))
    assert shifted.contact == plain.contact
    assert shifted.values == pytest.approx(plain.values)


def test_a_spike_is_no_contact():
    times, values = np.arange(100) / 50, np.zeros((100, 6))
    values[30:32] = 100
    assert ResampledSignal(GRID).extend(times, values).contact is None


@pytest.mark.parametrize("kind", VIEWS)
@given(st.integers(0, 99), st.lists(st.integers(0, 800), max_size=12))
def test_what_is_seen_live_is_what_was_seen_in_training(kind, seed, cuts):
    """So nothing depends on later samples, or on how they came."""
    times, values = signal(100, 8.0, seed, is_uneven=True)
    values[np.random.default_rng(seed).integers(0, 800, 20), 2] = np.nan
    view, whole, live = (
        VIEWS[kind],
        ResampledSignal(GRID).extend(times, values),
        ResampledSignal(GRID),
    )
    steps, inputs = [], []
    for part in np.split(np.arange(800), sorted(cuts)):
        known, not_before = len(live), view.due(live)
        if len(due := view.steps(live.extend(times[part], values[part]), known)):
            assert times[part].max() >= not_before
            steps += due.tolist()
            inputs.append(view.inputs(live, due))
    assert steps == view.steps(whole).tolist() != []
    assert np.array_equal(np.vstack(inputs), view.inputs(whole, view.steps(whole)))


def test_a_gap_is_never_judged():
    times, values = signal(100, 4.0)
    values[100:200] = np.nan
    trace = ResampledSignal(GRID).extend(times, values)
    judged = VIEWS["light"].steps(trace) * GRID.period
    assert not ((judged > 1) & (judged < 1.98)).any()
    assert judged.min() < 1 < 3 < judged.max()


def test_an_attempt_that_touches_nothing_is_judged_in_the_end():
    trace = ResampledSignal(GRID).extend(np.arange(200) / 50, np.zeros((200, 6)))
    assert VIEWS["light"].steps(trace)[0] == GRID.latest_contact
    assert not len(VIEWS["network"].steps(trace))


def test_a_leap_of_the_stamps_takes_no_more_memory_than_the_horizon():
    assert (
        len(ResampledSignal(GRID).extend(np.array([0, 1, 1e18]), np.zeros((3, 6)))) == GRID.horizon
    )
