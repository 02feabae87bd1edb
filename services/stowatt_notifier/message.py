"""Make one message of any number of alerts."""

from collections import defaultdict
from collections.abc import Iterable
from datetime import datetime
from typing import Literal

from pydantic import BaseModel

from stowatt_runtime.events import Alert
from stowatt_runtime.events.operations import SEVERITIES, Severity, SubjectKind
from stowatt_runtime.store.outbox import Delivery

MOST_SUBJECTS = 1000
LONGEST_TEXT = 1000


class AlertGroup(BaseModel):
    """The alerts of one code that have begun, or else those that have ended."""

    code: str
    severity: Severity
    active: bool
    subject_kind: SubjectKind
    subject: str
    message: str
    time: datetime
    """With `subject` and `message`, that of the earliest."""
    count: int
    subjects: list[str]

    @property
    def headline(self) -> str:
        who = self.subject if self.count == 1 else f"{self.count:,} {self.subject_kind}s"
        return f"{self.severity.capitalize() if self.active else 'Over'}: {self.code} at {who}"


class Data(AlertGroup):
    """The group that matters most, and then all of them."""

    tenant: str
    summary: str
    groups: list[AlertGroup]


class Message(BaseModel):
    """As a webhook's JSON."""

    type: Literal["alert.began", "alert.ended", "alert.test"]
    timestamp: datetime
    data: Data


def compose(delivery: Delivery, alerts: Iterable[Alert]) -> Message:
    """The same alerts give the same message, in whichever order they come."""
    alike = defaultdict(list)
    for alert in _standing(alerts):
        alike[alert.code, alert.active].append(alert)
    groups = sorted(map(_group, alike.values()), key=_importance)
    lead, others = groups[0], sum(group.count for group in groups[1:])
    summary = lead.headline + (f", and {others:,} more" if others else "")
    tenant = alike[lead.code, lead.active][0].tenant
    return Message(
        type="alert.test" if delivery.is_test else "alert.began" if lead.active else "alert.ended",
        timestamp=delivery.created,
        data=Data(**dict(lead), tenant=tenant, summary=summary, groups=groups),
    )


def example_alert(tenant: str, destination_id: str, time: datetime) -> Alert:
    """What a test message holds."""
    text = "This is a test message. Nothing is wrong."
    return Alert(
        tenant=tenant, subject=destination_id, code="test", severity="info", message=text, time=time
    )


def _standing(alerts: Iterable[Alert]) -> list[Alert]:
    """The last word on each subject and code, earliest first."""
    latest: dict[str, Alert] = {}
    for alert in sorted(alerts, key=lambda one: (one.time, not one.active, one.name)):
        if (before := latest.pop(alert.name, None)) and not alert.active:
            # Nobody has been told that it began.
            alert = alert.model_copy(update={"message": f"It is over. It was: {before.message}"})
        latest[alert.name] = alert
    return list(latest.values())


def _group(alerts: list[Alert]) -> AlertGroup:
    first = alerts[0]
    return AlertGroup(
        **dict(first) | {"message": first.message[:LONGEST_TEXT]},
        count=len(alerts),
        subjects=[alert.subject for alert in alerts[:MOST_SUBJECTS]],
    )


def _importance(group: AlertGroup) -> tuple[bool, int, int, str]:
    return not group.active, -SEVERITIES.index(group.severity), -group.count, group.code
