"""Grid meters that are read apart from the inverter."""

from stowatt_devices.meters.reader import MeterReader

__all__ = ["MeterReader"]
