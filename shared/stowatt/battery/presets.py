"""Published battery parameters. A preset supplies every field that the site leaves out."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import sqrt
from typing import Any


@dataclass(frozen=True)
class BatteryPreset:
    source: str
    ratings: Mapping[str, Any]
    prices: Mapping[str, Any]
    """Taken as a set or not at all, so that two currencies are never mixed."""


def _ratings(round_trip: float, full_cycles: Mapping[float, float]) -> dict[str, Any]:
    """From equivalent full cycles by depth. The range is the deepest cycle that is listed."""
    margin = round((1 - max(full_cycles)) / 2, 6)
    return {
        "charge_efficiency": sqrt(round_trip),
        "discharge_efficiency": sqrt(round_trip),
        "min_soc": margin,
        "max_soc": 1 - margin,
        "cycle_life_by_depth": {depth: full / depth for depth, full in full_cycles.items()},
    }


def _euros(storage_per_kwh: float, pcs_per_kw: float, bop_per_kw: float) -> dict[str, Any]:
    return {
        "currency": "EUR",
        "price_per_kwh": storage_per_kwh,
        "pcs_price_per_kw": pcs_per_kw,
        "bop_price_per_kw": bop_per_kw,
    }


_TELARETTI = "Telaretti, Ippolito and Dusonchet, Energies 9:12 (2016), Tables 1 and 2"

# Table 1 gives lead-acid 540 full cycles at 80%, but Table 2 and the paper's own results need
# 880. The curve keeps Table 1's shape at Table 2's height.
_LEAD_ACID_CYCLES = {
    depth: full * 880 / 540 for depth, full in {0.2: 660, 0.4: 590, 0.6: 570, 0.8: 540}.items()
}

BATTERY_PRESETS: Mapping[str, BatteryPreset] = {
    "lead-acid": BatteryPreset(_TELARETTI, _ratings(0.82, _LEAD_ACID_CYCLES), _euros(171, 172, 70)),
    "li-ion": BatteryPreset(
        _TELARETTI,
        _ratings(0.90, {0.2: 10_000, 0.4: 4040, 0.6: 2640, 0.8: 2400}),
        _euros(844, 125, 0),
    ),
    "li-ion-2025": BatteryPreset(
        "prices for 2025 from the Danish Energy Agency's technology catalogue, as listed in "
        "PyPSA's technology-data; efficiencies and cycle life from Carpinelli et al. (2014)",
        _ratings(0.95 * 0.98, {0.8: 0.8 * 4500})
        | {"charge_efficiency": 0.95, "discharge_efficiency": 0.98},
        _euros(187, 215, 0),
    ),
    "nas": BatteryPreset(
        _TELARETTI,
        _ratings(0.81, {0.2: 8253, 0.4: 5445, 0.6: 4269, 0.8: 3592}),
        _euros(256, 171, 53),
    ),
    "nicd": BatteryPreset(
        "Ahlert and van Dinther, Wirtschaftsinformatik (2009), Table 1, average case",
        _ratings(0.65, {1.0: 7500}),
        _euros(550, 178, 0),
    ),
}
