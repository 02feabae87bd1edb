"""The SunSpec driver, over Modbus TCP."""

from stowatt_devices.sunspec.driver import SunSpec

__all__ = ["SunSpec"]
