"""The site model: the same in a site file, in the API and on the `sites` topic."""

from datetime import datetime
from typing import Annotated, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import AwareDatetime, Field, StringConstraints, field_validator, model_validator

from stowatt.base.errors import InputError
from stowatt.base.model import Fraction, Model, Name, NonNegative, input_check
from stowatt.base.plugins import PluginChoice
from stowatt.base.timeline import Timeline
from stowatt.battery import Battery
from stowatt.site.economics import Economics
from stowatt.site.solar import Pv
from stowatt.tariffs import Markets, Rates, Tariff, rates_on
from stowatt.tariffs.windows import Holidays

Caption = Annotated[
    str,
    StringConstraints(
        strip_whitespace=True, min_length=1, max_length=100, pattern=r"^[^\x00-\x1f\x7f]*$"
    ),
]


class Grid(Model):
    """The connection's limits. The battery never causes a breach."""

    import_limit_kw: NonNegative | None = None
    export_limit_kw: NonNegative | None = None


class Meter(Model):
    """How the running platform learns the site's grid flow."""

    source: Literal["readings", "device"] = "readings"
    """`readings` come by topic or HTTP; with `device`, dispatch reads the device's own meter."""
    includes_battery: bool = True
    """False for a meter that sees the load alone."""
    interval_minutes: Literal[5, 6, 10, 12, 15, 20, 30, 60] = 15
    """The step at which readings are settled, and demand is billed unless the tariff differs."""
    max_gap_minutes: int = Field(default=60, ge=5, le=1440)
    """The longest silence that is bridged. The intervals of a longer one stay missing."""
    accounted_from: AwareDatetime | None = None
    """Earlier readings teach the forecast, but stay out of the ledger."""


class ChargeTarget(Model):
    time: AwareDatetime
    soc: Fraction


class Planning(Model):
    """How far the running platform plans ahead."""

    horizon_hours: int = Field(default=36, ge=1, le=168)
    target: ChargeTarget | None = None
    """A charge to reach at a given time. Until then, every plan runs up to that time."""
    holidays: Holidays | None = None
    """Days on which the load is like a Sunday's. The tariff's holidays when left out."""

    def target_from(self, time: float) -> ChargeTarget | None:
        """The charge target, unless it falls before `time`."""
        return self.target if self.target and self.target.time.timestamp() >= time else None

    def target_index(self, timeline: Timeline) -> int | None:
        """The last interval to end by the target's time, unless that lies outside the timeline."""
        if self.target is None:
            return None
        ended = int(self.target.time.timestamp() - timeline.start) // timeline.seconds
        return ended - 1 if 1 <= ended <= timeline.count else None


class Site(Model):
    id: Name
    name: Caption | None = None
    customer_reference: Caption | None = None
    tags: Annotated[tuple[Caption, ...], Field(max_length=20)] = ()
    """With `name` and `customer_reference`, what people find the site by. No plan uses them."""
    timezone: str
    """An IANA name. Days, tariff hours and billing months are local."""
    battery: Battery | None = None
    pv: Pv | None = None
    grid: Grid = Grid()
    tariff: Tariff
    strategy: PluginChoice = PluginChoice(name="optimal")
    device: PluginChoice | None = None
    """The driver and its options. A site without one is planned but not driven."""
    control: Literal["central", "edge"] = "central"
    """Who drives the device: dispatch, over the platform's network, or an agent at the site."""
    safe_mode: Literal["rest", "self-consumption", "release"] = "rest"
    """What the device does without a schedule. `release` returns it to its own control."""
    group: Name | None = None
    """The feeder or other group whose limits the site shares."""
    meter: Meter = Meter()
    planning: Planning = Planning()
    economics: Economics = Economics()

    @field_validator("tags", mode="before")
    @classmethod
    def _from_text(cls, tags: object) -> object:
        """As a spreadsheet's cell or a form has them: `north, pilot`."""
        return [tag for tag in tags.split(",") if tag.strip()] if isinstance(tags, str) else tags

    @field_validator("timezone")
    @classmethod
    def _check_timezone(cls, name: str) -> str:
        try:
            ZoneInfo(name)
        except (KeyError, ValueError, OSError):
            raise ValueError(f"{name!r} is not an IANA time zone, such as Europe/Berlin") from None
        return name

    @input_check
    def _check_currency(self) -> Self:
        if self.battery:
            self.battery.check_currency(self.tariff.currency)
        return self

    @model_validator(mode="after")
    def _check_target(self) -> Self:
        target, reserve = self.planning.target, self.battery and self.battery.reserve_soc
        if target and reserve and target.soc < reserve:
            raise ValueError(
                f"planning.target.soc ({target.soc}) is below battery.reserve_soc ({reserve})"
            )
        return self

    @input_check
    def _check_demand_windows(self) -> Self:
        step = self.meter.interval_minutes
        for minutes in self.tariff.demand_windows(step):
            if minutes % step:
                raise ValueError(
                    f"a demand window of {minutes} minutes is not made of whole meter intervals "
                    f"of {step}; change it, or meter.interval_minutes"
                )
        # Release 0.1.0 accepted these on the meter's own interval, so there they only get a note.
        for fault in self.tariff.never_applying(meter_minutes=None):
            raise ValueError(fault)
        return self

    @property
    def demand_window_minutes(self) -> int:
        """The shortest window on which demand is billed; the meter's interval if there is none."""
        step = self.meter.interval_minutes
        return min(self.tariff.demand_windows(step), default=step)

    def demand_window_at(self, time: float) -> tuple[float, int]:
        """When the window that holds `time` began, and its length in seconds."""
        step, length = 60 * self.meter.interval_minutes, 60 * self.demand_window_minutes
        shift = datetime.fromtimestamp(time, self.zone).utcoffset() if length > step else None
        offset = shift.total_seconds() // step * step if shift else 0
        return time - (time + offset) % length, length

    def rates_on(self, timeline: Timeline, markets: Markets) -> Rates:
        return rates_on(timeline, self.tariff, self.zone, markets, self.meter.interval_minutes)

    def metered_every(self, minutes: int) -> Self:
        """This site with its readings settled at another step, and its demand windows kept.

        A window that such readings cannot make up is replaced by the step.
        """
        window = self.tariff.demand_window_minutes or self.meter.interval_minutes
        kept = {"demand_window_minutes": None if window % minutes or window == minutes else window}
        meter = self.meter.model_copy(update={"interval_minutes": minutes})
        return self.model_copy(
            update={"meter": meter, "tariff": self.tariff.model_copy(update=kept)}
        )

    @property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.timezone)

    @property
    def is_driven_centrally(self) -> bool:
        return self.device is not None and self.control == "central"

    def require_battery(self) -> Battery:
        if self.battery is None:
            raise InputError(f"site {self.id!r} has no battery; add a `battery` section")
        return self.battery

    def with_strategy(self, strategy: str | PluginChoice) -> Self:
        """This site under another strategy. Naming its own strategy keeps the site's options."""
        if strategy == self.strategy.name:
            return self
        return self.model_copy(update={"strategy": PluginChoice.model_validate(strategy)})
