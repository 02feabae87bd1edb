"""Close a device or a meter at the end of a block."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Protocol, TypeVar


class _Closable(Protocol):
    async def close(self) -> None: ...


ClosableT = TypeVar("ClosableT", bound=_Closable)


@asynccontextmanager
async def closing(thing: ClosableT) -> AsyncIterator[ClosableT]:
    try:
        yield thing
    finally:
        await thing.close()
