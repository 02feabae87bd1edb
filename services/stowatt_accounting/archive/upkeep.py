"""Keep the tables quick to read: few files, each with few sites."""

from contextlib import suppress
from functools import partial

import polars as pl

from stowatt_runtime.errors import OUTAGES
from stowatt_runtime.history.schemas import LAYOUTS, Layout
from stowatt_runtime.history.table import FILE_BYTES
from stowatt_runtime.history.tables import Tables, in_thread, outlast_rivals
from stowatt_runtime.runtime import Runtime
from stowatt_runtime.store.layout import HISTORY_SORTING

MOST_SMALL_FILES = 20
"""In one tenant's month. Each round of writing adds at least one."""
_MOST_FILES_A_SITE = 3
_LONGEST_SORT_SECONDS = 3600


async def join_small_files(tables: Tables) -> None:
    for layout in LAYOUTS:
        table = await tables.open(layout)
        small = (await in_thread(table.files)).filter(pl.col("size_bytes") < FILE_BYTES // 4)
        counts = small.group_by("tenant", "month").len()
        for tenant, month, _ in counts.filter(pl.col("len") > MOST_SMALL_FILES).rows():
            await in_thread(table.join_small_files, tenant, month)


async def compact(runtime: Runtime) -> None:
    """Sort each month in which a site is spread over several files, and delete unused files.

    Other workers hold back meanwhile. Any write to a month would undo the sorting of all of it.
    """
    tables, redis = Tables(runtime), runtime.store.redis
    flag = f"{runtime.store.prefix}:{HISTORY_SORTING}"

    async def sort(layout: Layout, tenant: str, month: str) -> None:
        await redis.set(flag, 1, ex=_LONGEST_SORT_SECONDS)
        await in_thread((await tables.open(layout)).sort, tenant, month)

    try:
        for layout in LAYOUTS:
            files = await in_thread((await tables.open(layout)).files)
            for (tenant, month), own in files.partition_by("tenant", "month", as_dict=True).items():
                if _is_scattered(own):
                    await outlast_rivals(partial(sort, layout, tenant, month))
            await in_thread((await tables.open(layout)).delete_unused_files)
    finally:
        with suppress(*OUTAGES):  # It expires.
            await redis.delete(flag)


async def is_compacting(runtime: Runtime) -> bool:
    return bool(await runtime.store.redis.exists(f"{runtime.store.prefix}:{HISTORY_SORTING}"))


def _is_scattered(files: pl.DataFrame) -> bool:
    """Whether too many files' ranges of sites overlap, or there are more files than are needed."""
    begun = files["lowest"].sort()
    ended = files["highest"].sort().search_sorted(begun)
    overlapping = pl.int_range(1, len(files) + 1, eager=True) - ended
    needed = files["size_bytes"].sum() // FILE_BYTES + 1
    return (overlapping > _MOST_FILES_A_SITE).any() or len(files) > 2 * needed
