"""Take series from pandas and polars, and give results back to them. pandas is optional."""

import re
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import numpy as np

from stowatt.base.errors import InputError
from stowatt.base.series import PriceSeries, Series
from stowatt.base.steps import step_lengths
from stowatt.base.timeline import HOUR, Floats, Ints, to_text

if TYPE_CHECKING:
    import polars as pl

Frame: TypeAlias = Any
"""A pandas Series or DataFrame, or a polars DataFrame, with zoned times."""

_OTHER_THAN_KW = re.compile(r"(?<![a-z])(w|mw|[km]?wh)(?![a-z])", re.IGNORECASE)
_PER_MWH = re.compile(r"(?<![a-z])mwh(?![a-z])", re.IGNORECASE)
_CENTS = re.compile(r"(?<![a-z])(ct|cents?|p|pence|öre|øre)(?![a-z])", re.IGNORECASE)
_CURRENCY = re.compile(r"price_([a-z]{3})_per_[km]wh", re.IGNORECASE)
_NANOSECONDS = 10**9
_NO_TIMES = (
    "it has none. Convert times that are still text, with pd.to_datetime(times, utc=True) "
    "if they have offsets, or with polars' str.to_datetime()"
)
_NO_NUMBERS = "it has none. Convert numbers that are still text, and mind decimal commas"


class _Columns(NamedTuple):
    nanoseconds: Ints
    numbers: dict[str, Floats]


def power_series(given: Series | Frame, what: str) -> Series:
    """Mean power in kW. `what` is `load` or `pv`, and picks the column `load_kw` or `pv_kw`."""
    if isinstance(given, Series):
        return given
    columns = _columns(given, what)
    name = _value_column(columns, what, f"{what}_kw")
    if unit := _OTHER_THAN_KW.search(name):
        raise InputError(
            f"{what}: {name!r} seems to be in {unit[1]}; convert it to the mean power in kW, "
            f"and name it {what}_kw"
        )
    return Series(*_intervals(columns, name, what))


def price_series(given: PriceSeries | Frame, what: str) -> PriceSeries:
    """Prices per kWh, or per MWh if the column's name says so."""
    if isinstance(given, PriceSeries):
        return given
    columns = _columns(given, what)
    name = _value_column(columns, what, "price")
    if _CENTS.search(name):
        raise InputError(f"{what}: {name!r} seems to be in cents; give whole units per kWh or MWh")
    starts, minutes, values = _intervals(columns, name, what)
    currency = _CURRENCY.fullmatch(name)
    per_kwh = values / 1000 if _PER_MWH.search(name) else values
    return PriceSeries(starts, minutes, per_kwh, currency[1].upper() if currency else None)


def _columns(given: Frame, what: str) -> _Columns:
    library, kind = type(given).__module__.partition(".")[0], type(given).__name__
    if library == "pandas" and kind in ("Series", "DataFrame"):
        return _from_pandas(given.to_frame() if kind == "Series" else given, what)
    if library == "polars" and kind in ("DataFrame", "LazyFrame"):
        return _from_polars(given.lazy().collect(), what)
    if library == "polars" and kind == "Series":
        if given.dtype.is_nested():
            return _from_polars(given.struct.unnest(), what)
        raise InputError(f"{what}: a polars Series has no times; give a DataFrame that has both")
    reader = "read_load" if what in ("load", "pv") else "read_prices"
    raise InputError(
        f"{what} must be a pandas Series or DataFrame, a polars DataFrame, or what "
        f"stowatt.{reader} returns for a file; it is of the type {kind}"
    )


def _from_pandas(frame: Frame, what: str) -> _Columns:
    import pandas as pd

    if frame.columns.has_duplicates:
        raise InputError(f"{what}: two columns have the same name")
    times = frame.index
    if not isinstance(times, pd.DatetimeIndex):
        dated = [name for name, dtype in frame.dtypes.items() if dtype.kind == "M"]
        times = pd.DatetimeIndex(frame[_time_column(dated, what)])
    _check_times(what, times.tz, "tz_localize('Europe/Berlin')", has_blanks=times.hasnans)
    numbers = {
        str(name): column.to_numpy(np.float64, na_value=np.nan)
        for name, column in frame.items()
        if column.dtype.kind in "iuf"
    }
    return _Columns(times.as_unit("ns").asi8, numbers)


