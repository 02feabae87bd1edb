"""What a tenant has agreed with a program, and where its events go."""

from typing import Annotated, Literal, Self

from pydantic import Field, StringConstraints, model_validator

from stowatt.base.model import Currency, Model, Name, NonNegative

Label = Annotated[str, StringConstraints(min_length=1, max_length=128)]
ObjectId = Annotated[Label, StringConstraints(pattern=r"^[a-zA-Z0-9_-]+$")]
Status = Literal["applied", "waiting", "passed-over", "cancelled"]
PayloadType = Literal[
    "PRICE",
    "EXPORT_PRICE",
    "IMPORT_CAPACITY_LIMIT",
    "EXPORT_CAPACITY_LIMIT",
    "DISPATCH_SETPOINT",
    "DISPATCH_SETPOINT_RELATIVE",
    "SIMPLE",
]


class Terms(Model):
    version: Literal["3.0", "3.1"] = "3.1"
    program_id: ObjectId
    """The program's id on the server."""
    ven_name: Label = "stowatt"
    """What the server knows this client as. Reports carry it, and events may target it."""
    targets: tuple[Label, ...] = Field(default=(), max_length=50)
    """An event that has targets applies only if one of them is here, or is `ven_name`."""
    market: Name | None = None
    export_market: Name | None = None
    currency: Currency | None = None
    """Of both markets. A price that names no currency is taken to be in it."""
    group: Name | None = None
    simple_levels_kw: tuple[NonNegative, NonNegative, NonNegative] | None = None
    """The reductions that SIMPLE levels 1, 2 and 3 ask for."""
    reduction_sign: Literal["negative", "positive"] = "negative"
    """How the program writes a reduction, in a relative setpoint and in DELTA_USAGE."""
    private_types: dict[Label, PayloadType] = Field(default={}, max_length=50)
    """The program's own payload types, each with the standard one that it means."""
    report_wait_minutes: int = Field(default=60, ge=0, le=4320)
    """How long a report waits for readings, before it goes with those marked as missing."""

    @model_validator(mode="after")
    def _check_destinations(self) -> Self:
        if not (self.markets or self.group):
            raise ValueError("give a market, an export_market or a group for the events to go to")
        if self.markets and not self.currency:
            raise ValueError("a market needs its currency")
        if self.market and self.market == self.export_market:
            raise ValueError("export_market must differ from market")
        return self

    @property
    def markets(self) -> list[str]:
        return [market for market in (self.market, self.export_market) if market]

    def is_among(self, targets: list[str]) -> bool:
        return not targets or not {self.ven_name, *self.targets}.isdisjoint(targets)
