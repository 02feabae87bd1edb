"""What a reader must be told before trusting a projection."""

from stowatt.battery.presets import BATTERY_PRESETS
from stowatt.site import Site

_NEARLY_A_YEAR_DAYS = 350


def span_notes(days: float) -> list[str]:
    """A warning if `days` are too few to stand for a year."""
    span = "one day" if round(days) <= 1 else f"{days:.0f} days"
    note = f"Less than a year of data: yearly figures are scaled up from {span}, and miss seasons."
    return [note] * (days < _NEARLY_A_YEAR_DAYS)


def default_price_notes(site: Site, *, assumed: bool = False) -> list[str]:
    """A warning if the battery's price is `assumed`, or is its preset's."""
    battery = site.require_battery()
    listed = BATTERY_PRESETS[battery.preset].prices if battery.preset else {}
    if not (assumed or battery.price_per_kwh == listed.get("price_per_kwh", -1)):
        return []
    is_installed = site.economics.installation_cost or battery.bop_price_per_kw
    left_out = "delivery, permits and taxes"
    if not is_installed:
        left_out = f"installation, grid connection, {left_out}"
    return [
        f"The battery's price is a default, not a quote. It leaves out {left_out}, "
        "so a real system will cost more."
    ]
