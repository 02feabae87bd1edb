"""A checked plan for one battery, with what it is expected to cost."""

from dataclasses import dataclass, field
from typing import Any

from stowatt.base.frames import Tabular
from stowatt.base.timeline import Bools, Floats, Timeline
from stowatt.control import Target
from stowatt.costs import Costs


@dataclass(frozen=True, eq=False)
class Schedule(Costs, Tabular):
    """Every array has a value for each interval of `timeline`."""

    timeline: Timeline
    strategy: str
    solver: str | None
    load_kw: Floats
    """With the battery's standby. NaN where the load is missing."""
    battery_kw: Floats
    initial_soc: float
    soc: Floats
    """At each interval's end."""
    grid_floor_kw: Floats
    grid_cap_kw: Floats
    import_per_kwh: Floats
    estimated_prices: Bools
    breach_kw: float
    """The most by which the import limit is still exceeded, because of the load alone."""
    notes: tuple[str, ...]
    running_loss_kw: Floats | float = field(default=0.0, kw_only=True)
    curtailed_kw: Floats | float = field(default=0.0, kw_only=True)
    """The solar output that is given up."""
    export_cap_kw: Floats | None = field(default=None, kw_only=True)
    """The export down to which curtailable solar is turned. A negative one asks for an import."""

    @property
    def grid_kw(self) -> Floats:
        return self.load_kw + self.battery_kw + self.running_loss_kw + self.curtailed_kw

    def target(self, index: int) -> Target:
        return Target(
            float(self.battery_kw[index]),
            float(self.load_kw[index]),
            float(self.grid_floor_kw[index]),
            float(self.grid_cap_kw[index]),
        )

    def _table(self) -> dict[str, Any]:
        return {
            "start": self.timeline.starts,
            "load_kw": self.load_kw,
            "battery_kw": self.battery_kw,
            "grid_kw": self.grid_kw,
            "curtailed_kw": self.curtailed_kw,
            "soc": self.soc,
            "import_per_kwh": self.import_per_kwh,
            "price_estimated": self.estimated_prices,
        }
