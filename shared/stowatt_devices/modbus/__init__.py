"""The `modbus` driver, for devices with registers of their vendor's own."""

from stowatt_devices.modbus.driver import Modbus

__all__ = ["Modbus"]
