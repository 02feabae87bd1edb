"""A meter file's series, taken as a solar plant's output."""

from dataclasses import replace

from stowatt.base.errors import InputError
from stowatt.base.series import Series
from stowatt.base.timeline import DAY

_NIGHT_SHARE = 0.05
"""Of the highest output. An inverter's own draw at night stays below it."""


def as_output(series: Series) -> Series:
    """Positive, whether the file has it as a generator's output or as a meter's export."""
    values = series.values if series.values.sum() >= 0 else -series.values
    night_kw = _NIGHT_SHARE * values.max(initial=0)
    remedy = "so it is not solar output alone; name the column that is"
    if values.min(initial=0) < -night_kw:
        raise InputError(f"flows both ways, {remedy}")
    if series.minutes.sum() * 60 >= 7 * DAY and values.min() > night_kw:
        raise InputError(f"never falls to zero at night, {remedy}")
    return replace(series, values=values.clip(0))
