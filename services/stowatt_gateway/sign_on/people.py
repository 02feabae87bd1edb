"""Who has signed on, and the tenants and roles that their groups give them."""

import hashlib
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from fastapi import HTTPException
from pydantic import TypeAdapter, ValidationError

from stowatt.base.errors import InputError
from stowatt.base.model import Name
from stowatt_runtime.events.access import KEY_ID_LENGTH, Role

TENANT_HEADER = "Stowatt-Tenant"

_ROLES: tuple[Role, ...] = ("ingest", "viewer", "operator", "admin")
"""The last that a person's groups give is the one that counts."""
_NAME_CLAIMS = ("email", "preferred_username", "name", "client_id", "sub")
# A group that holds a comma or an equals sign, as a directory's names do, is in double quotes.
_ENTRY = re.compile(r'\s*("[^"]+"|[^",=]+?)\s*=\s*([^=,:\s]+):(\w+)\s*(?:,\s*|$)')
_TENANT: TypeAdapter[str] = TypeAdapter(Name)


class Identity(NamedTuple):
    """What a valid token says of its holder."""

    subject: str
    name: str
    groups: list[str]
    issued: float
    expires: float
    session: str | None = None
    """The id of a console session. A token from the provider has none."""

    @classmethod
    def of(cls, claims: Mapping[str, Any], groups_claim: str) -> "Identity":
        names = (claims.get(claim) for claim in _NAME_CLAIMS)
        name = next(name for name in names if name and isinstance(name, str))
        groups = groups_in(claims, groups_claim) or []
        return cls(claims["sub"], name, groups, claims["iat"], claims["exp"])


@dataclass(frozen=True)
class Person:
    """An identity at work in one tenant. The gateway treats it as it does an API key."""

    identity: Identity
    tenant: str
    role: Role

    @property
    def label(self) -> str:
        return self.identity.name

    @property
    def sha256(self) -> str:
        """What limits are counted by, so that a new token brings no new allowance."""
        return hashlib.sha256(f"{self.tenant}/{self.identity.subject}".encode()).hexdigest()

    @property
    def id(self) -> str:
        return self.sha256[:KEY_ID_LENGTH]


def groups_in(claims: Mapping[str, Any], claim: str) -> list[str] | None:
    """The claim of that very name, or else at that dotted path. None if there is neither."""
    found: Any = claims
    for step in [claim] if claim in claims else claim.split("."):
        found = found.get(step) if isinstance(found, Mapping) else None
    if isinstance(found, str):
        return [found]
    return [one for one in found if isinstance(one, str)] if isinstance(found, list) else None


class Grants:
    """STOWATT_OIDC_GROUPS: entries of `GROUP=TENANT:ROLE`, separated by commas."""

    def __init__(self, setting: str) -> None:
        self._grants: list[tuple[str, str, Role]] = []
        while setting or not self._grants:
            entry = _ENTRY.match(setting)
            if not entry:
                raise InputError(f"STOWATT_OIDC_GROUPS: expected GROUP=TENANT:ROLE at {setting!r}")
            self._grants.append((entry[1].strip('"'), _tenant(entry[2]), _role(entry[3])))
            setting = setting[entry.end() :]

    def known(self, groups: Iterable[str]) -> list[str]:
        return sorted({group for group, _, _ in self._grants}.intersection(groups))

    def roles(self, identity: Identity) -> dict[str, Role]:
        """By tenant. Someone with none is refused."""
        held = [(tenant, role) for group, tenant, role in self._grants if group in identity.groups]
        if not held:
            detail = f"{identity.name} is in no group that has access (STOWATT_OIDC_GROUPS)"
            raise HTTPException(403, detail)
        return dict(sorted(held, key=lambda grant: (grant[0], _ROLES.index(grant[1]))))

    def person(self, identity: Identity, tenant: str | None) -> Person:
        """The tenant is never guessed, since a stop must not reach the wrong fleet."""
        roles = self.roles(identity)
        if tenant is None and len(roles) == 1:
            [tenant] = roles
        if tenant is None or tenant not in roles:
            detail = f"send the header {TENANT_HEADER} with one of: {', '.join(roles)}"
            raise HTTPException(403, detail)
        return Person(identity, tenant, roles[tenant])


def _tenant(text: str) -> str:
    try:
        return _TENANT.validate_python(text)
    except ValidationError:
        raise InputError(f"STOWATT_OIDC_GROUPS: {text!r} cannot be a tenant's name") from None


def _role(text: str) -> Role:
    if text not in _ROLES:
        raise InputError(f"STOWATT_OIDC_GROUPS: {text!r} is not one of {', '.join(_ROLES)}")
    return _ROLES[_ROLES.index(text)]
