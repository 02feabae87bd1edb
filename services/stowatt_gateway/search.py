"""Find a page of a tenant's sites.

A search, a filter or an order looks at a short line for each site, and at none of its documents.
"""

import asyncio
from bisect import bisect_right
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache, partial
from typing import Annotated, Any, Literal, get_args
from zoneinfo import ZoneInfo

from fastapi import Depends, Query

from stowatt.base.errors import InputError
from stowatt.base.model import Name
from stowatt.base.timeline import local_date
from stowatt_gateway.access import Caller, Tenant
from stowatt_gateway.params import After, PageSize
from stowatt_gateway.site_status import sites_under, status_of, stops_in_force
from stowatt_runtime.answers import SiteStatus

Column = Literal["id", "name", "status", "battery_kw", "grid_kw", "soc", "saving_today"]

_MEASURED = ("battery_kw", "grid_kw", "soc")
_URGENCY = {status: rank for rank, status in enumerate(get_args(SiteStatus))}
_NO_LABELS = "UTC\t\t"
"""For a site that has not been saved since release 0.1.0."""


@dataclass(frozen=True)
class _Wanted:
    q: Annotated[
        str,
        Query(
            max_length=100,
            description="Words, each any part of the id, name, customer reference or a tag.",
        ),
    ] = ""
    group: Annotated[Name | None, Query(description="Only this group's members.")] = None
    tag: Annotated[str | None, Query(max_length=100, description="Only those with it.")] = None
    status: SiteStatus | None = None
    sort: Annotated[Column, Query(description="Sites without the value come last.")] = "id"
    descending: bool = False


@dataclass
class _Lines:
    """By site. Each event's `places` writes them."""

    now: float
    labels: dict[str, str] = field(default_factory=dict)
    activity: dict[str, str] = field(default_factory=dict)
    savings: dict[str, str] = field(default_factory=dict)
    under_a_stop: set[str] = field(default_factory=set)

    def text(self, site: str) -> str:
        return " ".join((site, self._labels(site, 1)[1])).casefold()

    def tags(self, site: str) -> list[str]:
        return [tag.casefold() for tag in self._labels(site)[3:]]

    def status(self, site: str) -> SiteStatus:
        if site not in self.activity:
            return "no-telemetry"
        activity, seen, _ = self.activity[site].split("\t", 2)
        return status_of(activity, self.now - int(seen), has_stop=site in self.under_a_stop)

    def reader_of(self, column: Column) -> Callable[[str], Any]:
        """What it reads is None where a site has no such value."""
        if column in _MEASURED:
            return partial(self._measured, 2 + _MEASURED.index(column))
        today = cache(lambda zone: str(local_date(self.now, ZoneInfo(zone))))

        def saving_today(site: str) -> float | None:
            day, _, saving = self.savings.get(site, "").partition("\t")
            return float(saving) if day == today(self._labels(site, 1)[0]) else None

        readers: dict[str, Callable[[str], Any]] = {
            "id": str,
            "name": lambda site: (self._labels(site, 2)[1] or site).casefold(),
            "status": lambda site: _URGENCY[self.status(site)],
            "saving_today": saving_today,
        }
        return readers[column]

    def _measured(self, place: int, site: str) -> float | None:
        cell = self.activity[site].split("\t")[place] if site in self.activity else "None"
        return None if cell == "None" else float(cell)

    def _labels(self, site: str, most_splits: int = -1) -> list[str]:
        """The zone, the name, the customer reference and the tags."""
        return self.labels.get(site, _NO_LABELS).split("\t", most_splits)


async def _read_lines(caller: Tenant, wanted: _Wanted, ids: list[str]) -> _Lines:
    """Only those that are needed."""
    read, lines = caller.runtime.store.documents.lines, _Lines(await caller.runtime.clock.now())
    needs_status = wanted.status or wanted.sort == "status"
    if wanted.q or wanted.tag or wanted.sort in ("name", "saving_today"):
        lines.labels = await read(f"site-labels:{caller.name}")
    if needs_status or wanted.sort in _MEASURED:
        lines.activity = await read(f"site-activity:{caller.name}")
    if wanted.sort == "saving_today":
        lines.savings = await read(f"site-savings:{caller.name}")
    if needs_status:
        among = set(ids)
        for stop in (await stops_in_force(caller)).values():
            lines.under_a_stop |= await sites_under(caller, stop, among)
    return lines


def _select(ids: list[str], lines: _Lines, wanted: _Wanted) -> list[str]:
    for word in dict.fromkeys(wanted.q.casefold().split()):
        ids = [site for site in ids if word in lines.text(site)]
    if wanted.tag:
        ids = [site for site in ids if wanted.tag.casefold() in lines.tags(site)]
    if wanted.status:
        ids = [site for site in ids if lines.status(site) == wanted.status]
    values = dict(zip(ids, map(lines.reader_of(wanted.sort), ids), strict=True))
    known = [site for site in ids if values[site] is not None]
    known.sort(key=values.__getitem__, reverse=wanted.descending)
    return known + [site for site in ids if values[site] is None]


@dataclass(frozen=True)
class _Found:
    ids: list[str]
    total: int
    next: str | None


async def _find(
    caller: Caller,
    wanted: Annotated[_Wanted, Depends()],
    after: After = None,
    limit: PageSize = 100,
) -> _Found:
    documents = caller.runtime.store.documents
    index = f"members:{caller.key(wanted.group)}" if wanted.group else f"sites:{caller.name}"
    if wanted == _Wanted(group=wanted.group):
        ids, total = await documents.names(index, after, limit + 1), await documents.count(index)
        return _Found(ids[:limit], total, ids[limit - 1] if len(ids) > limit else None)

    ids = await documents.all_names(index)
    ids = await asyncio.to_thread(_select, ids, await _read_lines(caller, wanted, ids), wanted)
    # Live values change places between pages, so in any order but that of ids `after` is a count.
    is_by_id = wanted.sort == "id" and not wanted.descending
    if not is_by_id and after and not (after.isascii() and after.isdigit()):
        raise InputError("after: must be the `next` of a page in the same order")
    first = bisect_right(ids, after or "") if is_by_id else int(after or 0)
    end = first + limit
    following = None if end >= len(ids) else ids[end - 1] if is_by_id else str(end)
    return _Found(ids[first:end], len(ids), following)


Found = Annotated[_Found, Depends(_find)]
