import time
from types import SimpleNamespace

import pytest

from stowatt.base.errors import InputError
from stowatt_gateway.sign_on.flow import read_sign_on
from stowatt_gateway.sign_on.people import Grants, Identity, groups_in
from stowatt_gateway.sign_on.sessions import Seal
from stowatt_runtime.access.audit import without_secrets
from stowatt_runtime.settings import Settings

WHOLE = {
    "oidc_issuer": "https://login.example.com",
    "oidc_client_id": "stowatt",
    "oidc_console_url": "https://fleet.example.com/",
    "oidc_groups": "ops=acme:operator",
    "oidc_session_secret": "s" * 32,
}


def read(**settings):
    return read_sign_on(SimpleNamespace(settings=Settings(**settings), store=None))


def test_sign_on_is_off_until_it_is_set_up():
    assert read() is None
    assert read(**WHOLE) is not None


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"oidc_issuer": "", "oidc_groups": ""}, "needs STOWATT_OIDC_ISSUER, STOWATT_OIDC_GROUPS"),
        ({"oidc_session_secret": None}, "needs STOWATT_OIDC_SESSION_SECRET"),
        ({"oidc_session_secret": "short"}, "32 random characters"),
        ({"oidc_issuer": "http://login.example.com"}, "ISSUER must be an https URL"),
        ({"oidc_console_url": "fleet.example.com"}, "CONSOLE_URL must be an https URL"),
        ({"oidc_scopes": "openid,email"}, "separated by spaces"),
        ({"oidc_ca_file": "absent.pem"}, "CA_FILE: cannot load absent.pem"),
        ({"oidc_groups": "ops=acme"}, "expected GROUP=TENANT:ROLE at 'ops=acme'"),
        ({"oidc_groups": "ops=acme,leads=acme:admin"}, "expected GROUP=TENANT:ROLE"),
        ({"oidc_groups": "ops,leads=acme:admin"}, "expected GROUP=TENANT:ROLE"),
        ({"oidc_groups": "a=acme:viewer b=acme:admin"}, "expected GROUP=TENANT:ROLE"),
        ({"oidc_groups": "ops=acme:edge"}, "'edge' is not one of"),
        ({"oidc_groups": "ops=a/b:admin"}, "cannot be a tenant's name"),
    ],
)
def test_a_wrong_setting_is_named(change, cause):
    with pytest.raises(InputError, match=cause):
        read(**WHOLE | change)


def test_the_highest_role_in_each_tenant_counts():
    grants = Grants(
        'Shift leads=acme:admin, /ops=acme:operator,"CN=Ops,DC=example"=beta:viewer,'
        "/ops=beta:ingest,urn:team:7=gamma:viewer"
    )

    def roles(*groups):
        return grants.roles(Identity("u", "u", list(groups), 0, 0))

    assert roles("/ops") == {"acme": "operator", "beta": "ingest"}
    assert roles("/ops", "Shift leads", "CN=Ops,DC=example") == {"acme": "admin", "beta": "viewer"}
    assert roles("urn:team:7", "ops") == {"gamma": "viewer"}


def test_groups_are_found_where_providers_put_them():
    claims = {"realm_access": {"roles": ["a", 1]}, "https://example.com/g": ["b"], "one": "c d"}
    names = ("realm_access.roles", "https://example.com/g", "one", "one.more", "groups")
    assert [groups_in(claims, name) for name in names] == [["a"], ["b"], ["c d"], None, None]


def test_a_seal_expires_and_is_kept_out_of_the_audit_trail():
    seal = Seal("secret", "session")
    token = seal.sign({"a": 1}, time.time() + 3600)
    assert seal.read(token) == {"a": 1}
    assert Seal("other", "session").read(token) is None
    assert seal.read(seal.sign({"a": 1}, time.time() - 1)) is None
    assert without_secrets(f"see {token} or stws_{token}") == "see (hidden) or (hidden)"
