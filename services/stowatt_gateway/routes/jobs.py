"""Sizing and comparisons of strategies, as jobs."""

from datetime import datetime
from time import time
from typing import Annotated, Any

from fastapi import APIRouter, Depends, HTTPException, Query, Request, Response
from pydantic import BaseModel, Field, field_validator

from stowatt.backtest.foresight import Foresight
from stowatt.base.errors import InputError
from stowatt.base.model import Name
from stowatt.base.plugins import PluginChoice
from stowatt.base.timeline import to_datetime
from stowatt.site.unsized import with_stand_in_size
from stowatt.sizing import SizingRequest
from stowatt.sizing.assumptions import complete
from stowatt.strategies import strategy_for
from stowatt_gateway.access import Caller
from stowatt_gateway.jobs.board import Board, Job, JobWithResult, Kind
from stowatt_gateway.jobs.pool import Pool
from stowatt_gateway.jobs.requests import StudyRequest
from stowatt_gateway.jobs.studies import Contest, Study
from stowatt_gateway.jobs.uploads import Uploads
from stowatt_gateway.params import FILE_BODY, file_body

router = APIRouter(tags=["jobs"])


class SizingJob(SizingRequest, StudyRequest):
    strategy: str | PluginChoice | None = None
    """Instead of the site's own."""

    @field_validator("site", mode="before")
    @classmethod
    def _allow_no_size(cls, site: Any) -> Any:
        return with_stand_in_size(site)


class ComparisonJob(StudyRequest):
    strategies: tuple[str | PluginChoice, ...] = Field(default=(), max_length=20)
    """The site's own when left out."""
    foresight: Foresight = "forecast"


class Upload(BaseModel):
    id: str
    name: str
    bytes: int
    expires: datetime


class JobList(BaseModel):
    jobs: list[Job]


class _Desk:
    """The caller's own uploads and jobs."""

    def __init__(self, caller: Caller, request: Request, response: Response) -> None:
        self._pool: Pool = request.app.state.jobs
        self.caller, self._response = caller, response
        self.uploads = Uploads(caller.runtime.store, caller.name, request.app.state.limits)
        self.board: Board = self._pool.board(caller.name)

    async def submit(self, kind: Kind, study: Study) -> Job:
        job: Job = await self._pool.submit(self.caller.name, kind, study)
        self._response.headers["Location"] = f"/v1/jobs/{job.id}"
        return job

    async def job(self, job_id: str) -> Job:
        job = await self.board.read(job_id)
        if job is None:
            raise HTTPException(404, f"there is no job {job_id}; it may have expired")
        return job


Desk = Annotated[_Desk, Depends()]


@router.post("/uploads", status_code=201, openapi_extra=FILE_BODY)
async def upload_file(
    desk: Desk,
    request: Request,
    name: Annotated[str, Query(max_length=200, description="Shown in messages.")] = "the upload",
) -> Upload:
    """Keep a load or price file, the request's body, for jobs to read."""
    content = await file_body(request)
    if not content:
        raise InputError("is empty", file=name)
    upload_id = await desk.uploads.add(name, content)
    expires = to_datetime(int(time()) + request.app.state.limits.job_keep_seconds)
    return Upload(id=upload_id, name=name, bytes=len(content), expires=expires)


@router.post("/jobs/sizing", status_code=202)
async def start_sizing(desk: Desk, asked: SizingJob) -> Job:
    """Find the battery size that pays best, as `stowatt size` does."""
    site = await asked.chosen_site(desk.caller)
    site = site.with_strategy(asked.strategy) if asked.strategy else site
    strategy_for(complete(site)[0])
    question = SizingRequest(**{name: getattr(asked, name) for name in SizingRequest.model_fields})
    return await desk.submit("sizing", await asked.study(desk.caller, desk.uploads, site, question))


@router.post("/jobs/comparison", status_code=202)
async def start_comparison(desk: Desk, asked: ComparisonJob) -> Job:
    """Simulate strategies side by side, as `stowatt backtest` does."""
    site = await asked.chosen_site(desk.caller)
    site.require_battery()
    for choice in asked.strategies or [site.strategy]:
        strategy_for(site.with_strategy(choice))
    question = Contest(asked.strategies, asked.foresight)
    study = await asked.study(desk.caller, desk.uploads, site, question)
    return await desk.submit("comparison", study)


@router.get("/jobs")
async def list_jobs(desk: Desk) -> JobList:
    """Newest first, without their results."""
    return JobList(jobs=await desk.board.newest_first())


@router.get("/jobs/{job_id}")
async def read_job(desk: Desk, job_id: Name) -> JobWithResult:
    return await desk.board.with_result(await desk.job(job_id))


@router.post("/jobs/{job_id}/cancel")
async def cancel_job(desk: Desk, job_id: Name) -> Job:
    """Stop a job. One that has ended stays as it is."""
    if not (await desk.job(job_id)).finished:
        await desk.board.finish(job_id, "cancelled")
    return await desk.job(job_id)
