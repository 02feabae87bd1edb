"""Requests with a key, their retries, and the one error that they raise."""

import re
import time
from collections.abc import Mapping
from email.utils import parsedate_to_datetime
from typing import Any, TypeVar

import httpx
from pydantic import BaseModel, ValidationError
from pydantic_core import to_json, to_jsonable_python

from stowatt.base.errors import StowattError, describe

ModelT = TypeVar("ModelT", bound=BaseModel)

LONGEST_WAIT_SECONDS = 60
_PASSING = (429, 503)
_LOOPBACK = re.compile(r"localhost|127(\.\d+){3}|::1")


class ApiError(StowattError):
    """A call failed. The message is the gateway's own, if it gave one."""

    def __init__(
        self, detail: str, status: int | None = None, fields: Mapping[str, str] | None = None
    ) -> None:
        super().__init__(detail)
        self.detail = detail
        self.status = status
        """None if no answer came."""
        self.fields = dict(fields or {})
        """The cause for each field that was wrong."""


class Connection:
    def __init__(self, url: str, key: str, timeout_seconds: float, retries: int) -> None:
        try:
            base = httpx.URL(url.strip().rstrip("/").removesuffix("/v1") + "/v1")
        except httpx.InvalidURL:
            base = httpx.URL()
        # Neither message quotes its input, which may hold a secret.
        if base.scheme not in ("http", "https") or not base.host or base.userinfo or base.query:
            raise ApiError("the gateway's address must be a URL such as http://127.0.0.1:8000")
        if not re.fullmatch(r"[!-~]+", key.strip()):
            raise ApiError("the key is empty, or holds a character that no key has")
        self._address, self._retries = base.netloc.decode(), retries
        self._http = httpx.Client(
            base_url=base,
            headers={"Authorization": f"Bearer {key.strip()}", "Content-Type": "application/json"},
            timeout=timeout_seconds,
            trust_env=not _LOOPBACK.fullmatch(base.host),  # A proxy would see the key in vain.
        )

    def close(self) -> None:
        self._http.close()

    def ask(
        self, kind: type[ModelT], method: str, path: str, body: Any = None, **query: Any
    ) -> ModelT:
        response = self.send(method, path, body, **query)
        try:
            # A later gateway may add fields. To ignore them would drop plugins' options too.
            return kind.model_validate_json(response.content, extra="allow")
        except ValidationError as error:
            cause = f"the answer from {self._address} cannot be read: {describe(error)}"
            raise ApiError(cause, response.status_code) from error

    def send(self, method: str, path: str, body: Any = None, **query: Any) -> httpx.Response:
        """Parameters that are None are left out."""
        params = {name: to_jsonable_python(v) for name, v in query.items() if v is not None}
        content = None if body is None else to_json(body)
        attempt = 0
        while True:
            try:
                response = self._http.request(method, path, content=content, params=params)
            except httpx.RequestError as error:
                cause = str(error) or type(error).__name__
                raise ApiError(f"no answer from the gateway at {self._address}: {cause}") from error
            if response.is_success:
                return response
            wait = _seconds_to_wait(response, attempt)
            if attempt >= self._retries or wait is None or wait > LONGEST_WAIT_SECONDS:
                raise self._refusal(response)
            time.sleep(wait)
            attempt += 1

    def _refusal(self, response: httpx.Response) -> ApiError:
        status = response.status_code
        try:
            problem = response.json()
            fields = {one["field"]: one["cause"] for one in problem.get("errors", ())}
            return ApiError(str(problem["detail"]), status, fields)
        except (ValueError, LookupError, TypeError, AttributeError):  # As from a proxy.
            return ApiError(f"{self._address} answered {status} {response.reason_phrase}", status)


def _seconds_to_wait(response: httpx.Response, attempt: int) -> float | None:
    """None if asking again cannot help."""
    if response.status_code not in _PASSING:
        return None
    asked = response.headers.get("Retry-After", "")
    if asked.isdecimal():
        return float(asked)
    try:
        return max(parsedate_to_datetime(asked).timestamp() - time.time(), 0)
    except ValueError:
        return min(2.0**attempt, LONGEST_WAIT_SECONDS)
