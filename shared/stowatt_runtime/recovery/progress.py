"""What Redis itself knows of a partition's last checkpoint.

A Redis that goes back in time, by a restored backup or a replica that lagged, takes this note back
with it. So the note never claims more than that Redis has. Going back takes a restart or another
server, which the server's id shows.
"""

import time
from contextlib import suppress
from typing import Self

from redis.exceptions import ResponseError

from stowatt.base.timeline import DAY
from stowatt_runtime.events.base import Body
from stowatt_runtime.events.checkpoints import Offsets
from stowatt_runtime.runtime import Runtime

DOUBT_SECONDS = DAY
"""How long an operator has to run `stowatt rebuild --force`, before it takes `--full`."""
_KEPT_SECONDS = 7 * DAY


class Progress(Body):
    server: str
    time: float
    """By the wall clock."""
    covers: Offsets
    surely_covers: Offsets
    doubted_until: float = 0

    @classmethod
    def trusted(cls, server: str, covers: Offsets) -> Self:
        return cls(server=server, time=0, covers=covers, surely_covers=covers)

    def followed_by(self, server: str, covers: Offsets) -> Self:
        now = time.time()
        until = self.doubted_until if server == self.server else now + DOUBT_SECONDS
        sure = self.surely_covers if now < until else covers
        return type(self)(
            server=server, time=now, covers=covers, surely_covers=sure, doubted_until=until
        )


async def read_progress(runtime: Runtime, partition: int) -> Progress | None:
    stored = await runtime.store.redis.get(_key(runtime, partition))
    return Progress.model_validate_json(stored) if stored else None


async def write_progress(runtime: Runtime, partition: int, progress: Progress) -> None:
    key = _key(runtime, partition)
    await runtime.store.redis.set(key, progress.model_dump_json(), ex=_KEPT_SECONDS)


async def server_id(runtime: Runtime) -> str:
    """Changes whenever Redis starts. It is empty if the user may not ask."""
    with suppress(ResponseError):
        return str((await runtime.store.redis.requiring(None).info("server")).get("run_id", ""))
    return ""


def _key(runtime: Runtime, partition: int) -> str:
    return f"{runtime.store.prefix}:checkpoint:{partition}/{runtime.partitions}"
