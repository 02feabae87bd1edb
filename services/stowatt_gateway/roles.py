"""Which role may make which request. A new route falls under these rules by its method."""

import re

from stowatt_runtime.events.access import Role

_ADMINISTRATION = ("/v1/keys", "/v1/audit")
_MEASUREMENTS = re.compile(
    r"POST /v1/sites/[^/]+/readings(/file)?|(PUT|DELETE) /v1/sites/[^/]+/forecast"
)
_PRICES = re.compile(r"POST /v1/prices/[^/]+(/file)?")


def is_read(method: str) -> bool:
    return method in ("GET", "HEAD")


def is_measurement(method: str, path: str) -> bool:
    return bool(_MEASUREMENTS.fullmatch(f"{method} {path}"))


def is_data(method: str, path: str) -> bool:
    return is_measurement(method, path) or bool(_PRICES.fullmatch(f"{method} {path}"))


def roles_for(method: str, path: str) -> tuple[Role, ...]:
    if path.startswith(_ADMINISTRATION):
        return ("admin",)
    if is_read(method):
        return ("viewer", "operator", "admin")
    return ("ingest", "operator", "admin") if is_data(method, path) else ("operator", "admin")
