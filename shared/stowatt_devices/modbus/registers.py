"""One register of a device: where it is, and how its words become a value."""

import math
import struct
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, StringConstraints, model_validator

from stowatt.base.model import Model, NonNegative, Positive

MOST_WORDS = 125
"""In one Modbus request."""

_CODES = {"u16": "H", "s16": "h", "u32": "I", "s32": "i", "u64": "Q", "s64": "q", "f32": "f"}


def _from_hex(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("should be a number")
    return int(value, 16) if isinstance(value, str) and value[:2].lower() == "0x" else value


Integer = Annotated[int, BeforeValidator(_from_hex)]
"""JSON has no hexadecimal numbers, so `"0xE004"` is taken too."""
RegisterName = Annotated[str, StringConstraints(pattern=r"^[a-z][a-z0-9_]*$", max_length=40)]
WordOrder = Literal["high-first", "low-first"]


class Register(Model):
    address: Annotated[Integer, Field(ge=0, le=0xFFFF)]
    """As sent on the wire."""
    table: Literal["holding", "input"] = "holding"
    type: Literal["u16", "s16", "u32", "s32", "u64", "s64", "f32", "text"] = "u16"
    words: int | None = Field(default=None, ge=1, le=MOST_WORDS)
    """The length of a text."""
    word_order: WordOrder | None = None
    """The family's, when left out."""
    scale: Positive = 1
    """What one raw unit is in kW, kWh, seconds or a share of full charge."""
    sign: Literal[1, -1] = 1
    """-1 if a positive raw power is a discharge or an export."""
    absolute: bool = False
    """The raw sign says nothing, and is dropped."""
    exponent: RegisterName | None = None
    """The register that holds a further power of ten."""
    missing: Integer | None = None
    """The bits that stand for "no value", as an unsigned number."""
    tolerance: NonNegative = 0
    """In raw units, for a device that rounds what is written."""
    write_only: bool = False
    flash: bool = False
    """Writing it wears the device's flash."""
    put_back: bool = False
    """It is a setting of the owner's, which a release restores."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.type == "text") != (self.words is not None):
            raise ValueError("a text needs `words`, and no other type takes it")
        if self.end > 0x10000:
            raise ValueError("it ends beyond the last address")
        if self.write_only and (self.put_back or self.flash):
            raise ValueError("`flash` and `put_back` need a register that can be read")
        return self

    @property
    def size(self) -> int:
        return self.words or struct.calcsize(f">{_CODES[self.type]}") // 2

    @property
    def end(self) -> int:
        return self.address + self.size

    def decode(self, words: list[int], order: WordOrder) -> float | str | None:
        """The raw value: before scale and sign."""
        if self.type == "text":
            packed = struct.pack(f">{len(words)}H", *words)
            return packed.partition(b"\0")[0].decode("ascii", errors="replace").strip()
        packed = struct.pack(f">{len(words)}H", *self._ordered(words, order))
        (raw,) = struct.unpack(f">{_CODES[self.type]}", packed)
        is_missing = int.from_bytes(packed) == self.missing or not math.isfinite(raw)
        return None if is_missing else abs(raw) if self.absolute else raw

    def encode(self, raw: float, order: WordOrder) -> list[int]:
        try:
            packed = struct.pack(f">{_CODES[self.type]}", raw if self.type == "f32" else int(raw))
        except (struct.error, OverflowError):
            raise ValueError(f"{raw} does not fit the {self.type} at {self.address}") from None
        return self._ordered(list(struct.unpack(f">{self.size}H", packed)), order)

    def raw_for(self, value: float) -> int:
        """In whole raw units, rounded towards zero so that no limit is overstepped."""
        return math.trunc(round(value * self.sign / self.scale, 6))

    def _ordered(self, words: list[int], order: WordOrder) -> list[int]:
        return words[::-1] if (self.word_order or order) == "low-first" else words
