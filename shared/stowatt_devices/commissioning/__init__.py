"""Look a device over before it is driven, and try it with a small setpoint."""

from stowatt_devices.commissioning.findings import Finding, Survey
from stowatt_devices.commissioning.inspection import survey
from stowatt_devices.commissioning.recognition import recognise
from stowatt_devices.commissioning.trial import try_out

__all__ = ["Finding", "Survey", "recognise", "survey", "try_out"]
