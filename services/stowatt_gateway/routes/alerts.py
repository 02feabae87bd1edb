"""The active alerts, their history, and acknowledging them."""

from typing import Annotated

from fastapi import APIRouter, HTTPException
from pydantic import BaseModel, Field

from stowatt.base.model import Model, Name
from stowatt.base.timeline import to_datetime
from stowatt_gateway.access import Caller
from stowatt_gateway.params import After, PageSize
from stowatt_runtime.answers import (
    Acknowledgement,
    ActiveAlert,
    AlertChange,
    AlertHistory,
    AlertPage,
)
from stowatt_runtime.events.operations import Acknowledged, Severity, SubjectKind
from stowatt_runtime.store.alerts import active_alerts, alert_changes, read_active

router = APIRouter(prefix="/alerts", tags=["alerts"])


class Remark(Model):
    note: Annotated[str, Field(max_length=500, pattern=r"^[^\x00-\x1f\x7f]*$")] = ""


class RemarkOnCode(Remark):
    code: Name


class AcknowledgedCount(BaseModel):
    acknowledged: int


@router.get("")
async def list_alerts(
    caller: Caller,
    after: After = None,
    limit: PageSize = 100,
    subject: Name | None = None,
    subject_kind: SubjectKind | None = None,
    severity: Severity | None = None,
    acknowledged: bool | None = None,
) -> AlertPage:
    """The alerts that are active."""
    found: list[ActiveAlert] = []
    async for alerts in active_alerts(caller.runtime.store, caller.name, subject, after, limit + 1):
        found += (
            alert
            for alert in alerts
            if subject_kind in (None, alert.subject_kind)
            and severity in (None, alert.severity)
            and acknowledged in (None, alert.acknowledgement is not None)
        )
        if len(found) > limit:
            return AlertPage(alerts=found[:limit], next=found[limit - 1].name)
    return AlertPage(alerts=found, next=None)


@router.get("/history")
async def read_alert_history(
    caller: Caller,
    after: After = None,
    limit: PageSize = 100,
    subject: Name | None = None,
    subject_kind: SubjectKind | None = None,
) -> AlertHistory:
    """When alerts began, were acknowledged and ended, newest first."""
    found: list[AlertChange] = []
    async for changes in alert_changes(
        caller.runtime.store, caller.name, subject, after, limit + 1
    ):
        found += (change for change in changes if subject_kind in (None, change.subject_kind))
        if len(found) > limit:
            return AlertHistory(changes=found[:limit], next=found[limit - 1].id)
    return AlertHistory(changes=found, next=None)


@router.post("/{subject}/{code}/acknowledge")
async def acknowledge_alert(
    caller: Caller, subject: Name, code: Name, remark: Remark | None = None
) -> ActiveAlert:
    """Say that somebody has taken note. The alert stays active, and the first note stands."""
    alerts = await read_active(caller.runtime.store, caller.name, [f"{subject}/{code}"])
    if not alerts:
        raise HTTPException(404, f"{subject} has no active alert {code}")
    made = await _acknowledge(caller, alerts, remark or Remark())
    if not made:
        return alerts[0]
    return alerts[0].model_copy(update={"acknowledgement": Acknowledgement(**dict(made[0]))})


@router.post("/acknowledge")
async def acknowledge_alerts(caller: Caller, remark: RemarkOnCode) -> AcknowledgedCount:
    """Acknowledge every active alert with this code, as after an outage."""
    count = 0
    async for alerts in active_alerts(caller.runtime.store, caller.name):
        alike = [alert for alert in alerts if alert.code == remark.code]
        count += len(await _acknowledge(caller, alike, remark))
    return AcknowledgedCount(acknowledged=count)


async def _acknowledge(
    caller: Caller, alerts: list[ActiveAlert], remark: Remark
) -> list[Acknowledged]:
    now = to_datetime(await caller.runtime.clock.now())
    by = caller.credential.label or f"key {caller.credential.id}"
    events = [
        # The clock of the worker that raised it may be ahead.
        Acknowledged(
            **dict(alert) | {"time": max(now, alert.time)},
            began=alert.time,
            by=by,
            note=remark.note,
        )
        for alert in alerts
        if not alert.acknowledgement
    ]
    await caller.runtime.emit(events)
    return events
