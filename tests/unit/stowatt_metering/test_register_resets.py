"""A register that falls: once, as at a reset, or again and again. The loads are synthetic."""

from itertools import pairwise

import numpy as np
import pytest

from tests.unit.stowatt_metering.test_metering import reading, registers
from tests.unit.stowatt_metering.test_metering_corrections import counts, store_all


def reset_at_random(rng):
    """Six hours of readings, whose count starts again somewhere in the middle."""
    step = rng.choice([1, 2, 5, 15])
    minutes = np.arange(0, 360, step) + rng.choice([0, 0.4])
    counts = np.cumsum(rng.uniform(20, 100, len(minutes)) * step / 60)
    low = rng.integers(len(minutes) // 4, len(minutes) // 2)
    counts[low:] -= counts[low] * rng.uniform(0.998, 1)
    counts[:low] += rng.choice([0, 5000])
    return registers(*zip(minutes.tolist(), counts.round(3).tolist(), strict=True)), low


@pytest.mark.parametrize("seed", range(60))
def test_a_reset_settles_alike_however_its_readings_are_batched(seed):
    rng = np.random.default_rng(seed)
    readings, low = reset_at_random(rng)
    cuts = sorted({0, low + rng.integers(-1, 2), *rng.integers(1, len(readings), 4), len(readings)})
    batches = [readings[first:end] for first, end in pairwise(cuts)]
    whole = store_all([readings])[0]
    assert 1 <= whole.estimated.sum() <= 2
    for arrivals in (batches, batches[::-1], [batches[n] for n in rng.permutation(len(batches))]):
        found = store_all(arrivals)[0]
        np.testing.assert_allclose(found.load_kw, whole.load_kw, atol=1e-4)
        assert found.estimated.tolist() == whole.estimated.tolist()


def interval_energy(shape):
    """A day and a quarter of quarter-hours, in kWh."""
    quarters, rng = np.arange(120), np.random.default_rng(1)
    shapes = {
        "noisy": rng.uniform(6, 14, 120),
        "smooth": 10 - 5 * np.cos(quarters * np.pi / 48),
        "nearly flat": rng.normal(10, 0.1, 120),
        "solar": np.maximum(5 + 9 * np.cos(quarters * np.pi / 48), 0),
    }
    return shapes[shape].round(3).tolist()


@pytest.mark.parametrize("shape", ["noisy", "smooth", "nearly flat", "solar"])
@pytest.mark.parametrize("at_once", [120, 7, 1])
def test_interval_energy_sent_as_a_register_is_not_settled_until_it_is_sent_as_such(shape, at_once):
    energy_kwh = interval_energy(shape)
    wrong = counts(*energy_kwh)
    batches = [wrong[first : first + at_once] for first in range(0, len(wrong), at_once)]
    days, update = store_all(batches)
    assert np.isnan(days.load_kw).all()
    assert update.fell_on

    right = [reading(15 * n, energy_kwh=kwh, minutes=15) for n, kwh in enumerate(energy_kwh)]
    days, update = store_all([*batches, right])
    np.testing.assert_allclose(days.load_kw[:120] / 4, energy_kwh, atol=1e-4)
    assert not days.estimated.any()
    assert (update.has_fallen, update.fell_on) == (True, None)


def true_register(changes):
    return counts(*(changes.get(n, 5000 + n) for n in range(97)))


def test_a_true_register_with_many_glitches_is_flagged_but_keeps_its_energy():
    glitchy = true_register({10: 7, 30: 9e4, 50: 4000})
    days, update = store_all([glitchy])
    np.testing.assert_allclose(days.load_kw[:96], 4)
    assert days.estimated[:96].all()
    assert update.fell_on

    days, update = store_all([glitchy, true_register({})])
    assert not days.estimated.any()
    assert not update.fell_on
    assert store_all([glitchy, registers((2000, 5200))])[1].fell_on
    assert not store_all([glitchy, registers((3000, 5300))])[1].fell_on


@pytest.mark.parametrize(
    "changes", [dict.fromkeys(range(5, 90, 5), 0), {n: 4998.99 + n for n in range(5, 90, 5)}]
)
def test_zeros_and_jitter_are_not_flagged(changes):
    days, update = store_all([true_register(changes)])
    assert days.load_kw[:96].sum() / 4 == pytest.approx(96, abs=1e-2)
    assert not update.has_fallen
