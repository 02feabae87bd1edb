"""The readers' entry points: from a path, or from bytes and a name to show in errors."""

import logging
from os import PathLike
from typing import Any, cast

from pydantic import ValidationError

from stowatt.base.errors import InputError, describe
from stowatt.base.series import PriceSeries, Series
from stowatt.readers.limits import check_size, read_bytes
from stowatt.readers.options import AmbiguityError, ReadOptions
from stowatt.readers.reading import Kind, Reading
from stowatt.readers.saved_options import load_options, overruled

_HOLDS = {"prices": "prices", "load": "meter readings"}


def read_prices(
    path: str | PathLike[str],
    *,
    timezone: str | None = None,
    column: str | None = None,
    **options: Any,
) -> PriceSeries:
    """Prices in currency per kWh. Keywords are fields of `ReadOptions`, or `options`, a file."""
    chosen = _options(timezone=timezone, column=column, **options)
    return cast(PriceSeries, _read_and_log(path, chosen, "prices"))


def read_load(
    path: str | PathLike[str],
    *,
    timezone: str | None = None,
    column: str | None = None,
    **options: Any,
) -> Series:
    """Net load in kW, import less export. Keywords are as for `read_prices`."""
    chosen = _options(timezone=timezone, column=column, **options)
    return _read_and_log(path, chosen, "load")


def read_file(
    path: str | PathLike[str],
    options: ReadOptions | None = None,
    *,
    kind: Kind | None = None,
    expects_generation: bool = False,
) -> Reading:
    """With `expects_generation`, a file that holds only export or generation gets no note."""
    return parse_file(
        read_bytes(path), str(path), options, kind=kind, expects_generation=expects_generation
    )


def parse_prices(data: bytes, name: str, options: ReadOptions | None = None) -> PriceSeries:
    return cast(PriceSeries, parse_file(data, name, options, kind="prices").series)


def parse_load(data: bytes, name: str, options: ReadOptions | None = None) -> Series:
    return parse_file(data, name, options, kind="load").series


def parse_file(
    data: bytes,
    name: str,
    options: ReadOptions | None = None,
    *,
    kind: Kind | None = None,
    expects_generation: bool = False,
) -> Reading:
    """Read a file of any known format, and refuse it if it is not of the `kind` asked for."""
    # `import stowatt` should not wait for the formats' models and parsers.
    from stowatt.readers.recognise import recognise

    try:
        check_size(len(data))
        reading = recognise(
            data, options or ReadOptions(), kind, expects_generation=expects_generation
        )
        if kind not in (None, reading.kind):
            raise InputError(f"holds {_HOLDS[reading.kind]}, not {_HOLDS[kind]}")
    except AmbiguityError as error:
        raise type(error)(
            error.doubt,
            error.option,
            error.example,
            file=name,
            line=error.line,
            answer=error.answer,
            others=error.others,
        ) from None
    except InputError as error:
        raise type(error)(error.cause, file=name, line=error.line) from None
    return reading


def _read_and_log(path: str | PathLike[str], options: ReadOptions, kind: Kind) -> Series:
    """A bare series has no room for the notes, which must not go unseen."""
    reading = read_file(path, options, kind=kind)
    for note in reading.notes:
        logging.getLogger("stowatt.readers").warning("%s: %s", path, note)
    return reading.series


def _options(**fields: Any) -> ReadOptions:
    saved = load_options(path) if (path := fields.pop("options", None)) else ReadOptions()
    try:
        return overruled(saved, ReadOptions(**fields))
    except ValidationError as error:
        raise InputError(describe(error)) from None
