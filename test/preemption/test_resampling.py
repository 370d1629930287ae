"""Tests resampling, and that a classifier sees the same features live as in training."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from exec_monitor.preemption.features import EXTRACTORS
from exec_monitor.preemption.resampling import ResampledSignal, ResamplingGrid
from exec_monitor.preemption.signals import WRENCH
from fixtures.pressing import CONTACT, pressing

GRID = ResamplingGrid(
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
def test_any_rate_gives_the_same_values_and_contact(rate):
    resampled = ResampledSignal(GRID).extend(*signal(rate))
    assert resampled.times[resampled.contact] == pytest.approx(CONTACT + 0.1, abs=0.05)
    assert resampled.values[50:].mean(axis=0) == pytest.approx([6, 0, 10, 0, 0.5, 0], abs=0.15)
    assert resampled.is_valid.all()


def test_an_offset_changes_nothing():
    times, values = signal(500)
    plain, shifted = (ResampledSignal(GRID).extend(times, values + offset) for offset in (0, 40))
    assert shifted.contact == plain.contact
    assert shifted.values == pytest.approx(plain.values)


def test_a_spike_is_no_contact():
    times, values = np.arange(100) / 50, np.zeros((100, 6))
    values[30:32] = 100
    assert ResampledSignal(GRID).extend(times, values).contact is None


@pytest.mark.parametrize("kind", EXTRACTORS)
@given(st.integers(0, 99), st.lists(st.integers(0, 800), max_size=12))
def test_what_is_seen_live_is_what_was_seen_in_training(kind, seed, cuts):
    """So nothing depends on later samples, or on how they came."""
    times, values = signal(100, 8.0, seed, is_uneven=True)
    values[np.random.default_rng(seed).integers(0, 800, 20), 2] = np.nan
    extractor, whole, live = (
        EXTRACTORS[kind],
        ResampledSignal(GRID).extend(times, values),
        ResampledSignal(GRID),
    )
    steps, features = [], []
    for part in np.split(np.arange(800), sorted(cuts)):
        known, not_before = len(live), extractor.next_time(live)
        if len(due := extractor.steps(live.extend(times[part], values[part]), known)):
            assert times[part].max() >= not_before
            steps += due.tolist()
            features.append(extractor.features(live, due))
    assert steps == extractor.steps(whole).tolist() != []
    assert np.array_equal(np.vstack(features), extractor.features(whole, extractor.steps(whole)))


def test_a_gap_is_never_classified():
    times, values = signal(100, 4.0)
    values[100:200] = np.nan
    resampled = ResampledSignal(GRID).extend(times, values)
    classified = EXTRACTORS["light"].steps(resampled) * GRID.period
    assert not ((classified > 1) & (classified < 1.98)).any()
    assert classified.min() < 1 < 3 < classified.max()


def test_an_attempt_that_touches_nothing_is_classified_in_the_end():
    resampled = ResampledSignal(GRID).extend(np.arange(200) / 50, np.zeros((200, 6)))
    assert EXTRACTORS["light"].steps(resampled)[0] == GRID.latest_contact
    assert not len(EXTRACTORS["network"].steps(resampled))


def test_a_leap_of_the_stamps_takes_no_more_memory_than_the_horizon():
    assert (
        len(ResampledSignal(GRID).extend(np.array([0, 1, 1e18]), np.zeros((3, 6)))) == GRID.horizon
    )
