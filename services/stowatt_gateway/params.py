"""Parameters that several routes share."""

from dataclasses import dataclass
from datetime import date
from typing import Annotated, Any

from fastapi import Depends, Query, Request
from pydantic import AfterValidator, Field

from stowatt.base.errors import InputError
from stowatt.base.timeline import DAY
from stowatt.readers import ReadOptions
from stowatt.readers.saved_options import overruled, parse_options
from stowatt_runtime.events.base import Time

LONGEST_SPAN_DAYS = 400
LONGEST_HISTORY_DAYS = 20 * 366
"""For the routes that answer with a coarser step."""


def _in_range(day: date) -> date:
    if not 1990 <= day.year < 2200:
        raise ValueError("must lie between the years 1990 and 2200")
    return day


Day = Annotated[date, AfterValidator(_in_range)]
FirstDay = Annotated[Day | None, Query(alias="from", description="The first local day.")]
EndDay = Annotated[Day | None, Query(alias="to", description="The end day, excluded.")]
PageSize = Annotated[int, Query(ge=1, le=1000)]
After = Annotated[str | None, Query(max_length=200, description="`next` of the page before.")]

FILE_BODY: dict[str, Any] = {
    "requestBody": {
        "required": True,
        "content": {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}},
    }
}


class _FileQuery(ReadOptions):
    options: str | None = Field(default=None, max_length=20_000)
    """The text of a file of saved options, in YAML or JSON. The other parameters overrule it."""

    def over(self, **defaults: str) -> ReadOptions:
        """The parameters; failing those, the saved options; failing those, `defaults`."""
        options = ReadOptions.model_validate(defaults)
        if self.options:
            options = overruled(options, parse_options(self.options.encode(), "options"))
        return overruled(options, self)


FileQuery = Annotated[_FileQuery, Query()]


@dataclass
class _Span:
    start: Annotated[Time | None, Query(alias="from")] = None
    end: Annotated[Time | None, Query(alias="to", description="Excluded.")] = None

    def seconds(
        self, usual_start: float, usual_end: float, longest_days: int = LONGEST_SPAN_DAYS
    ) -> tuple[int, int]:
        """A side that is left out lies the usual length away from the other."""
        length = usual_end - usual_start
        if self.end:
            usual_start = self.end.timestamp() - length
        start = self.start.timestamp() if self.start else usual_start
        end = self.end.timestamp() if self.end else start + length
        if not 0 < end - start <= longest_days * DAY:
            raise InputError(f"to: must be after `from`, by at most {longest_days} days")
        return int(start), int(end)


Span = Annotated[_Span, Depends()]


async def file_body(request: Request) -> bytes:
    """The gate has bounded its size."""
    return await request.body()
