"""SunSpec register blocks, laid out from the model definitions that pysunspec2 ships."""

import json
import math
import struct
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from typing import Any

MARKER = [0x5375, 0x6E53]  # "SunS"
END_OF_MODELS = 0xFFFF

# For each point type: its struct code, and the raw value that means "not implemented".
_TYPES: dict[str, tuple[str, float]] = {
    "int16": ("h", -0x8000),
    "sunssf": ("h", -0x8000),
    "pad": ("h", -0x8000),
    "uint16": ("H", 0xFFFF),
    "count": ("H", 0xFFFF),
    "enum16": ("H", 0xFFFF),
    "bitfield16": ("H", 0xFFFF),
    "int32": ("i", -0x80000000),
    "uint32": ("I", 0xFFFFFFFF),
    "enum32": ("I", 0xFFFFFFFF),
    "bitfield32": ("I", 0xFFFFFFFF),
    "acc32": ("I", 0),
    "uint64": ("Q", 0xFFFFFFFFFFFFFFFF),
    "acc64": ("Q", 0),
    "float32": ("f", math.nan),
}


@dataclass(frozen=True, slots=True)
class Point:
    offset: int
    """From the model's ID register."""
    size: int
    type: str
    scale: str | None
    """The point that holds its scale factor."""
    writable: bool

    @property
    def span(self) -> slice:
        return slice(self.offset, self.offset + self.size)


@cache
def points_of(model: int) -> dict[str, Point]:
    definition = files("sunspec2").joinpath(f"models/json/model_{model}.json").read_text()
    points: dict[str, Point] = {}

    def add(group: dict[str, Any], prefix: str) -> None:
        for point in group["points"]:
            offset = sum(known.size for known in points.values())
            points[prefix + point["name"]] = Point(
                offset, point["size"], point["type"], point.get("sf"), point.get("access") == "RW"
            )
        for inner in group.get("groups", ()):
            add(inner, f"{inner['name']}.")

    add(json.loads(definition)["group"], "")
    return points


class Block:
    """One model's registers, from its ID on. Values are in real units: raw × 10^scale factor."""

    def __init__(self, registers: list[int]) -> None:
        self.registers, self.points = registers, points_of(registers[0])

    @classmethod
    def blank(cls, model: int) -> "Block":
        """A block in which no point is implemented."""
        length = sum(point.size for point in points_of(model).values())
        block = cls([model, length - 2, *[0] * (length - 2)])
        for name in list(block.points)[2:]:
            block.put(name, None)
        return block

    def get(self, name: str) -> float | None:
        """None if the point or its scale factor is not implemented."""
        point = self.points[name]
        words, power = self.registers[point.span], self._power(point)
        if len(words) < point.size or power is None:
            return None
        code, absent = _TYPES[point.type]
        (raw,) = struct.unpack(f">{code}", struct.pack(f">{point.size}H", *words))
        if raw == absent or not math.isfinite(raw):
            return None
        return float(raw * 10**power if power >= 0 else raw / 10**-power)

    def text(self, name: str) -> str:
        words = self.registers[self.points[name].span]
        packed = struct.pack(f">{len(words)}H", *words)
        return packed.partition(b"\0")[0].decode("ascii", errors="replace").strip()

    def holds(self, name: str, value: float) -> bool:
        """Whether writing `value` would change nothing."""
        return self.registers[self.points[name].span] == self.encode(name, value)

    def repeats(self, group: str) -> list["Block"]:
        """The model once for each repeat of its last group, as for the modules of model 160."""
        points = [point for name, point in self.points.items() if name.startswith(f"{group}.")]
        first, size = points[0].offset, sum(point.size for point in points)
        starts = range(first, len(self.registers) - size + 1, size)
        return [Block(self.registers[:first] + self.registers[at : at + size]) for at in starts]

    def encode(self, name: str, value: float | str | None) -> list[int]:
        """The registers for `value`, rounded towards zero so that no limit is overstepped."""
        point = self.points[name]
        if point.type == "string":
            packed = str(value or "").encode()[: 2 * point.size].ljust(2 * point.size, b"\0")
        else:
            code, raw = _TYPES[point.type]
            if value is not None:
                power = self._power(point)
                if power is None:
                    raise ValueError(f"{name} has no scale factor")
                raw = float(value) / 10.0**power
                raw = raw if code == "f" else math.trunc(round(raw, 6))
            try:
                packed = struct.pack(f">{code}", raw)
            except struct.error:
                raise ValueError(f"{name} cannot hold {value}") from None
        return list(struct.unpack(f">{point.size}H", packed))

    def put(self, name: str, value: float | str | None) -> None:
        self.registers[self.points[name].span] = self.encode(name, value)

    def _power(self, point: Point) -> int | None:
        power = self.get(point.scale) if point.scale else 0
        return int(power) if power is not None and -10 <= power <= 10 else None
