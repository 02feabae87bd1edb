import numpy as np
import pytest

from stowatt.problem.peak_cap import reserves
from stowatt.problem.storage import Storage


@pytest.mark.parametrize(("max_charge_kw", "needed_kwh"), [(5.0, 0), (1.0, 2), (0.0, 4)])
def test_a_reserve_counts_only_on_the_charging_that_the_battery_is_allowed(
    max_charge_kw, needed_kwh
):
    """Two quiet hours come between the first hour and one that is 4 kW over the cap."""
    load_kw, cap_kw, max_kw = np.array([0, 0, 0, 14.0]), np.full(4, 10.0), np.full(4, max_charge_kw)
    storage = Storage(5.0, 10.0, 10.0, 1.0, 1.0)
    [kwh], _ = reserves(cap_kw, load_kw, load_kw, max_kw, np.zeros(1), 4, storage)
    assert kwh[0] == needed_kwh
