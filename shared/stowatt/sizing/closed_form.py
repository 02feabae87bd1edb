"""The saving under time-of-use prices without a simulation: Carpinelli (2014), section 3."""

from collections.abc import Iterator

import numpy as np

from stowatt.ageing import Ageing
from stowatt.base.errors import InputError
from stowatt.base.timeline import Floats, Ints
from stowatt.battery import Battery
from stowatt.costs import Carry, account
from stowatt.economics.appraisal import Appraisal, appraise
from stowatt.economics.life_cycle import growth
from stowatt.economics.totals import Totals
from stowatt.site import Site
from stowatt.tariffs import Rates


class ClosedForm:
    """One cycle a day, from the cheapest period to the dearest.

    The paper uses one typical day for each season; here every day of the load is its own.
    """

    def __init__(self, rates: Rates, load_kw: Floats) -> None:
        prices = rates.import_per_kwh
        firsts = np.array([day.start for _, day in rates.timeline.days(rates.zone)])
        self._high, self._low = (edge.reduceat(prices, firsts) for edge in (np.maximum, np.minimum))
        if rates.tariff.markets or (self._high == self._low).all():
            raise InputError("the closed form needs a time-of-use tariff; use the search instead")
        self._hours = rates.timeline.hours
        day = np.repeat(np.arange(len(firsts)), np.diff(firsts, append=len(prices)))
        known = ~np.isnan(load_kw)
        on_peak, off_peak = known & (prices == self._high[day]), known & (prices == self._low[day])
        self._on_peak = day[on_peak], load_kw[on_peak]
        self._off_peak = day[off_peak], load_kw[off_peak]
        self._idle = Totals.of(*account(None, rates, load_kw, 0 * load_kw), rates, load_kw)

    def appraise(self, site: Site) -> Appraisal:
        battery, terms = site.require_battery(), site.economics
        # Equations 11 and 12, for one stored kWh. A day that would lose money is sat out.
        margin = self._high * battery.discharge_efficiency - self._low / battery.charge_efficiency
        years = (terms.years or 1) if terms.load_growth_rate else 1
        stored_kwh = np.array(
            [
                self._daily_kwh(battery, site.grid.import_limit_kw, scale) * (margin > 0)
                for scale in growth(terms.load_growth_rate, years)
            ]
        )
        delivered_kwh = float(stored_kwh.mean(axis=0).sum()) * battery.discharge_efficiency
        ageing = None
        if cycle_life := battery.ageing_model.cycle_life(battery):  # Equation 4.
            used = delivered_kwh / battery.delivered_per_cycle_kwh / cycle_life
            ageing = Ageing(model=battery.ageing.name, life_used=used, hours=self._idle.days * 24)
        changes = {"wear_cost": delivered_kwh * battery.wear_per_kwh, "carry": Carry(ageing=ageing)}
        totals = [
            self._idle.model_copy(update={**changes, "bill_saving": saving})
            for saving in (stored_kwh @ margin).tolist()
        ]
        return appraise(site, totals[0], np.array([year.yearly_bill_saving for year in totals]))

    def _daily_kwh(self, battery: Battery, contract_kw: float | None, scale: float) -> Floats:
        """Equation 20: the least of what fits, what the load takes and what the contract allows."""

        def by_day(day: Ints, room_kw: Floats, rated_kw: float) -> Floats:
            kw = np.clip(room_kw, 0, rated_kw)
            return np.bincount(day, kw * self._hours, len(self._high)).astype(np.float64)

        (on_day, on_kw), (off_day, off_kw) = self._on_peak, self._off_peak
        limit_kw = np.inf if contract_kw is None else contract_kw
        out_kwh = by_day(on_day, on_kw * scale, battery.discharge_kw) / battery.discharge_efficiency
        in_kwh = (
            by_day(off_day, limit_kw - off_kw * scale, battery.charge_kw)
            * battery.charge_efficiency
        )
        usable_kwh = battery.capacity_kwh * (battery.max_soc - battery.floor_soc)
        return np.minimum(usable_kwh, np.minimum(out_kwh, in_kwh))


def variants(site: Site) -> Iterator[tuple[str, float, Site]]:
    """The sweeps of section 4, one assumption at a time. Prices go from a third to five thirds."""
    battery = site.require_battery()
    for name, values in (
        ("price_per_kwh", [(battery.price_per_kwh or 0) * thirds / 3 for thirds in range(1, 6)]),
        ("charge_efficiency", (0.93, 0.95, 0.98)),
        ("discharge_efficiency", (0.96, 0.98)),
    ):
        for value in values:
            changed = battery.model_copy(update={name: value})
            yield name, value, site.model_copy(update={"battery": changed})
    for name, values in (
        ("load_growth_rate", (0.01, 0.03, 0.05)),
        ("escalation_rate", (0.03, 0.05, 0.07)),
        ("discount_rate", (0.03, 0.05, 0.07)),
    ):
        for value in values:
            terms = site.economics.model_copy(update={name: value})
            yield name, value, site.model_copy(update={"economics": terms})
