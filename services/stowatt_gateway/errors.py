"""Every failure as one JSON shape that names its cause."""

import json
from collections.abc import Mapping
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel, ValidationError
from redis.exceptions import OutOfMemoryError, ReadOnlyError
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect

from stowatt.base.errors import InputError, faults
from stowatt.readers import TooLargeError
from stowatt_runtime.errors import (
    OUTAGES,
    HistoryUnavailableError,
    IncompleteStoreError,
    describe_outage,
)

_MOST_FIELDS = 20


class FieldError(BaseModel):
    field: str
    cause: str


class Problem(BaseModel):
    detail: str
    errors: list[FieldError] = []


RESPONSES: dict[int | str, dict[str, Any]] = {
    status: {"model": Problem, "description": description}
    for status, description in {
        400: "The body cannot be decoded.",
        401: "The key or token is absent, unknown, expired or revoked.",
        403: "The caller's role may not do this.",
        404: "This tenant has no such thing.",
        413: "The body or a batch in it is over a limit, which the message names.",
        422: "A field is wrong; the message names it.",
        429: "Too many requests, streams or jobs. Retry-After says how long to wait.",
        503: "Kafka, Redis or the history is unavailable. A write may be repeated safely.",
    }.items()
}


def install(api: FastAPI) -> None:
    api.add_exception_handler(RequestValidationError, _invalid)
    api.add_exception_handler(ValidationError, _invalid)
    api.add_exception_handler(InputError, _refused)
    api.add_exception_handler(HTTPException, _http)
    api.add_exception_handler(ClientDisconnect, _broken_off)
    for outage in OUTAGES:
        api.add_exception_handler(outage, _outage)


def refusal(error: HTTPException) -> Response:
    return _problem(error.status_code, {"detail": error.detail}, error.headers)


def unavailable(error: Exception) -> Response:
    # Other messages may name an address, which is not for a caller to see.
    is_plain = isinstance(error, IncompleteStoreError | OutOfMemoryError | ReadOnlyError)
    server = "The history" if isinstance(error, HistoryUnavailableError) else "Kafka or Redis"
    vague = f"{server} is unavailable ({type(error).__name__})"
    detail = f"{describe_outage(error) if is_plain else vague}; try again"
    return _problem(503, {"detail": detail}, {"Retry-After": "5"})


def _problem(status: int, body: Any, headers: Mapping[str, str] | None = None) -> Response:
    # In ASCII, since a message may quote input that UTF-8 cannot encode.
    return Response(json.dumps(body), status, headers, "application/json")


async def _invalid(_: Request, error: Exception) -> Response:
    assert isinstance(error, RequestValidationError | ValidationError)
    errors = [
        FieldError(field=field.removeprefix("body.") or "body", cause=cause)
        for field, cause in faults(error.errors())
    ][:_MOST_FIELDS]
    detail = "; ".join(f"{one.field}: {one.cause}" for one in errors)
    return _problem(422, Problem(detail=detail, errors=errors).model_dump())


async def _refused(_: Request, error: Exception) -> Response:
    return _problem(413 if isinstance(error, TooLargeError) else 422, {"detail": str(error)})


async def _http(_: Request, error: Exception) -> Response:
    assert isinstance(error, HTTPException)
    return refusal(error)


async def _broken_off(_: Request, error: Exception) -> Response:
    return _problem(400, {"detail": "the body broke off"})


async def _outage(_: Request, error: Exception) -> Response:
    return unavailable(error)
