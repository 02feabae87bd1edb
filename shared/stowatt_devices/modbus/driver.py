"""The options of the `modbus` driver."""

from typing import Annotated, Self

from pydantic import BeforeValidator, Field, model_validator

from stowatt.drivers import Driver, Endpoint, Link
from stowatt_devices.modbus.connection import Connection
from stowatt_devices.modbus.family import Family
from stowatt_devices.modbus.inverter import Inverter, Quirks


class Modbus(Driver):
    """A battery inverter whose registers a family file describes."""

    family: Annotated[str | Family, BeforeValidator(Family.name_or_map)]
    """The name of a family that is shipped, or the content of a family file."""
    host: str = Field(min_length=1, max_length=253)
    port: int | None = Field(default=None, ge=1, le=65535)
    unit: int | None = Field(default=None, ge=0, le=255)
    timeout_seconds: float | None = Field(default=None, gt=0, le=30)
    """With `port`, `unit` and `writes_per_day`, the family's when left out."""
    watchdog_seconds: int | None = Field(default=None, ge=5, le=86400)
    """For a watchdog whose length is set on the device, if it differs from the family's."""
    allow_no_watchdog: bool = False
    """Let central dispatch drive a device that keeps its setpoint when the line drops."""
    quirks: Quirks = Quirks()

    @model_validator(mode="before")
    @classmethod
    def _default_budget(cls, options: object) -> object:
        if not isinstance(options, dict) or options.get("writes_per_day") is not None:
            return options
        family = options.get("family")
        if isinstance(family, str) and family in Family.shipped_names():
            family = Family.of(family)
        fields = dict(family) if isinstance(family, dict | Family) else {}
        return options | {"writes_per_day": fields.get("writes_per_day")}

    @model_validator(mode="after")
    def _check_watchdog(self) -> Self:
        watchdog = Family.of(self.family).watchdog
        if self.watchdog_seconds and not (watchdog and watchdog.seconds):
            raise ValueError("watchdog_seconds needs a family whose watchdog has a fixed length")
        return self

    @property
    def description(self) -> Family:
        """The family, with this device's own watchdog."""
        family = Family.of(self.family)
        if not (family.watchdog and self.watchdog_seconds):
            return family
        watchdog = family.watchdog.model_copy(update={"seconds": self.watchdog_seconds})
        return family.model_copy(update={"watchdog": watchdog})

    @property
    def has_revert_timer(self) -> bool:
        return Family.of(self.family).watchdog is not None

    @property
    def step_timeout_seconds(self) -> float:
        family = self.description
        return max(10, family.connect_delay_seconds + 4 * self._answer_seconds)

    @property
    def _answer_seconds(self) -> float:
        return self.timeout_seconds or self.description.timeout_seconds

    @property
    def why_edge_only(self) -> str | None:
        if self.has_revert_timer or self.allow_no_watchdog:
            return None
        return (
            f"{self.description.title} has no watchdog, so it would keep its setpoint if the line "
            "dropped; set the site's control to edge, or accept that with allow_no_watchdog: true"
        )

    def addresses(self) -> list[tuple[str, int]]:
        return [(self.host, self.port or self.description.port)]

    def endpoints(self) -> list[Endpoint]:
        unit = self.description.unit if self.unit is None else self.unit
        return [Endpoint(*self.addresses()[0], unit)]

    async def connect(self, link: Link | None = None) -> Inverter:
        """Without a link, as in commissioning, writes are not fenced."""
        family, [endpoint] = self.description, self.endpoints()
        connection = await Connection.open(endpoint, family, self._answer_seconds)
        fence = link.fence if link else lambda: None
        return Inverter(connection, family, self.quirks, fence, self.original_settings)
