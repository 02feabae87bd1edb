"""The identity provider: its endpoints, its signing keys, and the tokens that it issues."""

import asyncio
import logging
import ssl
import time
from contextlib import suppress
from ipaddress import ip_address
from typing import Any
from urllib.parse import quote, urlsplit

import httpx
from fastapi import HTTPException
from joserfc import jws, jwt
from joserfc.errors import (
    BadSignatureError,
    ClaimError,
    ExpiredTokenError,
    InvalidKeyIdError,
    JoseError,
)
from joserfc.jwk import KeySet, import_key

from stowatt.base.errors import InputError
from stowatt_runtime.settings import Settings

log = logging.getLogger(__name__)

ANSWER_SECONDS = 10
CLOCK_SKEW_SECONDS = 30
REFRESH_SECONDS = 300
"""A key that the provider withdraws is trusted for this long at most, while it answers."""
_PAUSE_SECONDS = 0.5
"""Between two fetches of the keys, however many tokens name an unknown one."""

# Only public-key algorithms: with HS256, anyone could sign with the published key as the secret.
_ALGORITHMS = [f"{family}{bits}" for family in ("RS", "PS", "ES") for bits in (256, 384, 512)]
_SIGNATURES = jws.JWSRegistry(algorithms=[*_ALGORITHMS, "Ed25519"], strict_check_header=False)
_NEEDED = ("authorization_endpoint", "token_endpoint", "jwks_uri")
_OPTIONAL = ("userinfo_endpoint", "end_session_endpoint")
_WRONG_CLAIMS = {"aud": "is meant for another audience", "iss": "is from another issuer"}


def refused(detail: str) -> HTTPException:
    return HTTPException(401, detail, {"WWW-Authenticate": 'Bearer error="invalid_token"'})


class ProviderAwayError(HTTPException):
    def __init__(self, cause: str) -> None:
        detail = f"the identity provider is unavailable ({cause}); API keys still work"
        super().__init__(503, detail, {"Retry-After": "5"})


def is_loopback(url: str) -> bool:
    host = urlsplit(url).hostname or ""
    with suppress(ValueError):
        return ip_address(host).is_loopback
    return host == "localhost"


def is_secure(url: Any) -> bool:
    with suppress(ValueError):
        if isinstance(url, str) and (parts := urlsplit(url)).hostname:
            return parts.scheme == "https" or (parts.scheme == "http" and is_loopback(url))
    return False


