"""Console sessions. The gateway signs them itself, so they outlast the provider and Redis."""

import asyncio
import hashlib
import secrets
import time
from contextlib import suppress
from typing import Any

from joserfc import jwt
from joserfc.errors import JoseError
from joserfc.jwk import OctKey

from stowatt_gateway.sign_on.people import Identity
from stowatt_gateway.sign_on.provider import refused
from stowatt_runtime.errors import OUTAGES
from stowatt_runtime.store import Store

SESSION_PREFIX = "stws_"
SHARE_SECONDS = 1.0


class Seal:
    """Signs claims that a browser keeps for us. What is sealed for one purpose serves no other."""

    def __init__(self, secret: str, purpose: str) -> None:
        self._key = OctKey.import_key(hashlib.sha256(f"{purpose}\n{secret}".encode()).digest())

    def sign(self, claims: dict[str, Any], expires: float) -> str:
        return jwt.encode({"alg": "HS256"}, claims | {"exp": expires}, self._key)

    def read(self, token: str) -> dict[str, Any] | None:
        """None if it is not ours, or has expired."""
        with suppress(JoseError, ValueError, TypeError):
            claims = jwt.decode(token, self._key, ["HS256"]).claims
            return claims if time.time() < claims.pop("exp") else None
        return None


class Sessions:
    def __init__(self, store: Store, seal: Seal, seconds: float) -> None:
        self._store, self._seal, self._seconds = store, seal, seconds
        self._ended: dict[str, float] = {}
        """The sessions that were signed out, with when each would have expired."""
        self._has_looked = asyncio.Event()

    def open(self, identity: Identity) -> str:
        now = time.time()
        session = identity._replace(
            issued=now, expires=now + self._seconds, session=secrets.token_urlsafe(16)
        )
        return SESSION_PREFIX + self._seal.sign(session._asdict(), session.expires)

    async def read(self, token: str) -> Identity:
        await self._has_looked.wait()  # A new gateway first learns who has signed out.
        claims = self._seal.read(token.removeprefix(SESSION_PREFIX))
        if claims is None or not self.holds(identity := Identity(**claims)):
            raise refused("the session has ended; sign on again")
        return identity

    def holds(self, identity: Identity) -> bool:
        return identity.session not in self._ended and time.time() < identity.expires

    async def end(self, identity: Identity) -> None:
        assert identity.session
        self._ended[identity.session] = identity.expires
        await self._share()

    async def keep_sharing(self) -> None:
        while True:
            await self._share()
            self._has_looked.set()
            await asyncio.sleep(SHARE_SECONDS)

    async def _share(self) -> None:
        """Swap sign-outs with the other gateways. This also restores those that Redis has lost."""
        redis, name, now = self._store.redis, f"{self._store.prefix}:signed-out", time.time()
        with suppress(TimeoutError, *OUTAGES):
            async with asyncio.timeout(2 * SHARE_SECONDS):
                pairs: Any = await redis.zrange(name, 0, -1, withscores=True)
                stored = {session.decode(): expires for session, expires in pairs}
                self._ended = {one: at for one, at in (stored | self._ended).items() if at > now}
                if unknown := {one: at for one, at in self._ended.items() if one not in stored}:
                    await redis.zadd(name, unknown)
                if stored.keys() - self._ended.keys():
                    await redis.zremrangebyscore(name, 0, now)
