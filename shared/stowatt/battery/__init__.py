"""A battery's ratings and physics, and published presets."""

from stowatt.battery.model import Battery

__all__ = ["Battery"]
