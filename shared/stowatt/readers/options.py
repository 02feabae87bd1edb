"""What a user can tell a reader, and the errors that ask for it."""

import re
from collections.abc import Callable, Sequence
from datetime import date
from typing import Annotated, Literal
from zoneinfo import ZoneInfo

from pydantic import Field, StringConstraints, field_validator

from stowatt.base.errors import InputError
from stowatt.base.model import Model

Text = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1, max_length=200)]
Names = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1, max_length=2000)]


class ReadOptions(Model):
    """Each option settles one thing that a file may leave open. None is needed otherwise."""

    timezone: Text | None = None
    """The zone of local times, as in Europe/Berlin. A zone that the file states comes first."""
    column: Names | None = None
    """The column, area or channel to read, or several joined by +. Part of a name is enough."""
    market: Text | None = None
    """The market wanted, as in DE-LU. It picks among several areas unless `column` does."""
    meter: Text | None = None
    """The meter to read, in a file that holds several."""
    sheet: Text | None = None
    """The sheet of a workbook, or the file in a zip archive."""
    unit: Text | None = None
    """The unit of values that state none: W, kW, Wh, kWh, or a price such as EUR/MWh."""
    dates: Literal["dmy", "mdy", "ymd"] | None = None
    """The order of day, month and year."""
    stamps: Literal["start", "end"] | None = None
    """Whether a time marks its interval's start or end."""
    minutes: int | None = Field(default=None, ge=1, le=1440)
    """The length of an interval, where the times do not show it."""
    decimal: Literal["point", "comma"] | None = None
    """The decimal mark."""
    values: Literal["interval", "cumulative"] | None = None
    """Whether energy is given for each interval, or as a register that counts up."""
    encoding: Text | None = None
    """The encoding of a text file that is neither UTF-8 nor UTF-16, as in cp1250."""
    delimiter: Text | None = None
    """What stands between cells: one sign, or the word tab or space."""
    header_row: int | None = Field(default=None, ge=0)
    """The line that names the columns, counted from 1, or 0 if there is none."""
    time_column: Names | None = None
    """The column of times, by name or number. Join a date and a time of day by +."""
    time_format: Text | None = None
    """How times are written, in the codes of strftime."""
    period_column: Names | None = None
    """The column that numbers a day's hours or periods. Join an hour and its quarter by +."""
    day: date | None = None
    """The date of a table that gives only times of day, as in 2024-03-31."""
    meter_column: Text | None = None
    """The column that says which meter or area a row belongs to."""
    status_column: Names | None = None
    """The column that says whether a reading is valid, or the word none to heed no status."""
    missing: Names | None = None
    """A status, or a text in place of a number, that marks a missing reading. Join several by +."""
    import_column: Names | None = None
    """The column or channel to add to the load, whatever its name. Join several by +."""
    export_column: Names | None = None
    """The column or channel to subtract from the load, whatever its name. Join several by +."""
    blanks: Literal["missing", "zero"] | None = None
    """What an empty cell of a table means. It is usually a missing reading."""
    gaps: Literal["accept"] | None = None
    """Read a file even if it gives only one short interval a day."""

    @field_validator("delimiter")
    @classmethod
    def _check_delimiter(cls, sign: str | None) -> str | None:
        if not re.fullmatch(r'[^\w\s"]|tab|space', sign or ";"):
            raise ValueError("should be one sign, such as ';', or the word tab or space")
        return sign

    @field_validator("time_format")
    @classmethod
    def _check_time_format(cls, spelling: str | None) -> str | None:
        codes = set(re.findall("%(.?)", spelling or "%Y%m%d"))
        if unknown := codes - set("YymbBdHIMSfpzZaA%"):
            raise ValueError(f"%{min(unknown)} is not one of the codes for a part of a time")
        if not all(codes & set(part) for part in ("Yy", "mbB", "d")):
            raise ValueError("should hold a year, a month and a day, as in '%d.%m.%Y %H:%M'")
        return spelling

    @field_validator("timezone")
    @classmethod
    def _check_timezone(cls, name: str | None) -> str | None:
        try:
            return name and ZoneInfo(name).key
        except (KeyError, ValueError, OSError):
            raise ValueError(f"{name!r} is not an IANA time zone, such as Europe/Berlin") from None

    @field_validator("encoding")
    @classmethod
    def _check_encoding(cls, name: str | None) -> str | None:
        try:
            b"text".decode(name or "ascii", "replace")
        except (LookupError, ValueError):
            raise ValueError(f"{name!r} is not a text encoding, such as cp1250") from None
        return name


class NoDataError(InputError):
    """The document is sound, and says that there is nothing for the time asked."""


class TooLargeError(InputError):
    """The file, or what it unpacks to, is beyond a limit in `stowatt.readers.limits`."""


class AmbiguityError(InputError):
    """The file can be read in several ways. `option`, a field of `ReadOptions`, settles it.

    `answer` is a value to offer, where the file suggests one. `trial` is one that may be wrong, but
    serves to read on and find the `others`: what else is open.
    """

    def __init__(
        self,
        doubt: str,
        option: str,
        example: str,
        *,
        file: str | None = None,
        line: int | None = None,
        answer: str | None = None,
        trial: str | None = None,
        others: Sequence["AmbiguityError"] = (),
    ) -> None:
        self.doubt, self.option, self.example = doubt, option, example
        self.answer, self.trial, self.others = answer, trial or answer, tuple(others)
        super().__init__(self.causes_naming("the option `{}`".format), file=file, line=line)

    def cause_naming(self, spelling: str) -> str:
        """The cause, with the option spelt as the caller's own users would write it."""
        return f"{self.doubt}; settle it with {spelling} ({self.example})"

    def causes_naming(self, spell: Callable[[str], str]) -> str:
        """As `cause_naming`, for all that is open."""
        causes = (one.cause_naming(spell(one.option)) for one in (self, *self.others))
        return ". Also, ".join(causes)
