"""Post a message as the Standard Webhooks specification says."""

import asyncio
import base64
import hmac
import ssl
import time
from functools import cache

import httpx

from stowatt_notifier.message import Message
from stowatt_notifier.timing import SendError
from stowatt_runtime.events.destinations import SECRET_PREFIX, WebhookTarget
from stowatt_runtime.retry_after import retry_after

REPLY_SECONDS = 15.0
_GONE = 410
_REFUSALS = (400, 413, 422)


async def post(target: WebhookTarget, message_id: str, message: Message) -> None:
    body = message.model_dump_json().encode()
    headers = {"Content-Type": "application/json", "User-Agent": "stowatt"}
    headers |= _signed(target, message_id, body, time.time())
    try:
        # A client for each attempt, so that no cookie or connection passes between tenants.
        async with (
            asyncio.timeout(REPLY_SECONDS),
            httpx.AsyncClient(verify=_tls(), timeout=None, trust_env=False) as http,
            http.stream("POST", target.url, content=body, headers=headers) as reply,
        ):
            if not reply.is_success:  # Its body is never read.
                raise _failure(reply)
    except TimeoutError:
        raise SendError(f"the receiver did not answer within {REPLY_SECONDS:g} s") from None
    except httpx.ConnectError as error:
        raise SendError(f"cannot connect to the receiver: {error}") from None
    except (httpx.HTTPError, httpx.InvalidURL, OSError, ValueError) as error:
        raise SendError(f"the receiver gave no proper answer ({type(error).__name__})") from None


def _signed(target: WebhookTarget, message_id: str, body: bytes, now: float) -> dict[str, str]:
    secrets = [target.secret]
    if target.previous and now < target.previous.expires.timestamp():
        secrets.append(target.previous.secret)
    content = f"{message_id}.{int(now)}.".encode() + body
    keys = (base64.b64decode(secret.removeprefix(SECRET_PREFIX)) for secret in secrets)
    signatures = (base64.b64encode(hmac.digest(key, content, "sha256")).decode() for key in keys)
    return {
        "webhook-id": message_id,
        "webhook-timestamp": str(int(now)),
        "webhook-signature": " ".join(f"v1,{signature}" for signature in signatures),
    }


def _failure(reply: httpx.Response) -> SendError:
    status = reply.status_code
    hint = ", and redirects are not followed" if reply.is_redirect else ""
    return SendError(
        f"the receiver answered HTTP {status}{hint}",
        is_refusal=status in _REFUSALS,
        is_gone=status == _GONE,
        not_before=retry_after(reply.headers, time.time()) or 0,
    )


@cache
def _tls() -> ssl.SSLContext:
    """Trusts the system's authorities, or those in `SSL_CERT_FILE`."""
    return ssl.create_default_context()
