"""Find a page of a tenant's sites."""

from bisect import bisect_right
from dataclasses import dataclass
from typing import Annotated

from fastapi import Depends, Query

from stowatt.base.model import Name
from stowatt_gateway.access import Caller
from stowatt_gateway.params import After, PageSize

_NAMES_AT_ONCE = 10_000
"""Few enough that neither Redis nor the gateway is held up by a search."""


@dataclass(frozen=True)
class _Found:
    ids: list[str]
    total: int
    next: str | None


async def _find(
    caller: Caller,
    q: Annotated[str, Query(max_length=64, description="Any part of the id, in any case.")] = "",
    group: Annotated[Name | None, Query(description="Only this group's members.")] = None,
    after: After = None,
    limit: PageSize = 100,
) -> _Found:
    documents = caller.runtime.store.documents
    index = f"members:{caller.key(group)}" if group else f"sites:{caller.name}"
    if wanted := q.strip().lower():
        matches: list[str] = []
        last = None
        while names := await documents.names(index, last, _NAMES_AT_ONCE):
            matches += [name for name in names if wanted in name.lower()]
            last = names[-1]
        ids, total = matches[bisect_right(matches, after or "") :], len(matches)
    else:
        ids, total = await documents.names(index, after, limit + 1), await documents.count(index)
    return _Found(ids[:limit], total, ids[limit - 1] if len(ids) > limit else None)


Found = Annotated[_Found, Depends(_find)]
