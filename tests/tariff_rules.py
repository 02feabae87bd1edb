"""A synthetic tariff for each rule, and some that combine several. The amounts suit a home."""

PEAK = [{"name": "peak", "import_price": 0.45, "when": {"hours": "16-21"}}]
NIGHTS = [{"when": {"hours": "0-6"}, "factor": 0.5}, {"when": {"hours": "22-24"}, "factor": 0}]
STEPS = [{"from_kw": kw, "amount": amount} for kw, amount in ((0, 5), (3, 8), (5, 12), (6.5, 20))]
BANDS = [
    {"from_hours": 0, "rate_per_kw": 1, "price_per_kwh": 0.16},
    {"from_hours": 20, "rate_per_kw": 3.8, "price_per_kwh": 0.02},
]
"""As in Germany, both cost the same at their edge. A few days can reach this one."""
EVENTS = {"dates": ["2023-12-30", "2024-01-02", "2024-01-09"], "hours": "12-18"}
PARTS = [
    {"name": "grid", "import_price": 0.05, "periods": [{**PEAK[0], "import_price": 0.2}]},
    {"name": "levy", "import_price": 0.03, "export_price": 0.01},
]


def demand(**fields):
    return {"demand_charges": [fields]}


CONVEX = {
    "longer window": demand(rate_per_kw=3, window_minutes=60, when={"hours": "6-22"}),
    "yearly peak": demand(rate_per_kw=9, per="year"),
    "top days": demand(rate_per_kw=3, top_days=3),
    "weights": demand(rate_per_kw=0.1, per="day", weights=NIGHTS),
    "floor": demand(rate_per_kw=3, minimum_kw=5),
    "mean of months": demand(rate_per_kw=3, minimum_kw=2.5, mean_of_months=12),
    "ratchet": demand(rate_per_kw=3) | {"ratchet": {"share": 0.9}},
    "dates": {"periods": [{"name": "event", "import_price": 0.9, "when": EVENTS}, *PEAK]}
    | demand(rate_per_kw=2, when=EVENTS),
    "parts and VAT": {"parts": PARTS, "vat_rate": 0.19} | demand(rate_per_kw=2),
    "carried credit": {"export_price": 0.19, "carry_credit": {"paid_out_share": 0.3}},
    "yearly netting": {
        "periods": [],
        "export_price": None,
        "yearly_netting": {"surplus_price": 0.02},
        "parts": [{**PARTS[0], "net_metering": True}],
        "vat_rate": 0.21,
    },
    "billing day": {"billing_day": 2, "billing_year_from": 7} | demand(rate_per_kw=3),
    "all of them": {
        "billing_day": 2,
        "parts": PARTS,
        "vat_rate": 0.25,
        "carry_credit": {"paid_out_share": 1},
        "ratchet": {"share": 0.8},
        "demand_charges": [
            {"rate_per_kw": 3, "window_minutes": 60, "top_days": 2, "weights": NIGHTS}
            | {"minimum_kw": 2, "mean_of_months": 3},
            {"name": "yearly", "rate_per_kw": 2, "per": "year", "top_days": 2},
        ],
    },
}
NOT_CONVEX = {
    "steps": demand(steps=STEPS, top_days=3, window_minutes=60),
    "steps on a mean": demand(steps=STEPS, mean_of_months=2) | {"vat_rate": 0.25},
    "usage hours": demand(per="year", by_usage_hours=BANDS),
}
RULES = CONVEX | NOT_CONVEX


def tariff_with(rule):
    fields = {"currency": "EUR", "import_price": 0.2, "export_price": 0.05, "periods": PEAK}
    return {name: value for name, value in (fields | RULES[rule]).items() if value is not None}