class Provider:
    def __init__(self, settings: Settings) -> None:
        self.issuer, self._settings = settings.oidc_issuer, settings
        self.metadata: dict[str, Any] = {}
        self._keys = KeySet([])
        self._fetching = asyncio.Lock()
        self._fetched = -_PAUSE_SECONDS
        self._trouble: ProviderAwayError | None = None
        try:
            authority = settings.oidc_ca_file
            trust = ssl.create_default_context(cafile=authority) if authority else True
        except OSError as error:
            raise InputError(f"STOWATT_OIDC_CA_FILE: cannot load {authority}: {error}") from None
        self._http = httpx.AsyncClient(
            verify=trust, timeout=None, trust_env=not is_loopback(self.issuer)
        )

    async def keep_fresh(self) -> None:
        async with self._http:
            while True:
                with suppress(ProviderAwayError):
                    await self.refresh()
                await asyncio.sleep(ANSWER_SECONDS if self._trouble else REFRESH_SECONDS)

    async def refresh(self) -> None:
        """Fetch the endpoints and keys. Callers share a fetch, and a failure keeps the old ones."""
        asked = time.monotonic()
        async with self._fetching:
            if self._fetched < asked:
                await asyncio.sleep(self._fetched + _PAUSE_SECONDS - time.monotonic())
                try:
                    await self._fetch()
                    self._note(None)
                except ProviderAwayError as trouble:
                    self._note(trouble)
                self._fetched = time.monotonic()
        if self._trouble:
            raise self._trouble.with_traceback(None)

    async def verify(self, token: str, audience: str) -> dict[str, Any]:
        """The claims of a token that the provider signed for `audience`, and that holds now."""
        required = jwt.JWTClaimsRegistry(
            leeway=CLOCK_SKEW_SECONDS,
            iss={"essential": True, "value": self.issuer},
            aud={"essential": True, "value": audience},
            sub={"essential": True},
            iat={"essential": True},
            exp={"essential": True},
        )
        try:
            try:
                claims = jwt.decode(token, self._keys, registry=_SIGNATURES).claims
            except (InvalidKeyIdError, BadSignatureError):  # The provider may have a new key.
                await self.refresh()
                claims = jwt.decode(token, self._keys, registry=_SIGNATURES).claims
            required.validate(claims)
        except ExpiredTokenError:
            raise refused("the token has expired") from None
        except ClaimError as error:
            fault = _WRONG_CLAIMS.get(error.claim, f"has no valid {error.claim}")
            raise refused(f"the token {fault}") from None
        except (JoseError, ValueError, TypeError):
            raise refused("the token is not signed by the identity provider") from None
        return claims

    async def redeem(self, **grant: str) -> dict[str, Any]:
        """Exchange a code for tokens."""
        client, secret = self._settings.oidc_client_id, self._settings.oidc_client_secret
        methods = self.metadata.get("token_endpoint_auth_methods_supported") or ()
        login = None
        if secret is None:
            grant["client_id"] = client
        elif "client_secret_post" in methods and "client_secret_basic" not in methods:
            grant |= {"client_id": client, "client_secret": secret.get_secret_value()}
        else:
            login = (quote(client, safe=""), quote(secret.get_secret_value(), safe=""))
        answer = await self._ask("POST", self.metadata["token_endpoint"], data=grant, auth=login)
        if not isinstance(answer.get("id_token"), str):
            cause = answer.get("error", "no ID token")
            raise refused(f"the identity provider did not complete the sign-on ({cause})")
        return answer

    async def user_info(self, access_token: str, subject: str) -> dict[str, Any]:
        if not (url := self.metadata.get("userinfo_endpoint")):
            return {}
        answer = await self._ask("GET", url, headers={"Authorization": f"Bearer {access_token}"})
        return answer if answer.get("sub") == subject else {}

    async def _fetch(self) -> None:
        url = f"{self.issuer.removesuffix('/')}/.well-known/openid-configuration"
        metadata = await self._ask("GET", url)
        if (issuer := metadata.get("issuer")) != self.issuer:
            raise ProviderAwayError(f"it gives its issuer as {issuer}, not STOWATT_OIDC_ISSUER")
        for name in (*_NEEDED, *filter(metadata.get, _OPTIONAL)):
            if not is_secure(metadata.get(name)):
                raise ProviderAwayError(f"its {name} is not an https URL")
        published, keys = (await self._ask("GET", metadata["jwks_uri"])).get("keys"), []
        for key in published if isinstance(published, list) else ():
            with suppress(JoseError, ValueError, TypeError):  # A strange key spoils no other.
                keys.append(import_key(dict(key)))
        if not keys:
            raise ProviderAwayError("it publishes no signing key")
        self.metadata, self._keys = metadata, KeySet(keys)

    async def _ask(self, method: str, url: str, **options: Any) -> dict[str, Any]:
        """Its JSON answer, which may be an OAuth refusal."""
        try:
            async with asyncio.timeout(ANSWER_SECONDS):
                response = await self._http.request(method, url, **options)
        except (httpx.HTTPError, httpx.InvalidURL, TimeoutError) as error:
            is_distrusted = "CERTIFICATE_VERIFY_FAILED" in str(error)
            cause = "its certificate is not trusted" if is_distrusted else type(error).__name__
            raise ProviderAwayError(cause) from None
        with suppress(ValueError):
            if response.status_code in (200, 400, 401) and type(body := response.json()) is dict:
                return body
        raise ProviderAwayError(f"it answered {response.status_code}, without the expected JSON")

    def _note(self, trouble: ProviderAwayError | None) -> None:
        if trouble and not self._trouble:
            log.warning("%s", trouble.detail)
        elif self._trouble and not trouble:
            log.info("the identity provider is back")
        self._trouble = trouble
