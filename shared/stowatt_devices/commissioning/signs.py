"""Tell from a test in both directions which of a device's signs are right.

The setpoint and the battery's power can be wrong together, and an option can turn any sign round.
So the state of charge decides, or else a meter whose sign the site has left alone.
"""

from typing import Any, NamedTuple

from stowatt_devices.commissioning.findings import Finding
from stowatt_devices.commissioning.inspection import Inspected
from stowatt_devices.modbus import Modbus

SETPOINT, POWER, METER = "setpoint_sign", "power_sign", "meter_sign"


class Directions(NamedTuple):
    """1 where a witness went the way of the setpoint, and -1 where it went against it."""

    power: int
    meter: int | None
    charge: int | None = None


class Signs:
    def __init__(self, driver: Inspected, quirks: dict[str, Any]) -> None:
        """`quirks` are those in force: the site's own, and those known of the device."""
        self._driver, self._in_force = driver, dict(quirks)
        own = driver.quirks.model_dump(exclude_defaults=True)
        if driver.grid_meter:
            self._in_force[METER] = sign = driver.grid_meter.options.get("sign", 1)
            own[METER] = sign != 1
        self._changed = {name for name in (SETPOINT, POWER, METER) if own.get(name)}

    def are_confirmed(self, seen: Directions) -> bool:
        return bool(seen.charge) or (seen.power == seen.meter == 1 and METER not in self._changed)

    def judge(self, seen: Directions) -> Finding:
        witnesses = {SETPOINT: 1, POWER: seen.power} | ({METER: seen.meter} if seen.meter else {})
        if not (truth := seen.charge or sum(witnesses.values())):
            advice = f"{self._mend(SETPOINT)} or, if it did move as asked, {self._mend(POWER)}"
            return Finding("signs", False, f"the battery reports the opposite way: {advice}")
        if wrong := [name for name, direction in witnesses.items() if direction * truth < 0]:
            return Finding("signs", False, ", and ".join(map(self._mend, wrong)))
        if self.are_confirmed(seen):
            witness = "the state of charge" if seen.charge else "the meter"
            return Finding("signs", True, f"{witness} confirms both directions")
        return Finding(
            "signs",
            False if {SETPOINT, POWER} & self._changed else None,
            "the state of charge did not move, and no meter with its usual sign confirms the "
            "direction; raise --power-kw or --charge-seconds",
        )

    def _mend(self, name: str) -> str:
        other = -self._in_force.get(name, 1)
        if name == METER and self._driver.grid_meter:
            return f"set the grid_meter's sign to {other}"
        if name != METER and isinstance(self._driver, Modbus):
            part = "setpoint" if name == SETPOINT else "battery's power"
            return f"reverse the {part} in the family's file"
        return f"set the quirk {name} to {other}"
