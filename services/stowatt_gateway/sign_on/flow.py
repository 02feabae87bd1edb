"""The authorization code flow with PKCE, and who holds a bearer token."""

import asyncio
import base64
import hashlib
import logging
import secrets
import time
from typing import Any

import httpx
from fastapi import HTTPException

from stowatt.base.errors import InputError
from stowatt.base.timeline import HOUR
from stowatt_gateway.sign_on.people import Grants, Identity, Person, groups_in
from stowatt_gateway.sign_on.provider import Provider, ProviderAwayError, is_secure, refused
from stowatt_gateway.sign_on.sessions import SESSION_PREFIX, Seal, Sessions
from stowatt_runtime.runtime import Runtime
from stowatt_runtime.settings import Settings

log = logging.getLogger(__name__)

ATTEMPT_SECONDS = 600
"""How long a person may spend on the provider's pages."""
_SHORTEST_SECRET = 32


class SignOn:
    def __init__(self, runtime: Runtime) -> None:
        self._settings = settings = runtime.settings
        secret = _checked_secret(settings)
        self._grants = Grants(settings.oidc_groups)
        self._provider = Provider(settings)
        scope = f"{settings.namespace} {settings.oidc_issuer}"
        self._attempts = Seal(secret, f"attempt {scope}")
        self.sessions = Sessions(
            runtime.store, Seal(secret, f"session {scope}"), settings.oidc_session_hours * HOUR
        )

    async def run(self) -> None:
        await asyncio.gather(self._provider.keep_fresh(), self.sessions.keep_sharing())

    async def person(self, token: str, tenant: str | None) -> Person:
        """The holder of a console session, or of an access token from the provider."""
        read = self.sessions.read if token.startswith(SESSION_PREFIX) else self._read_access_token
        return self._grants.person(await read(token), tenant)

    async def start(self) -> dict[str, str]:
        """Where to send the browser, and the attempt that it must bring back."""
        await self._provider.refresh()  # Better our words than the browser's, if it is away.
        attempt = {name: secrets.token_urlsafe(32) for name in ("state", "nonce", "verifier")}
        digest = hashlib.sha256(attempt["verifier"].encode()).digest()
        url = self._url(
            "authorization_endpoint",
            response_type="code",
            redirect_uri=self._settings.oidc_console_url,
            scope=self._settings.oidc_scopes,
            state=attempt["state"],
            nonce=attempt["nonce"],
            code_challenge=base64.urlsafe_b64encode(digest).decode().rstrip("="),
            code_challenge_method="S256",
        )
        return {"url": url, "attempt": self._attempts.sign(attempt, time.time() + ATTEMPT_SECONDS)}

    async def finish(self, sealed: str, state: str, code: str) -> dict[str, Any]:
        attempt = self._attempts.read(sealed)
        if attempt is None or attempt["state"] != state:
            raise refused("this sign-on took too long, or was not begun here; try again")
        if not self._provider.metadata:  # Another gateway began it.
            await self._provider.refresh()
        tokens = await self._provider.redeem(
            grant_type="authorization_code",
            code=code,
            redirect_uri=self._settings.oidc_console_url,
            code_verifier=attempt["verifier"],
        )
        identity = await self._identify(tokens, attempt["nonce"])
        roles = self._grants.roles(identity)
        log.info("%s signed on", identity.name, extra={"subject": identity.subject})
        # Some people are in hundreds of groups, and the session travels in a header.
        session = self.sessions.open(identity._replace(groups=self._grants.known(identity.groups)))
        return {"session": session, "roles": roles, "id_token": tokens["id_token"]}

    async def sign_out(self, session: str) -> dict[str, str | None]:
        """End the session. Gives the page that ends the provider's too, if there is one now."""
        try:
            identity = await self.sessions.read(session)
        except HTTPException:
            pass  # Ours has ended already, but the provider's may not have.
        else:
            await self.sessions.end(identity)
            log.info("%s signed out", identity.name, extra={"subject": identity.subject})
        try:
            await self._provider.refresh()
        except ProviderAwayError:
            return {"url": None}
        if not self._provider.metadata.get("end_session_endpoint"):
            return {"url": None}
        back = self._settings.oidc_console_url
        return {"url": self._url("end_session_endpoint", post_logout_redirect_uri=back)}

    async def _identify(self, tokens: dict[str, Any], nonce: str) -> Identity:
        client, groups_claim = self._settings.oidc_client_id, self._settings.oidc_groups_claim
        claims = await self._provider.verify(tokens["id_token"], client)
        if claims.get("nonce") != nonce or claims.get("azp", client) != client:
            raise refused("the token is from another sign-on")
        if groups_in(claims, groups_claim) is None:  # Some providers keep the ID token small.
            access_token = tokens.get("access_token", "")
            claims = await self._provider.user_info(access_token, claims["sub"]) | claims
        return Identity.of(claims, groups_claim)

    async def _read_access_token(self, token: str) -> Identity:
        audience = self._settings.oidc_audience
        if not audience:
            raise refused("this gateway takes no tokens from the provider (STOWATT_OIDC_AUDIENCE)")
        claims = await self._provider.verify(token, audience)
        # The console's ID token has this audience too, and would outlive a sign-out.
        if audience == self._settings.oidc_client_id and "nonce" in claims:
            raise refused("this is an ID token; send an access token")
        return Identity.of(claims, self._settings.oidc_groups_claim)

    def _url(self, endpoint: str, **query: str) -> str:
        url = httpx.URL(self._provider.metadata[endpoint])
        return str(url.copy_merge_params({"client_id": self._settings.oidc_client_id, **query}))


def read_sign_on(runtime: Runtime) -> SignOn | None:
    """None if the deployment has no such setting. Half of them is an error."""
    given = runtime.settings.model_dump(exclude_defaults=True)
    return SignOn(runtime) if any(name.startswith("oidc_") for name in given) else None


def _checked_secret(settings: Settings) -> str:
    needed = ("issuer", "client_id", "console_url", "groups", "session_secret")
    absent = [
        f"STOWATT_OIDC_{one.upper()}" for one in needed if not getattr(settings, f"oidc_{one}")
    ]
    if absent or not settings.oidc_session_secret:
        raise InputError(f"single sign-on also needs {', '.join(absent)}")
    for name, url in (("ISSUER", settings.oidc_issuer), ("CONSOLE_URL", settings.oidc_console_url)):
        if not is_secure(url):
            raise InputError(f"STOWATT_OIDC_{name} must be an https URL, or http on loopback")
    if "openid" not in settings.oidc_scopes.split():
        raise InputError("STOWATT_OIDC_SCOPES must include openid, and be separated by spaces")
    secret = settings.oidc_session_secret.get_secret_value()
    if len(secret) < _SHORTEST_SECRET:
        raise InputError(f"STOWATT_OIDC_SESSION_SECRET needs {_SHORTEST_SECRET} random characters")
    return secret
