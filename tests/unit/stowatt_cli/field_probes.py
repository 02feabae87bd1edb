"""For each field of a site, two sites that differ in it alone, written as `<this|that>`.

A probe is merged into `BASE`. The span is 31 December 2024 and 1 January 2025, of a synthetic solar
home with two weeks of history, so that a month and a year end within it.
"""

BASE = """
id: probe
timezone: UTC
battery: {capacity_kwh: 10, power_kw: 4, price_per_kwh: 100, cycle_life: 6000}
meter: {interval_minutes: 60}
tariff: {currency: EUR, import_price: {market: spot, adder_per_kwh: 0.1}}
"""

LABELS = {
    "Site.name",
    "Site.customer_reference",
    "Site.tags",
    "TariffVersion.name",
    "TariffVersion.source",
    "Period.name",
    "PricePart.name",
    "Battery.currency",
}
"""They name things, or are only checked, and are meant to change no result."""


def _each(template, *parts):
    return [template.replace("…", part) for part in parts]


SITE = [
    "id: <probe|other>",
    "timezone: <UTC|Asia/Tokyo>",
    "strategy: <optimal|idle>",
    "grid: {import_limit_kw: <null|3>}",
    "grid: {export_limit_kw: <null|1>}",
    "{pv: {curtailable: <false|true>}, grid: {export_limit_kw: 1}}",
    "{pv: {shared_inverter_kw: <null|2>}, tariff: {export_price: 0.1}}",
    "{meter: {interval_minutes: <60|15>}, tariff: {demand_rate_per_kw: 5}}",
    "planning: {horizon_hours: <36|2>}",
    "planning: {holidays: {dates: <[2024-05-01]|[2024-12-31]>}}",
    "planning: {target: {time: '2024-12-31T22:00:00Z', soc: <0.8|0.3>}}",
    "planning: {target: {time: <'2024-12-31T22:00:00Z'|'2024-12-31T08:00:00Z'>, soc: 0.8}}",
    *_each(
        "battery: {…}",
        "preset: <nas|li-ion>",
        "capacity_kwh: <10|5>",
        "power_kw: <4|1>, max_charge_kw: 0.5",
        "max_charge_kw: <null|0.5>",
        "max_discharge_kw: <null|0.5>",
        "charge_efficiency: <0.95|0.8>",
        "discharge_efficiency: <0.95|0.8>",
        "min_soc: <0.1|0.3>, initial_soc: 0.5",
        "max_soc: <0.9|0.7>, initial_soc: 0.5",
        "reserve_soc: <null|0.4>, initial_soc: 0.5",
        "initial_soc: <0.5|0.9>",
        "grid_charging: <true|false>",
        "max_cycles_per_day: <null|0.3>",
        "charge_taper: [{above_soc: <0.3|0.7>, power_kw: 0.3}]",
        "charge_taper: [{above_soc: 0.3, power_kw: <0.3|1>}]",
        "standby_kw: <0|0.05>",
        "running_loss_kw: <0|0.05>",
        "self_discharge_per_day: <0|0.05>",
        "wear_cost_per_kwh: <null|0.1>",
        "price_per_kwh: <100|300>",
        "cycle_life: <6000|2000>",
        "cycle_life: null, cycle_life_by_depth: {0.8: <6000|2000>}",
        "ageing: <throughput|millner>",
        "ageing: millner, calendar_life_years: <15|5>",
    ),
    # Only the papers' rules plan with the capital cost.
    *_each(
        "{strategy: max-spread, battery: {…}}",
        "pcs_price_per_kw: <0|9000>",
        "bop_price_per_kw: <0|9000>",
    ),
    *_each(
        "economics: {years: 30, discount_rate: 0.05, …}",
        "discount_rate: <0.05|0.1>",
        "years: <30|5>",
        "grant_fraction: <0|0.5>",
        "maintenance_fraction: <0|0.05>",
        "disposal_cost_per_kwh: <0|50>",
        "escalation_rate: <0|0.05>",
        "load_growth_rate: <0|0.05>",
        "installation_cost: <0|500>",
        "savings_fade: <true|false>",
        "first_year_discounted: <true|false>",
    ),
]

_RATCHET = "demand_rate_per_kw: 5, earlier_peaks: [{month: 2024-10, peak_kw: 20}]"
_CREDIT = (
    "net_metering: true, periods: [{name: p, import_price: 0.9, when: {hours: '09:00-19:00'}}]"
)
_EVENING = (
    "import_price: 0.2, periods: [{name: p, import_price: 0.4, when: {hours: '17:00-21:00'}}]"
)
_NEW_YEAR = "periods: [{name: p, import_price: 0.9, when: {days: [holidays]}}]"

