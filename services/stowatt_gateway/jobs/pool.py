"""Run jobs, a few at a time, within their time limit."""

import asyncio
import contextlib
import json
import logging
import pickle
import sys
from collections import Counter
from dataclasses import dataclass
from subprocess import PIPE
from typing import Any

from stowatt_gateway.jobs.board import INTERRUPTED, Board, Job, Kind
from stowatt_gateway.jobs.studies import Study
from stowatt_gateway.limits import Limits, too_many
from stowatt_runtime.errors import OUTAGES
from stowatt_runtime.kafka.delivery import outlast_outages
from stowatt_runtime.store import Store

log = logging.getLogger(__name__)

_DONE = {"state": "done", "progress": 1}
_RENEW_SECONDS = 0.25
_LONGEST_REPORT_BYTES = 50_000_000


@dataclass
class _Progress:
    share: float | None = None
    """None until the job has a process."""


class Pool:
    def __init__(self, store: Store, limits: Limits) -> None:
        self._store, self._limits = store, limits
        self._places = asyncio.Semaphore(limits.job_workers)
        self._unfinished: Counter[str] = Counter()
        self._tasks: set[asyncio.Task[None]] = set()

    def board(self, tenant: str) -> Board:
        return Board(self._store, tenant, self._limits.job_keep_seconds)

    async def submit(self, tenant: str, kind: Kind, study: Study) -> Job:
        most, board = self._limits.max_jobs, self.board(tenant)
        if self._unfinished[tenant] >= most:
            raise too_many(f"this tenant has its limit of {most} unfinished jobs", "max_jobs", 10)
        self._unfinished[tenant] += 1
        try:
            job = await board.add(kind, study.site.id)
        except BaseException:
            self._unfinished[tenant] -= 1
            raise
        task = asyncio.create_task(self._look_after(tenant, job.id, study))
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)
        return job

    async def close(self) -> None:
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)

    async def _look_after(self, tenant: str, job_id: str, study: Study) -> None:
        board, progress = self.board(tenant), _Progress()
        work = asyncio.create_task(self._run(study, progress))
        try:
            while not work.done():
                with contextlib.suppress(*OUTAGES):
                    if not await board.renew(job_id, progress.share):
                        return
                await asyncio.wait([work], timeout=_RENEW_SECONDS)
            await outlast_outages(lambda: board.finish(job_id, **work.result()))
        except asyncio.CancelledError:
            with contextlib.suppress(*OUTAGES):
                await board.finish(job_id, "interrupted", error=INTERRUPTED)
            raise
        finally:
            self._unfinished[tenant] -= 1
            work.cancel()
            await asyncio.wait([work])

    async def _run(self, study: Study, progress: _Progress) -> dict[str, Any]:
        seconds = self._limits.job_seconds
        try:
            async with self._places, asyncio.timeout(seconds):
                report = await _in_process(study, progress)
        except TimeoutError:
            report = {"error": f"it took over the limit of {seconds:g} s (STOWATT_JOB_SECONDS)"}
        except OSError as error:
            log.warning("a job's process could not be run: %r", error)
            report = {"error": "its process could not be run; the gateway's log says why"}
        return report | ({"state": "failed"} if "error" in report else _DONE)


async def _in_process(study: Study, progress: _Progress) -> dict[str, Any]:
    process = await asyncio.create_subprocess_exec(
        *(sys.executable, "-P", "-m", "stowatt_gateway.jobs.process"),
        stdin=PIPE,
        stdout=PIPE,
        limit=_LONGEST_REPORT_BYTES,
        start_new_session=True,  # Ctrl-C is for the gateway, which then ends its jobs.
    )
    assert process.stdin
    assert process.stdout
    try:
        progress.share = 0
        process.stdin.write(pickle.dumps(study))
        with contextlib.suppress(ConnectionError):  # It has died, and its code says how.
            await process.stdin.drain()
        async for line in process.stdout:
            report: dict[str, Any] = json.loads(line)
            if "progress" not in report:
                return report
            progress.share = report["progress"]
        code = await process.wait()
        return {"error": f"its process ended with code {code}; the gateway's log may say why"}
    finally:
        with contextlib.suppress(ProcessLookupError):
            process.kill()
        process.stdin.close()
        await process.wait()
