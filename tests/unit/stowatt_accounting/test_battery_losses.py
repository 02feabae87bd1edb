"""A battery's own use is in the ledger's bill once, and never in its baseline."""

import numpy as np
import pytest

from stowatt.base.timeline import Timeline, to_datetime
from stowatt.costs import NO_CARRY
from stowatt_accounting.day import cost_day
from stowatt_runtime.events import SiteRecord
from stowatt_runtime.store.history import Settled
from stowatt_runtime.store.sites import SiteState
from tests.builders import MONDAY, at, make_site


@pytest.mark.parametrize(("includes_battery", "load_kw"), [(True, [2.1, 2.3]), (False, [2, 2])])
def test_standby_and_running_loss(includes_battery, load_kw):
    site = make_site(
        battery={"standby_kw": 0.1, "running_loss_kw": 0.2},
        tariff={"import_price": 1},
        meter={"includes_battery": includes_battery, "interval_minutes": 60},
    )
    state = SiteState(SiteRecord.after(None, "acme", site, to_datetime(at(MONDAY))), site, {})
    powers_kw = np.array(load_kw, float), np.array([0.0, -1.0])
    day = Settled.of(Timeline(at(MONDAY), 60, 2), *powers_kw, np.full(2, 0.5), np.zeros(2))
    figures = cost_day(state, day, {}, NO_CARRY)
    assert (figures["baseline_cost"], figures["baseline_peak_kw"]) == (4, 2)
    assert (figures["total_cost"], figures["imported_kwh"]) == pytest.approx((3.4, 3.4))