TARIFF = [
    *_each(
        "tariff: {…}",
        f"currency: <EUR|CHF>, {_EVENING}",
        "import_price: {market: <spot|null>}",
        "import_price: {market: spot, factor: <1|2>}",
        "import_price: {market: spot, adder_per_kwh: <0.1|0.3>}",
        "import_price: {market: spot, market_currency: <EUR|SEK>}",
        "currency: SEK, import_price: {market: spot, market_currency: EUR, exchange_rate: <11|12>}",
        "export_price: {adder_per_kwh: 0.08, zero_when_negative: <null|spot>}",
        "net_metering: <false|true>",
        f"import_price: 0.3, parts: [{{name: grid, {_EVENING}}}], "
        "yearly_netting: {surplus_price: <0|0.05>}",
        "vat_rate: <0|0.2>",
        "parts: [{name: levy, import_price: <0.01|0.1>}]",
        f"{_CREDIT}, carry_credit: {{paid_out_share: <0|1>}}",
        "demand_rate_per_kw: <0|5>",
        "demand_rate_per_kw: 5, demand_window_minutes: <null|240>",
        "fixed_charge: {amount: <10|20>}",
        "fixed_charge: {amount: 10, per: <month|day>}",
        "minimum_charge: {amount: <500|900>}",
        "unmodelled: <[]|[reactive power]>",
        "valid_from: <null|2025-01-01>",
        "valid_to: <null|2025-01-01>",
        "replaced_by: [{currency: EUR, valid_from: 2025-01-01, import_price: <0.2|0.5>}]",
        "demand_rate_per_kw: 5, billing_day: <1|15>",
        "demand_charges: [{rate_per_kw: 50, per: year}], billing_year_from: <1|7>",
        f"{_NEW_YEAR}, holidays: {{country: <DE|null>, dates: [2024-05-01]}}",
        f"{_NEW_YEAR}, holidays: {{dates: <[2024-05-01]|[2025-01-01]>}}",
        f"{_NEW_YEAR}, holidays: {{country: CH, subdivision: <ZH|GE>}}",
        f"{_RATCHET}, ratchet: {{share: <0.5|1>}}",
        f"{_RATCHET}, ratchet: {{share: 1, lookback_months: <11|1>}}",
        f"{_RATCHET}, ratchet: {{share: 1, months: <[10]|[7]>}}",
        f"{_RATCHET}, demand_charges: [{{name: b, rate_per_kw: 1}}], "
        "ratchet: {share: 1, charges: <[demand]|[b, demand]>}",
    ),
    *_each(
        "tariff: {demand_rate_per_kw: 5, demand_charges: [{name: b, rate_per_kw: 1}], "
        "ratchet: {share: 1, lookback_months: 6, charges: [demand, b]}, earlier_peaks: [{…}]}",
        "month: <2024-10|2024-02>, peak_kw: 20",
        "month: 2024-10, peak_kw: <20|30>",
        "month: 2024-10, peak_kw: 20, charge: <demand|b>",
    ),
    *_each(
        "tariff: {periods: [{name: p, import_price: 0.9, when: {called: <red|blue>}}, "
        "{name: q, import_price: 0.5, when: {called: red}}, {name: r, when: {called: blue}}], …}",
        "called_days: [{name: red, dates: [2025-01-01]}]",
    ),
    *_each(
        "tariff: {periods: [{name: p, import_price: 0.9, when: {called: red}}, "
        "{name: q, import_price: 0.5, when: {called: blue}}], called_days: [{…}]}",
        "name: <red|blue>, dates: [2025-01-01]",
        "name: red, dates: <[2025-01-01]|[2025-02-01]>",
    ),
    *_each(
        "tariff: {periods: [{name: p, import_price: 0.9, when: {…}}]}",
        "months: <[1]|[2]>",
        "days: <[tue]|[wed]>",
        "hours: <'17:00-20:00'|'02:00-04:00'>",
        "dates: <[2025-01-01]|[2025-02-01]>",
    ),
    *_each(
        "tariff: {import_price: 0, periods: [{name: q, import_price: 0.4, "
        "when: {hours: '17:00-21:00'}}, {name: p, import_price: 0.2, tiers: [{…}]}]}",
        "above_kwh: 5, price_per_kwh: <0.3|0.5>",
        "above_kwh: <5|9000>, price_per_kwh: 0.5",
        "above_kwh_per_day: <0.1|900>, price_per_kwh: 0.5",
        "above_kwh_per_kw: <1|900>, price_per_kwh: 0.5",
        "above_kwh_per_kw_day: <0.01|90>, price_per_kwh: 0.5",
    ),
    *_each(
        "tariff: {demand_charges: [{…}]}",
        "rate_per_kw: <5|9>",
        "rate_per_kw: 5, per: <month|day>",
        "rate_per_kw: 5, window_minutes: <60|240>",
        "rate_per_kw: 5, minimum_kw: <0|20>",
        "rate_per_kw: 5, mean_of_months: <1|2>",
        "rate_per_kw: 5, weights: [{when: {months: [1]}, factor: <0.5|0.2>}]",
        "rate_per_kw: 5, tiers: [{above_kw: <0.1|20>, rate_per_kw: 9}]",
        "rate_per_kw: 5, tiers: [{above_kw: 0.1, rate_per_kw: <9|20>}]",
        "steps: [{from_kw: 0, amount: <10|20>}]",
        "steps: [{from_kw: 0, amount: 10}, {from_kw: <0.1|20>, amount: 50}]",
        "per: year, by_usage_hours: [{from_hours: 0, rate_per_kw: <10|90>}]",
        "per: year, by_usage_hours: [{from_hours: 0, rate_per_kw: 10, price_per_kwh: <0|0.1>}]",
        "per: year, by_usage_hours: [{from_hours: 0, rate_per_kw: 10}, "
        "{from_hours: <1|8000>, rate_per_kw: 90}]",
    ),
    "tariff: {billing_day: 15, demand_charges: [{rate_per_kw: 5, top_days: <1|2>, "
    "when: {dates: [2024-12-31, 2025-01-01]}}]}",
    "tariff: {demand_rate_per_kw: 0.1, demand_charges: [{name: <b|c>, rate_per_kw: 5}], "
    "ratchet: {share: 1, charges: [b]}}",
]
