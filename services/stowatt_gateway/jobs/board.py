"""Jobs as every gateway sees them. They expire, and can be run again, so Kafka has no part.

job:TENANT/ID          hash        the job, its progress, its outcome and its result
job-lease:TENANT/ID    string      there for as long as a gateway looks after the job
jobs:TENANT            sorted set  ids by their time of creation
"""

import json
import secrets
import time
from datetime import datetime
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict

from stowatt.backtest.comparison import Comparison
from stowatt.base.timeline import to_datetime
from stowatt.sizing import Sizing
from stowatt_runtime.store import Store

Kind = Literal["sizing", "comparison"]
Ending = Literal["done", "failed", "cancelled", "interrupted"]

LEASE_SECONDS = 30
MOST_KEPT = 100
"""For each tenant. Beyond that, the oldest go before they expire."""

INTERRUPTED = "the gateway stopped before the job had finished; submit it again"


class Job(BaseModel):
    model_config = ConfigDict(use_attribute_docstrings=True)

    id: str
    kind: Kind
    site: str
    created: datetime
    state: Literal["queued", "running"] | Ending = "queued"
    progress: float = 0
    """From 0 to 1."""
    finished: datetime | None = None
    error: str | None = None
    notes: list[str] = []
    """What the readers assumed about the files."""


class JobWithResult(Job):
    result: Sizing | Comparison | None = None
    """Once it is done: what `stowatt size` or `stowatt backtest` prints with `--json`."""


class Board:
    def __init__(self, store: Store, tenant: str, keep_seconds: int) -> None:
        self._redis, self._prefix, self._tenant = store.redis, store.prefix, tenant
        self._index, self._keep_seconds = f"{store.prefix}:jobs:{tenant}", keep_seconds

    async def add(self, kind: Kind, site: str) -> Job:
        now = time.time()
        job = Job(id=secrets.token_hex(8), kind=kind, site=site, created=to_datetime(now))
        pipe = self._redis.pipeline(transaction=True)
        pipe.hset(self._key(job.id), "job", job.model_dump_json())
        pipe.zadd(self._index, {job.id: now})
        self._extend(pipe, job.id)
        await pipe.execute()
        for old in map(bytes.decode, await self._redis.zrange(self._index, 0, -MOST_KEPT - 1)):
            if not await self._redis.exists(self._key(old, "job-lease")):
                await self._redis.delete(self._key(old))
                await self._redis.zrem(self._index, old)
        return job

    async def renew(self, job_id: str, progress: float | None) -> bool:
        """Keep the job's lease, unless it has ended elsewhere. A queued job has no progress."""
        job, outcome = await self._redis.hmget(self._key(job_id), ["job", "outcome"])
        if outcome or not job:
            return False
        pipe = self._redis.pipeline(transaction=True)
        if progress is not None:
            pipe.hset(self._key(job_id), "progress", progress)
        self._extend(pipe, job_id)
        await pipe.execute()
        return True

    async def finish(self, job_id: str, state: Ending, result: str = "", **fields: Any) -> None:
        """The first ending stands."""
        outcome = {"state": state, "finished": time.time(), **fields}
        pipe = self._redis.pipeline(transaction=True)
        pipe.hsetnx(self._key(job_id), "outcome", json.dumps(outcome))
        pipe.hsetnx(self._key(job_id), "result", result)
        pipe.expire(self._key(job_id), self._keep_seconds)
        pipe.delete(self._key(job_id, "job-lease"))
        await pipe.execute()

    async def read(self, job_id: str) -> Job | None:
        pipe = self._redis.pipeline(transaction=True)
        pipe.hmget(self._key(job_id), ["job", "progress", "outcome"])
        pipe.exists(self._key(job_id, "job-lease"))
        (job, progress, outcome), is_leased = await pipe.execute()
        if not job:
            return None
        if not (outcome or is_leased):
            await self.finish(job_id, "interrupted", error=INTERRUPTED)
            return await self.read(job_id)
        running = {"state": "running", "progress": float(progress)} if progress else {}
        return Job.model_validate(json.loads(job) | running | json.loads(outcome or "{}"))

    async def with_result(self, job: Job) -> JobWithResult:
        stored = job.state == "done" and await self._redis.hget(self._key(job.id), "result")
        answer = Sizing if job.kind == "sizing" else Comparison
        result = answer.model_validate_json(stored) if stored else None
        return JobWithResult(**dict(job), result=result)

    async def newest_first(self) -> list[Job]:
        ids = await self._redis.zrange(self._index, 0, -1, desc=True)
        return [job for job_id in ids if (job := await self.read(job_id.decode()))]

    def _extend(self, pipe: Any, job_id: str) -> None:
        pipe.set(self._key(job_id, "job-lease"), 1, ex=LEASE_SECONDS)
        for key in (self._key(job_id), self._index):
            pipe.expire(key, LEASE_SECONDS + self._keep_seconds)

    def _key(self, job_id: str, kind: str = "job") -> str:
        return f"{self._prefix}:{kind}:{self._tenant}/{job_id}"
