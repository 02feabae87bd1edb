"""An appraisal as a report shows it: the figures, the cash flow by year, and what could change."""

from collections.abc import Callable, Iterator, Mapping

import numpy as np

from stowatt.economics.appraisal import Appraisal
from stowatt.economics.projection import WhatIf
from stowatt.site.economics import Economics
from stowatt_cli.output import figure
from stowatt_cli.report.charts import BLUE, Trace, plot, round_ticks
from stowatt_cli.report.page import Section, Table, percent

_ROWS: dict[str, Callable[[Appraisal], str]] = {
    "purchase and installation": lambda one: figure(one.capital_cost, 0),
    "your investment, after grants": lambda one: figure(one.investment, 0),
    "bill saving a year, before fading": lambda one: figure(one.yearly_bill_saving, 0),
    "gain in today's money (NPV)": lambda one: figure(one.npv, 0),
    "yearly return (IRR)": lambda one: percent(one.irr),
    "payback, years": lambda one: figure(one.payback_years, 1),
    "payback with interest, years": lambda one: figure(one.discounted_payback_years, 1),
    "battery life, years": lambda one: figure(one.expected_life_years, 1),
    "break-even battery price per kWh": lambda one: figure(one.break_even_price_per_kwh, 0),
}
_FLOWS = {
    "bill_saving": "bill saving",
    "investment": "purchase",
    "maintenance": "maintenance",
    "replacement": "new cells",
    "disposal": "disposal",
    "net": "net",
    "cumulative": "running total",
    "present_value": "net in today's money",
}
_COSTS = {"investment", "maintenance", "replacement", "disposal"}


def years(value: float | None) -> str:
    return "-" if value is None else f"{value:.1f} years"


def table(columns: Mapping[str, Appraisal], corner: str = "") -> Table:
    rows = [[label, *map(cell, columns.values())] for label, cell in _ROWS.items()]
    return Table([corner, *columns], rows)


def sections(appraisal: Appraisal, terms: Economics) -> Iterator[Section]:
    if not appraisal.cash_flow:
        reason = appraisal.reasons["irr"]
        yield Section("Cash flow by year", f"None can be given, because {reason}.")
        return
    fade = "Savings shrink as the battery loses capacity. " * terms.savings_fade
    totals = np.array([year.cumulative for year in appraisal.cash_flow])
    ticks = round_ticks(0, len(totals) - 1, most=min(len(totals) - 1, 20))
    line = Trace("running total", np.arange(len(totals), dtype=np.float64), totals, BLUE)
    title = f"Running total by year, {appraisal.currency}"
    yield Section(
        "Cash flow by year",
        f"In {appraisal.currency}; year 0 is the purchase. {fade}Taxes are not counted.",
        _cash_flow_table(appraisal),
        [plot(title, [line], ticks, height=200, include=[0])],
    )
    yield Section(
        "If things turn out differently",
        "One change at a time, with the same battery run the same way.",
        what_if_table(appraisal, terms.discount_rate or 0),
    )


def _cash_flow_table(appraisal: Appraisal) -> Table:
    flows = appraisal.cash_flow
    shown = [n for n in _FLOWS if n not in _COSTS or any(getattr(one, n) for one in flows)]

    def cell(name: str, amount: float) -> str:
        return figure(-amount if name in _COSTS else amount, 0) if amount else ""

    rows = [[str(one.year), *(cell(name, getattr(one, name)) for name in shown)] for one in flows]
    sums = (
        "" if name == "cumulative" else cell(name, sum(getattr(one, name) for one in flows))
        for name in shown
    )
    return Table(["year", *(_FLOWS[name] for name in shown)], [*rows, ["total", *sums]])


def what_if_table(appraisal: Appraisal, discount_rate: float) -> Table:
    npv = appraisal.npv or 0
    rows = [
        [_in_words(case, discount_rate), figure(case.npv, 0), f"{case.npv - npv:+z,.0f}"]
        for case in appraisal.what_ifs
    ]
    header = ["if", f"gain in today's money, {appraisal.currency}", "change"]
    return Table(header, [["all is as assumed", figure(npv, 0), ""], *rows])


def _in_words(case: WhatIf, discount_rate: float) -> str:
    by, is_more = f"{abs(case.change):.0%}", case.change > 0
    if case.parameter == "battery_price":
        return f"the battery costs {by} {'more' if is_more else 'less'}"
    if case.parameter == "tariff":
        return f"the tariff's prices are {by} {'higher' if is_more else 'lower'}"
    return f"the discount rate is {100 * (discount_rate + case.change):z.3g}%"
