"""A sizing as tables, as a page and as exported rows."""

import numpy as np
from markupsafe import Markup

from stowatt.economics.appraisal import Appraisal
from stowatt.sizing import Candidate, Sizing
from stowatt_cli.output import figure
from stowatt_cli.report.charts import BLUE, GREEN, GREY, RED, Trace, plot, round_ticks
from stowatt_cli.report.page import Page, Section, Table, percent


def tables(sizing: Sizing) -> dict[str, Table]:
    found = {}
    if sizing.economics:
        found["Economics"] = _economics_table(sizing, sizing.economics)
    if sizing.sensitivity:
        found["Sensitivity"] = Table(
            ["if", "were", "best kWh", "best kW", f"NPV, {sizing.currency}"],
            [
                [
                    case.parameter,
                    f"{case.value:,g}",
                    *_size_cells(case.capacity_kwh, case.power_kw),
                    figure(case.npv, 0),
                ]
                for case in sizing.sensitivity
            ],
        )
    return found


def page(sizing: Sizing) -> Page:
    headlines = []
    if sizing.economics:
        headlines = [
            ("Capacity", f"{sizing.capacity_kwh:,g} kWh"),
            ("Power", f"{sizing.power_kw:,g} kW"),
            ("Net present value", f"{figure(sizing.economics.npv, 0)} {sizing.currency}"),
            ("Payback, years", figure(sizing.economics.payback_years, 1)),
        ]
    return Page(
        title=f"Battery size for {sizing.site}",
        summary=f"{sizing.verdict} Method: {sizing.method}.",
        headlines=headlines,
        sections=[
            Section("Cost against size", charts=[_cost_chart(sizing)]),
            *(Section(title, table=table) for title, table in tables(sizing).items()),
            Section("Assumptions and notes", remarks=[*sizing.assumptions, *sizing.notes]),
        ],
    )


def _size_cells(capacity_kwh: float, power_kw: float) -> list[str]:
    return [f"{capacity_kwh:,g}", f"{power_kw:,g}"] if capacity_kwh else ["none", "-"]


def _economics_table(sizing: Sizing, economics: Appraisal) -> Table:
    rows = {
        "capacity, kWh": f"{sizing.capacity_kwh:,g}",
        "power, kW": f"{sizing.power_kw:,g}",
        "capital cost": figure(economics.capital_cost, 0),
        "investment after grants": figure(economics.investment, 0),
        "bill saving a year": figure(economics.yearly_bill_saving, 0),
        "life, years": figure(economics.expected_life_years, 1),
        "payback, years": figure(economics.payback_years, 1),
        "discounted payback, years": figure(economics.discounted_payback_years, 1),
        "internal rate of return": percent(economics.irr),
        "net present value": figure(economics.npv, 0),
        "break-even price per kWh": figure(economics.break_even_price_per_kwh, 0),
    }
    if cost := economics.life_cycle_cost:
        for name, value in cost:
            rows[f"life-cycle cost: {name.replace('_', ' ')}"] = figure(value, 0)
    return Table(["", sizing.currency], list(rows.items()))


def _best(sizing: Sizing) -> Candidate | None:
    chosen = (sizing.capacity_kwh, sizing.power_kw)
    return next((c for c in sizing.candidates if (c.capacity_kwh, c.power_kw) == chosen), None)


def _cost_chart(sizing: Sizing) -> Markup:
    best = _best(sizing)
    guide = best or max(sizing.candidates, key=lambda one: one.npv)
    # Far larger sizes cost so much more that they would flatten the part that matters.
    widest_kwh = 3.05 * best.capacity_kwh if best else np.inf
    kwh, kw, cost = np.array(
        [
            (one.capacity_kwh, one.power_kw, one.life_cycle_cost)
            for one in sizing.candidates
            if one.capacity_kwh <= widest_kwh
        ]
    ).T
    hours, baseline = guide.capacity_kwh / guide.power_kw, sizing.cost_without_battery
    alike = np.isclose(kwh / kw, hours, rtol=0.02)
    ticks = round_ticks(0, kwh.max(), most=8)
    traces = [
        Trace("no battery", np.array([0, max(ticks)]), np.full(2, baseline), RED),
        Trace(
            f"{hours:.2g}-hour battery",
            np.append(0, kwh[alike]),
            np.append(baseline, cost[alike]),
            BLUE,
        ),
        Trace("every size tried", kwh, cost, GREY, "dots"),
    ]
    if best:
        point = np.array([[best.capacity_kwh], [best.life_cycle_cost]])
        traces.append(Trace("chosen", point[0], point[1], GREEN, "ring"))
    ticks = {value: f"{label} kWh" for value, label in ticks.items()}
    return plot(f"Life-cycle cost, {sizing.currency}", traces, ticks, height=380)
