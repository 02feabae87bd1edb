"""What commissioning reports."""

from typing import Any, NamedTuple


class Finding(NamedTuple):
    check: str
    passed: bool | None
    """None if it could not be told."""
    detail: str


class Survey(NamedTuple):
    facts: dict[str, Any]
    findings: list[Finding]