def _from_polars(frame: Frame, what: str) -> _Columns:
    import polars as pl

    dated = [name for name, dtype in frame.schema.items() if isinstance(dtype, pl.Datetime)]
    times = frame[_time_column(dated, what)]
    remedy = "dt.replace_time_zone('Europe/Berlin')"
    _check_times(what, times.dtype.time_zone, remedy, has_blanks=times.has_nulls())
    numbers = {one.name: one.cast(pl.Float64).to_numpy() for one in frame if one.dtype.is_numeric()}
    return _Columns(times.dt.epoch("ns").to_numpy(), numbers)


def _time_column(names: list[Any], what: str) -> Any:
    if len(names) == 1 or "start" in names:
        return "start" if "start" in names else names[0]
    found = f"it has {len(names)}, and none is named start" if names else _NO_TIMES
    raise InputError(f"{what} needs an index or a column of dates with times; {found}")


def _check_times(what: str, zone: object, remedy: str, *, has_blanks: bool) -> None:
    if zone is None:
        raise InputError(f"{what}: its times have no time zone; give them one, as with {remedy}")
    if has_blanks:
        raise InputError(f"{what}: a row has no time")


def _value_column(columns: _Columns, what: str, prefix: str) -> str:
    names = [name for name in columns.numbers if name != "minutes"]
    named = [name for name in names if name.lower().startswith(prefix)] or names
    if len(named) != 1:
        found = f"it has {', '.join(named)}; select one" if named else _NO_NUMBERS
        raise InputError(f"{what} needs one column of numbers; {found}")
    return named[0]


def _intervals(columns: _Columns, name: str, what: str) -> tuple[Ints, Ints, Floats]:
    """Each time starts an interval. A row without a value shows the step, and is then left out."""
    if not len(columns.nanoseconds):
        raise InputError(f"{what} has no rows")
    order = columns.nanoseconds.argsort()
    starts, fractions = np.divmod(columns.nanoseconds[order], _NANOSECONDS)
    values = columns.numbers[name][order]
    for faulty, cause in (
        ((fractions != 0) | (starts % 60 != 0), "is not on a whole minute"),
        (np.diff(starts) == 0, "comes twice"),
        (np.isinf(values), "has an infinite value"),
    ):
        if faulty.any():
            raise InputError(f"{what}: {to_text(starts[faulty.argmax()])} {cause}")
    if (minutes := columns.numbers.get("minutes")) is None:
        minutes = _lengths(starts, what) / 60
    elif not ((minutes := minutes[order]) % 1 == 0).all():
        raise InputError(f"{what}: minutes must be a whole number in every row")
    known = ~np.isnan(values)
    return starts[known], minutes[known].astype(np.int64), values[known]


def _lengths(starts: Ints, what: str) -> Ints:
    distances = np.diff(starts)
    step = int(distances.min()) if len(distances) else 0
    if not step or HOUR % step or np.count_nonzero(distances % step):
        raise InputError(
            f"{what}: its times show no regular step of an hour or less; resample it, or add a "
            "column minutes with each interval's length"
        )
    return step_lengths(distances, step)


class Tabular:
    """A result that converts to a data frame."""

    __slots__ = ()

    def _table(self) -> dict[str, Any] | list[dict[str, Any]]:
        """Its columns or its rows. A column `start` holds UTC seconds."""
        raise NotImplementedError

    def to_polars(self) -> "pl.DataFrame":
        """Times are in UTC, and a missing value is null."""
        import polars as pl

        frame = pl.DataFrame(self._table(), infer_schema_length=None).cast({pl.Null: pl.Float64})
        if "start" in frame.columns:
            frame = frame.with_columns((pl.col("start") * 1000).cast(pl.Datetime("ms", "UTC")))
        return frame.fill_nan(None)

    def to_pandas(self) -> Frame:
        """A table of intervals is indexed by their starts, in UTC."""
        try:
            import pandas as pd
        except ImportError:
            raise InputError("pandas is not installed; install it, or use to_polars()") from None

        # polars' own conversion would need pyarrow.
        frame = pd.DataFrame({column.name: column.to_numpy() for column in self.to_polars()})
        return frame.set_index("start").tz_localize("UTC") if "start" in frame else frame
