"""A backtest as a table, as a page and as exported rows."""

from collections.abc import Callable
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
from markupsafe import Markup

from stowatt.backtest.comparison import Backtest, Comparison, StrategyResult
from stowatt.backtest.loop import Run
from stowatt.base.timeline import DAY, Floats
from stowatt.economics.appraisal import appraise
from stowatt.economics.caveats import default_price_notes, span_notes
from stowatt.economics.totals import Totals
from stowatt.sizing.assumptions import with_terms
from stowatt.tariffs import bill
from stowatt_cli.inputs import Inputs
from stowatt_cli.output import figure
from stowatt_cli.report import basis, investment
from stowatt_cli.report.charts import AMBER, BLUE, GREEN, GREY, PALETTE, RED, Trace, bars, plot
from stowatt_cli.report.page import Page, Section, Table, percent

_MONEY_ROWS = {
    "bill without a battery": "baseline_cost",
    "energy cost": "energy_cost",
    "demand cost": "demand_cost",
    "fixed cost": "fixed_cost",
    "bill": "bill",
    "wear cost": "wear_cost",
    "total cost": "total_cost",
    "saving": "saving",
}
_ROWS: dict[str, Callable[[StrategyResult], str]] = {
    "share of the best case": lambda result: percent(result.share_of_perfect),
    "full cycles": lambda result: figure(result.cycles, 1),
    "battery life, years": lambda result: figure(result.life_years, 1),
    "payback, years": lambda result: figure(result.payback_years, 1),
    "customer's peak, kW": lambda result: figure(result.peak_kw, 1),
    "change in that peak, kW": lambda result: figure(result.peak_change_kw, 1),
    "change in system peak hours, kW": lambda result: figure(result.system_peak_change_kw),
    "final charge": lambda result: percent(result.final_soc),
    "energy still stored, kWh": lambda result: figure(result.stored_kwh, 1),
}
_EXPLANATION = (
    "The saving is the bill without a battery, less the bill with it, less the battery's wear. "
    "The best case is what could be saved if the load and prices were known in advance."
)
_PERFECT = "These figures assume that the load is known in advance. A real battery will save less."


def summary(comparison: Comparison, zone: ZoneInfo) -> str:
    start, end = (
        f"{t.astimezone(zone):%Y-%m-%d %H:%M}" for t in (comparison.start, comparison.end)
    )
    seen = "perfect foresight" if comparison.foresight == "perfect" else "forecasts"
    return f"{start} to {end} ({zone}), in {comparison.minutes}-minute steps, planned on {seen}."


def table(comparison: Comparison) -> Table:
    results = comparison.strategies
    digits = 2 if abs(results[0].baseline_cost) < 1e6 else 0
    money = [
        [label, *(figure(getattr(result, name), digits) for result in results)]
        for label, name in _MONEY_ROWS.items()
    ]
    return Table(
        [comparison.currency, *(result.name for result in results)],
        money + [[label, *map(cell, results)] for label, cell in _ROWS.items()],
    )


def page(backtest: Backtest, inputs: Inputs) -> Page:
    comparison, site = backtest.comparison, inputs.site
    currency, battery = comparison.currency, site.require_battery()
    results = zip(comparison.strategies, backtest.runs, strict=True)
    best, best_run = max(results, key=lambda pair: pair[0].saving)
    site, assumptions = with_terms(best_run.site)
    totals = Totals.of(best_run, best_run.carry, best_run.rates, best_run.load_kw)
    economics, week = appraise(site, totals), _peak_week(best_run)
    prices = best_run.rates.import_per_kwh[week]
    price = Trace("price", _edges(best_run, week), prices, AMBER, "steps")
    warnings = [
        *span_notes(totals.days),
        *default_price_notes(site),
        *[_PERFECT] * (comparison.foresight == "perfect"),
        *site.tariff.warnings,
        *comparison.notes,
    ]
    return Page(
        title=f"What a battery would have saved at {comparison.site}",
        summary=f"A battery of {battery.capacity_kwh:,g} kWh and {battery.power_kw:,g} kW would "
        f"have saved {figure(best.saving, 0)} {currency} after its wear, from "
        f"{basis.dates(inputs)}, under the {best.name} strategy.",
        warnings=list(dict.fromkeys(warnings)),
        headlines=[
            ("Saving after wear", f"{figure(best.saving, 0)} {currency}"),
            ("Share of the best case", percent(best.share_of_perfect)),
            ("Change in your peak", f"{best.peak_change_kw:+z,.1f} kW"),
            ("Pays for itself in", investment.years(economics.payback_years)),
        ],
        sections=[
            Section("Results for these dates", _EXPLANATION, table(comparison)),
            basis.section(site, inputs, comparison.foresight, assumptions),
            Section("The bill", charts=[*_cost_charts(backtest), _monthly_chart(backtest)]),
            Section(
                "The investment",
                f"If every year is like these dates, under the {best.name} strategy.",
                investment.table({currency: economics}),
            ),
            *investment.sections(economics, site.economics),
            Section(
                "The week of the highest load",
                "The charts below show these days.",
                charts=[
                    plot(
                        f"Price of electricity, {currency}/kWh",
                        [price],
                        _days(best_run, week),
                        height=170,
                    )
                ],
            ),
            *(
                Section(
                    f"That week under {run.site.strategy.name}", charts=_dispatch_charts(run, week)
                )
                for run in backtest.runs
            ),
        ],
    )


