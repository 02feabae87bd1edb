"""Who is calling, and what they may see. Every route reaches state through a `Caller`."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

from fastapi import Depends, HTTPException, Request
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer

from stowatt_gateway.sign_on.people import Person
from stowatt_runtime.events.access import ApiKey
from stowatt_runtime.runtime import Runtime
from stowatt_runtime.store.sites import Part, SiteState

_bearer = HTTPBearer(
    auto_error=False,
    description="A key from `stowatt keys create`, or an access token from the identity provider.",
)

Credential = ApiKey | Person


@dataclass(frozen=True)
class Tenant:
    runtime: Runtime
    name: str
    credential: Credential

    def key(self, name: str) -> str:
        return f"{self.name}/{name}"

    async def site(self, site_id: str, parts: Sequence[Part] = ()) -> SiteState:
        states = await self.runtime.store.sites.read([self.key(site_id)], parts)
        if not states:
            raise HTTPException(404, f"there is no site {site_id}")
        return states[self.key(site_id)]


def bearer_of(request: Request) -> str:
    """Empty if the request has none."""
    scheme, _, secret = request.headers.get("authorization", "").partition(" ")
    return secret.strip() if scheme.lower() == "bearer" else ""


async def authenticate(
    request: Request, _: Annotated[HTTPAuthorizationCredentials | None, Depends(_bearer)]
) -> Tenant:
    """The caller whom the gate let in. The bearer is named here for the API's description."""
    caller: Tenant = request.state.caller
    return caller


Caller = Annotated[Tenant, Depends(authenticate)]
