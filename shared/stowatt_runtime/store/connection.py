"""Reach the Redis that `STOWATT_REDIS` names, directly or through Sentinel."""

from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, aclosing, asynccontextmanager
from urllib.parse import urlsplit

from redis.exceptions import AuthenticationError, RedisError

from stowatt.base.errors import InputError
from stowatt_runtime.access.credentials import redis_options
from stowatt_runtime.errors import OUTAGES, UnavailableError, UnreachableError, describe_outage
from stowatt_runtime.settings import Settings
from stowatt_runtime.store.client import Client, Pool
from stowatt_runtime.store.sentinel import SentinelPool

_NO_TIMEOUTS = dict.fromkeys(("timeout", "socket_timeout", "socket_connect_timeout"))
"""`Client` limits each round trip as a whole."""


@asynccontextmanager
async def connect_redis(settings: Settings) -> AsyncIterator[Client]:
    async with open_redis(settings) as redis:
        await greet(redis, settings)
        yield redis


@asynccontextmanager
async def open_redis(settings: Settings) -> AsyncIterator[Client]:
    """A client that has not yet tried the server."""
    async with AsyncExitStack() as stack:
        pool = await stack.enter_async_context(aclosing(_new_pool(settings)))
        if isinstance(pool, SentinelPool):
            await stack.enter_async_context(pool.following(settings))
        try:
            yield Client(connection_pool=pool)
        except UnavailableError:
            raise
        except OUTAGES as error:  # A command ends with its cause in a line, and no traceback.
            raise UnavailableError(describe_outage(error)) from error


async def greet(redis: Client, settings: Settings) -> None:
    """Raise an error that says what to check, unless the server answers."""
    address = urlsplit(_url(settings)).netloc.rpartition("@")[2]  # Without the password.
    where = f"Redis {'named' if settings.redis_sentinels else 'at'} {address}"
    try:
        await redis.ping()
    except AuthenticationError:
        raise UnavailableError(f"{where} refused the login; check STOWATT_REDIS_PASSWORD") from None
    except (RedisError, UnavailableError) as error:
        raise UnreachableError(
            f"cannot reach {where} ({str(error).rstrip('.')}); start it, or set STOWATT_REDIS"
        ) from error


def _url(settings: Settings) -> str:
    return settings.redis if "://" in settings.redis else f"redis://{settings.redis}"


def _new_pool(settings: Settings) -> Pool:
    url, kind = _url(settings), SentinelPool if settings.redis_sentinels else Pool
    try:
        if url.count("@") != urlsplit(url).netloc.count("@"):
            raise ValueError("a character of the password has ended the address")
        return kind.from_url(url, **_NO_TIMEOUTS, **redis_options(settings))
    except InputError:
        raise
    except ValueError:  # Its message may quote a part of the password.
        raise InputError(
            "STOWATT_REDIS is not a URL such as redis://HOST:6379/0 or rediss://USER@HOST:6379/0; "
            "a password with special characters goes in STOWATT_REDIS_PASSWORD"
        ) from None
