import pytest

from stowatt import Site
from stowatt_gateway.edge.session import settings_for_agent
from tests.builders import make_site


@pytest.mark.parametrize("window", [None, 30, 60])
def test_an_agent_gets_all_that_control_depends_on_and_no_prices(window):
    site = make_site(
        timezone="Asia/Kolkata",
        battery={"max_charge_kw": 3, "grid_charging": False, "max_cycles_per_day": 1},
        pv={"curtailable": True, "shared_inverter_kw": 8},
        grid={"export_limit_kw": 0},
        tariff={"demand_charges": [{"rate_per_kw": 7, "window_minutes": window}]},
        device={"name": "sunspec", "host": "192.168.1.20"},
        control="edge",
        safe_mode="release",
        group="street",
        meter={"source": "device"},
    )
    received = Site.model_validate(settings_for_agent(site))
    assert received.model_dump(exclude={"tariff"}) == site.model_dump(exclude={"tariff"})
    assert received.demand_window_minutes == (window or 15)
    assert received.tariff.markets == ()
