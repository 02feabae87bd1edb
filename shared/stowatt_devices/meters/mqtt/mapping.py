"""Where in a meter's messages its values are."""

from functools import cache
from importlib.resources import files
from typing import Annotated, Any, Literal, Self, TypeVar

import yaml
from pydantic import BeforeValidator, Field, StringConstraints, model_validator

from stowatt.base.model import Model, Positive
from stowatt_devices.modbus.readings import listed

Text = Annotated[str, StringConstraints(max_length=300)]


class Place(Model):
    topic: Text = "{topic}"
    path: Text | None = None
    """Keys of a JSON message, joined by dots. Left out, the message is the value."""


class Term(Place):
    scale: Positive = 1
    """What one unit of the message is in kW or kWh."""
    sign: Literal[1, -1] = 1


class UnitCheck(Place):
    expect: Text


Terms = Annotated[tuple[Term, ...], BeforeValidator(listed), Field(max_length=12)]
"""They are added up."""
PlaceT = TypeVar("PlaceT", bound=Place)


@cache
def presets() -> dict[str, dict[str, Any]]:
    found: dict[str, dict[str, Any]] = yaml.safe_load(
        files(__package__).joinpath("presets.yaml").read_text("utf-8")
    )
    return found


class Mapping(Model):
    preset: str | None = None
    """A known device. Any other field overrules its part of the preset."""
    topic: Text | None = None
    """It stands for `{topic}`."""
    channels: Annotated[tuple[int, ...], BeforeValidator(listed), Field(max_length=12)] = ()
    """A term with `{channel}` counts once for each."""
    format: Literal["json", "dsmr"] = "json"
    partial: bool = False
    """A message may leave a value out, and the last one then stands."""
    power_kw: Terms = Field(min_length=1)
    imported_kwh: Terms = ()
    exported_kwh: Terms = ()
    time: Place | None = None
    """When the meter measured."""
    trust_time: bool = True
    """False for a meter whose clock is wrong."""
    unit: UnitCheck | None = None
    """While another unit is published there, the power is missing."""
    stale_seconds: float = Field(default=30, ge=1, le=600)
    counter_stale_seconds: float | None = Field(default=None, ge=1, le=600)
    """`stale_seconds`, when left out."""

    @model_validator(mode="before")
    @classmethod
    def _from_preset(cls, fields: Any) -> Any:
        if not isinstance(fields, dict) or (name := fields.get("preset")) is None:
            return fields
        if not isinstance(name, str) or name not in presets():
            raise ValueError(f"there is no preset {name!r}; choose from {', '.join(presets())}")
        return {
            key: value for key, value in presets()[name].items() if key != "keep_alive"
        } | fields

    @model_validator(mode="after")
    def _check_topics(self) -> Self:
        if len(set(self.channels)) < len(self.channels):
            raise ValueError("channels: one is given twice")
        if bool(self.imported_kwh) != bool(self.exported_kwh):
            raise ValueError("give imported_kwh and exported_kwh together")
        for topic in self.topics:
            if not (topic and topic.isprintable()) or {"+", "#"} & set(topic) or topic[0] == "$":
                raise ValueError(f"the topic {topic!r} must name one topic, with no wildcard")
        return self

    @property
    def topics(self) -> list[str]:
        checks = [place for place in (self.time, self.unit) if place]
        places = self.filled(*self.power_kw, *self.imported_kwh, *self.exported_kwh, *checks)
        return sorted({place.topic for place in places})

    @property
    def keep_alive_topic(self) -> str | None:
        """Only a preset has one, so that a site cannot publish wherever it likes."""
        topic: str | None = presets().get(self.preset or "", {}).get("keep_alive")
        return topic and self.topic and topic.replace("{topic}", self.topic)

    def filled(self, *places: PlaceT) -> list[PlaceT]:
        """With `{topic}` and `{channel}` replaced."""
        done = []
        for place in places:
            has_channel = "{channel}" in place.topic + (place.path or "")
            if has_channel and not self.channels:
                raise ValueError("give `channels`, the meter's inputs that add up to the grid flow")
            if "{topic}" in place.topic and self.topic is None:
                raise ValueError("give `topic`")
            for channel in map(str, self.channels if has_channel else [0]):
                topic = place.topic.replace("{channel}", channel).replace(
                    "{topic}", self.topic or ""
                )
                path = place.path and place.path.replace("{channel}", channel)
                done.append(place.model_copy(update={"topic": topic, "path": path}))
        return done