def _cost_charts(backtest: Backtest) -> list[Markup]:
    runs, currency = backtest.runs, backtest.comparison.currency
    names = [run.site.strategy.name for run in runs]
    baseline = bill(runs[0].rates, runs[0].load_kw, runs[0].before.baseline)
    costs = {
        part: (colour, np.array([getattr(one, f"{part}_cost", 0) for one in (baseline, *runs)]))
        for part, colour in (("energy", BLUE), ("demand", AMBER), ("fixed", GREY), ("wear", RED))
    }
    savings = {part: (colour, cost[0] - cost[1:]) for part, (colour, cost) in costs.items()}
    return [
        bars(f"Total cost, {currency}", ["no battery", *names], costs),
        bars(f"Where the saving comes from, {currency}", names, savings),
    ]


def _monthly_chart(backtest: Backtest) -> Markup:
    def by_month(run: Run, grid_kw: Floats) -> Floats:
        months = bill(run.rates, grid_kw, run.before.actual).months
        return np.array([month.total_cost for month in months])

    first = backtest.runs[0]
    months = [f"{month.first_day:%b %Y}" for month in first.rates.months]
    if len(months) < 3:
        return Markup()
    x, baseline = np.arange(1.0, len(months) + 1), by_month(first, first.load_kw)
    traces = [
        Trace(run.site.strategy.name, x, baseline - by_month(run, run.grid_kw), colour)
        for run, colour in zip(backtest.runs, PALETTE * len(backtest.runs), strict=False)
    ]
    ticks = dict(list(zip(x.tolist(), months, strict=True))[:: len(months) // 14 + 1])
    title = f"Bill saving by month, before wear, {backtest.comparison.currency}"
    return plot(title, traces, ticks, include=[0])


def _dispatch_charts(run: Run, week: slice) -> list[Markup]:
    edges, days = _edges(run, week), _days(run, week)
    flows = [
        Trace("load", edges, run.load_kw[week], GREY, "area"),
        Trace("battery (above zero it charges)", edges, run.battery_kw[week], GREEN, "area"),
        Trace("grid", edges, run.grid_kw[week], BLUE, "steps"),
    ]
    soc = np.append(run.site.require_battery().initial_soc, run.soc)[week.start : week.stop + 1]
    charge = Trace("charge", edges, soc * 100, GREEN)
    return [
        plot("Power, kW", flows, days, height=280, include=[0]),
        plot("Charge, %", [charge], days, height=130, include=[0, 100]),
    ]


def _peak_week(run: Run) -> slice:
    timeline = run.rates.timeline
    length = min(7 * DAY // timeline.seconds, timeline.count)
    first = min(max(int(np.nanargmax(run.load_kw)) - length // 2, 0), timeline.count - length)
    return slice(first, first + length)


def _edges(run: Run, span: slice) -> Floats:
    part = run.rates.timeline.part(span)
    return np.append(part.starts, part.end).astype(np.float64)


def _days(run: Run, span: slice) -> dict[float, str]:
    """A tick at each local midnight, or every sixth hour if there are under three days."""
    part = run.rates.timeline.part(span)
    every, label = (
        (DAY, "%a %d %b") if part.end - part.start >= 3 * DAY else (DAY // 4, "%d %b %H:%M")
    )
    marked = part.starts[part.local_seconds(run.site.zone) % every < part.seconds].tolist()
    return {time: datetime.fromtimestamp(time, run.site.zone).strftime(label) for time in marked}
