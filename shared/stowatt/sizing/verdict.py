"""Put the answer of a sizing into words."""

from collections.abc import Iterator, Sequence

from stowatt.economics.appraisal import Appraisal
from stowatt.site import Site
from stowatt.sizing.model import Candidate
from stowatt.sizing.search import Size
from stowatt.tariffs import Rates


def verdict(
    site: Site, best: Size, economics: Appraisal | None, candidates: Sequence[Candidate]
) -> str:
    currency = site.tariff.currency
    if economics and economics.npv is not None:
        name = f"A battery of {best.capacity_kwh:,g} kWh and {best.power_kw:,g} kW"
        outcome = "pays: it gains" if economics.npv > 0 else "does not pay: it loses"
        amount = f"{abs(economics.npv):,.0f} {currency}"
        return f"{name} {outcome} {amount} over {economics.years:g} years, in today's money."
    price = max(candidate.break_even_price_per_kwh or 0 for candidate in candidates)
    actual = site.require_battery().price_per_kwh or 0
    if not 0 < price < actual:
        return "No battery pays here."
    return (
        f"No battery pays here at {actual:,.0f} {currency}/kWh. "
        f"One would pay below {price:,.0f} {currency}/kWh."
    )


def closed_form_notes(site: Site, rates: Rates) -> Iterator[str]:
    battery = site.require_battery()
    yield "The closed form knows the load in advance, and its savings do not fade."
    if rates.demand:
        yield "The closed form does not see demand charges; the search does."
    has_losses = battery.standby_kw or battery.running_loss_kw
    if site.pv or battery.has_coupled_limits or has_losses or not battery.grid_charging:
        yield (
            "The closed form sees no solar, standby or running loss, self-discharge, taper, "
            "cycle limit or grid_charging; the search does."
        )


def limit_notes(site: Site, best: Size, most: Size) -> Iterator[str]:
    battery = site.require_battery()
    if best.capacity_kwh >= most.capacity_kwh or best.power_kw >= most.power_kw:
        yield (
            f"The size is at the limit of {most.capacity_kwh:,g} kWh or {most.power_kw:,g} kW; "
            "a larger battery may pay more."
        )
    if best.capacity_kwh and not battery.pcs_price_per_kw + battery.bop_price_per_kw:
        yield "Power costs nothing here, because the battery has no pcs_price_per_kw."
