"""True and false are not 1 and 0, in anything that a program sends."""

import json

import pytest
from pydantic import ValidationError

from stowatt.base.errors import describe
from stowatt.battery import Battery
from stowatt.groups import Group
from stowatt.site import Site
from stowatt.tariffs import Tariff
from stowatt_gateway.routes.commands import Override
from stowatt_gateway.routes.plans import PostedForecast
from stowatt_runtime.events.edge import DeviceReport
from stowatt_runtime.events.prices import PriceCurve

TIME = "2025-03-04T10:00:00Z"
SITE = {"id": "shop", "timezone": "UTC", "tariff": {"currency": "EUR", "import_price": 0.2}}
PRICE = {"start": TIME, "minutes": 60, "price_per_kwh": "?"}
BATTERY = {"capacity_kwh": 10, "power_kw": 5, "grid_charging": False}

SENT = {
    "intervals.0.price_per_kwh": (PriceCurve, {"currency": "EUR", "intervals": [PRICE]}),
    "battery_kw": (Override, {"battery_kw": "?", "minutes": 5}),
    "soc": (DeviceReport, {"tenant": "acme", "site": "shop", "time": TIME, "soc": "?"}),
    "load_kw.1": (PostedForecast, {"start": TIME, "minutes": 60, "load_kw": [None, "?"]}),
    "grid.export_limit_kw": (Site, SITE | {"grid": {"export_limit_kw": "?"}}),
    "import_limit_kw": (Group, {"id": "feeder", "import_limit_kw": "?"}),
    "power_kw": (Battery, BATTERY | {"power_kw": "?"}),
}


@pytest.mark.parametrize("place", SENT)
def test_a_boolean_is_refused_where_a_number_is_taken(place):
    model, fields = SENT[place]
    text = json.dumps(fields)
    number, as_text = (model.model_validate_json(text.replace('"?"', one)) for one in ("1", '"1"'))
    assert number == as_text
    for boolean in ("true", "false"):
        with pytest.raises(ValidationError, match="not true or false") as refusal:
            model.model_validate_json(text.replace('"?"', boolean))
        assert ".".join(map(str, refusal.value.errors()[0]["loc"])) == place
    with pytest.raises(ValidationError, match="without _ between its digits"):
        model.model_validate_json(text.replace('"?"', '"0_1"'))


@pytest.mark.parametrize(
    ("place", "fields"),
    [
        ("import_price", {"import_price": True}),
        ("fixed_charge", {"fixed_charge": True}),
        ("periods.0.when.0.months", {"periods": [{"name": "peak", "when": {"months": True}}]}),
    ],
)
def test_a_boolean_in_a_tariffs_short_form_is_the_only_cause_given(place, fields):
    with pytest.raises(ValidationError) as refusal:
        Tariff.model_validate(SITE["tariff"] | fields)
    assert describe(refusal.value) == f"{place}: should be a number, not true or false"
