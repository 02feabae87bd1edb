"""The `mqtt` meter, which publishes its readings to a broker."""

from stowatt_devices.meters.mqtt.meter import MqttMeter

__all__ = ["MqttMeter"]
