"""Keep most revisions of a day that is still filling off the topic that is kept for ever."""

import asyncio
import logging
from collections.abc import Mapping
from datetime import date

from stowatt_runtime.errors import OUTAGES
from stowatt_runtime.events import Ledger
from stowatt_runtime.events.accounts import DRAFTS, LedgerDraft
from stowatt_runtime.runtime import Runtime

log = logging.getLogger(__name__)

PARTS_OF_A_DAY = 12
"""A day that fills gets a lasting revision as each of these is settled."""
QUIET_SECONDS = 75 * 60
"""Longer than any interval, so a draft that stands this long has no successor on its way."""
_LOOK_SECONDS = 10


def with_drafts(
    revised: list[Ledger], stored: Mapping[date, Ledger], *, is_fresh: bool
) -> list[Ledger]:
    """A correction is no draft, unless it `is_fresh`: only the last intervals have changed."""

    def is_draft(new: Ledger, old: Ledger | None) -> bool:
        if old is None or not _part(old) == _part(new) < PARTS_OF_A_DAY:
            return False
        return is_fresh or new.settled_intervals > old.settled_intervals

    return [
        LedgerDraft.model_construct(**vars(one)) if is_draft(one, stored.get(one.day)) else one
        for one in revised
    ]


def _part(entry: Ledger) -> int:
    return entry.settled_intervals * PARTS_OF_A_DAY // entry.intervals


async def confirm_drafts(runtime: Runtime) -> None:
    """Run until cancelled. A draft that is a day's last revision must not expire with its topic."""
    seen: set[str] = set()
    due = 0.0
    while True:
        await asyncio.sleep(_LOOK_SECONDS)
        try:
            if (now := await runtime.clock.now()) >= due:
                seen, due = await confirm_standing(runtime, seen), now + QUIET_SECONDS
        except OUTAGES:
            pass  # The readiness check tells of it.
        except Exception:
            log.exception("the ledger's drafts could not be confirmed")


async def confirm_standing(runtime: Runtime, seen: set[str]) -> set[str]:
    """Publish the drafts that were `seen` before and still stand. Returns the others."""
    store = runtime.store
    standing = set(await store.documents.all_names(DRAFTS))
    for name in standing & seen:
        key, day, _ = name.split()
        await runtime.emit(await store.ledger.read(key, [date.fromisoformat(day)]))
        await store.redis.zrem(f"{store.prefix}:{DRAFTS}", name)
    return standing - seen
