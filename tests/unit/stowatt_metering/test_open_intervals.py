"""Readings inside an open interval are stored without settling, which must change no result."""

import numpy as np

from stowatt_metering import reading_store
from stowatt_metering.settlement_window import results, settles_nothing
from tests.unit.stowatt_metering.test_metering import reading
from tests.unit.stowatt_metering.test_metering_corrections import store_all


def stream(seed):
    """Readings every few minutes, with zeros, spikes, omitted exports, repeats and stragglers."""
    random, count, found = np.random.default_rng(seed), 50.0 * (seed % 3), []
    for minute in np.cumsum(random.integers(1, 8, 30)).tolist():
        count += random.uniform(0, 2)
        luck = random.uniform()
        minute = max(minute - 20 * (0.9 < luck < 0.95), 0)
        if seed % 4 == 0:
            found.append(reading(minute, power_kw=random.uniform(0, 9)))
            continue
        import_kwh = 0 if luck < 0.03 else count + 900 * (luck > 0.98)
        export_kwh = None if seed % 4 == 1 and minute < 40 + seed else 7 + minute / 100
        found.append(reading(minute, import_kwh=import_kwh, export_kwh=export_kwh))
    return [[one] for one in found]


def test_results_are_those_of_settling_every_reading(monkeypatch):
    spared = []

    def noted(stored, new, seconds):
        verdict = settles_nothing(stored, new, seconds)
        spared.append(verdict and bool(new.span))
        return verdict

    def results_with(judge, steps):
        monkeypatch.setattr(reading_store, "settles_nothing", judge)
        return [results(store_all(steps[:count])[0]) for count in range(2, len(steps), 3)]

    for steps in map(stream, range(12)):
        always_settled = results_with(lambda *_: False, steps)
        np.testing.assert_array_equal(results_with(noted, steps), always_settled)
    assert sum(spared) > 100
