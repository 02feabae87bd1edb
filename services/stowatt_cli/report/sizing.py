"""A sizing as tables and as a page."""

from collections.abc import Iterator, Sequence

import numpy as np
from markupsafe import Markup

from stowatt.base.timeline import Floats
from stowatt.sizing import Candidate, Sizing
from stowatt.sizing.assumptions import complete
from stowatt_cli.inputs import Inputs
from stowatt_cli.output import figure
from stowatt_cli.report import basis, investment
from stowatt_cli.report.charts import BLUE, GREEN, GREY, Trace, plot, round_ticks
from stowatt_cli.report.page import Page, Section, Table

_EXPECTED, _BOUND = "expected, on forecasts", "best case, with perfect foresight"
_EXPLANATION = (
    "The expected figures come from running the battery through your data on forecasts, as it "
    "would really be run. The best case knows the load and prices in advance, which nobody does."
)


def tables(sizing: Sizing) -> Iterator[Table]:
    """For the terminal."""
    return filter(None, [_economics_table(sizing), _sizes_table(sizing), _sweep_table(sizing)])


def plain_notes(sizing: Sizing) -> list[str]:
    return [note for note in sizing.notes if note not in sizing.warnings]


def page(sizing: Sizing, inputs: Inputs) -> Page:
    economics, currency, headlines = sizing.economics, sizing.currency, []
    site, sections = complete(inputs.site)[0], []
    terms = site.economics
    if sizing.method == "closed-form":
        terms = terms.model_copy(update={"savings_fade": False})
    if economics:
        headlines = [
            ("Battery", f"{sizing.capacity_kwh:,g} kWh, {sizing.power_kw:,g}\N{NO-BREAK SPACE}kW"),
            ("Your investment", f"{figure(economics.investment, 0)} {currency}"),
            ("Gain in today's money", f"{figure(economics.npv, 0)} {currency}"),
            ("Pays for itself in", investment.years(economics.payback_years)),
        ]
        explanation = _EXPLANATION if sizing.perfect_economics else ""
        sections.append(Section("The investment", explanation, _economics_table(sizing)))
    remarks = [*sizing.assumptions, *plain_notes(sizing)]
    sections.append(basis.section(site, inputs, sizing.foresight, remarks))
    sections += investment.sections(economics, terms) if economics else []
    sections.append(Section("Other sizes", table=_sizes_table(sizing), charts=[_chart(sizing)]))
    if sweep := _sweep_table(sizing):
        sections.append(Section("The best size under other assumptions", table=sweep))
    title = f"Battery size for {sizing.site}"
    return Page(title, sizing.verdict, headlines, sections, sizing.warnings)


def _economics_table(sizing: Sizing) -> Table | None:
    if not sizing.economics:
        return None
    if sizing.perfect_economics:
        columns = {_EXPECTED: sizing.economics, _BOUND: sizing.perfect_economics}
    else:
        columns = {_BOUND: sizing.economics}
    return investment.table(columns, corner=sizing.currency)


def _sizes_table(sizing: Sizing) -> Table | None:
    """The sizes that were backtested, if there were several."""
    if not sizing.perfect_candidates or (sizing.economics and len(sizing.candidates) < 2):
        return None
    bounds = {_name(one): one.npv for one in sizing.perfect_candidates}
    rows = [
        [
            _name(one),
            *(
                figure(amount, 0)
                for amount in (one.investment, one.yearly_bill_saving, one.npv, bounds[_name(one)])
            ),
        ]
        for one in sizing.candidates
    ]
    return Table([sizing.currency, "investment", "saving a year", "gain", "best-case gain"], rows)


def _name(one: Candidate) -> str:
    return f"{one.capacity_kwh:,g} kWh, {one.power_kw:,g} kW"


def _sweep_table(sizing: Sizing) -> Table | None:
    rows = [
        [
            case.parameter.replace("_", " "),
            f"{case.value:,g}",
            f"{case.capacity_kwh:,g}" if case.capacity_kwh else "none",
            f"{case.power_kw:,g}" if case.capacity_kwh else "-",
            figure(case.npv, 0),
        ]
        for case in sizing.sensitivity
    ]
    header = ["if", "were", "best kWh", "best kW", f"gain, {sizing.currency}"]
    return Table(header, rows) if rows else None


def _chart(sizing: Sizing) -> Markup:
    # Far larger sizes lose so much that they would flatten the part that matters.
    is_checked = bool(sizing.perfect_candidates and sizing.economics)
    widest_kwh = 3.05 * sizing.capacity_kwh or np.inf
    if is_checked:
        widest_kwh = 1.5 * max(one.capacity_kwh for one in sizing.candidates)

    def points(candidates: Sequence[Candidate]) -> tuple[Floats, Floats]:
        near = [one for one in candidates if one.capacity_kwh <= widest_kwh]
        return np.array([one.capacity_kwh for one in near]), np.array([one.npv for one in near])

    kwh, npv = points(sizing.perfect_candidates or sizing.candidates)
    traces = [Trace(_BOUND, kwh, npv, GREY, "dots")]
    if sizing.perfect_candidates:
        traces.append(Trace(_EXPECTED, *points(sizing.candidates), BLUE, "dots"))
    if sizing.economics:
        point = np.array([[sizing.capacity_kwh], [sizing.economics.npv]])
        traces.append(Trace("chosen", point[0], point[1], GREEN, "ring"))
    ticks = {value: f"{label} kWh" for value, label in round_ticks(0, kwh.max(), most=8).items()}
    return plot(f"Gain in today's money, {sizing.currency}", traces, ticks, height=340, include=[0])
