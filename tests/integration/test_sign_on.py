"""Single sign-on against npm's oidc-provider: the console in Chromium, and the API's tokens."""

import time

import httpx
import pytest
from joserfc import jwt
from joserfc.jwk import OctKey, RSAKey
from playwright.sync_api import expect

from stowatt_runtime.local.embedded import valkey
from tests.deployment import eventually
from tests.integration.browser import button, chromium, visit
from tests.integration.calls import ok
from tests.integration.gateway import lone_gateway, stream_events
from tests.integration.sign_on import AUDIENCE, identity_provider, new_key, sign_on


@pytest.fixture(scope="module")
def provider(tmp_path_factory):
    with identity_provider(tmp_path_factory.mktemp("provider"), "acme") as running:
        yield running


@pytest.fixture(scope="module")
def gateway(tmp_path_factory, kafka, redis, provider):
    with lone_gateway(tmp_path_factory.mktemp("sign-on"), kafka, redis, **provider.settings) as one:
        yield one


@pytest.fixture(scope="module")
def browser():
    with chromium() as launched:
        yield launched


@pytest.fixture
def page(browser, gateway, provider):
    url, refusals = gateway.deployment.url, (401, 403, 404, 503)
    with visit(browser, url, also=[provider.url], refusals=refusals) as opened:
        yield opened


def heading(page):
    return page.get_by_role("heading", level=1)


def session_of(page):
    return page.evaluate("sessionStorage.getItem('stowatt-key')")


def me(gateway, token, **headers):
    return gateway.client_with(token).get("/v1/me", headers=headers)


def refusal(response):
    return response.status_code, response.json()["detail"]


def token(provider, key=None, algorithm="RS256", **changes):
    """Like the provider's own, and signed with its key, but for what it would never issue."""
    now = int(time.time())
    claims = {"iss": provider.url, "aud": AUDIENCE, "sub": "u1", "iat": now, "exp": now + 3600}
    claims = {name: v for name, v in (claims | {"groups": ["/ops"]} | changes).items() if v}
    key = key or provider.keys[0]
    return jwt.encode({"alg": algorithm, "kid": key.kid}, claims, key, [algorithm])


def begin(gateway, account):
    """Sign on without a browser, as far as the return: the attempt, and the provider's answer."""
    begun = ok(gateway.client_with(None).post("/sign-on/start"))
    with httpx.Client(trust_env=False, timeout=60, follow_redirects=True) as agent:
        back = agent.post(agent.get(begun["url"]).url, data={"account": account}).url
    return begun["attempt"], dict(back.params)


def finish(gateway, attempt, answer):
    return gateway.client_with(attempt).post("/sign-on/finish", params=answer)


def new_session(gateway, account="operator"):
    return ok(finish(gateway, *begin(gateway, account)))["session"]


def test_an_operator_signs_on_stops_the_fleet_by_name_and_signs_out(page, gateway):
    page.goto("/#/study")
    sign_on(page, "operator")
    expect(heading(page)).to_have_text("Study")
    assert page.url == f"{gateway.deployment.url}/#/study"
    page.reload()
    expect(page.get_by_text("acme · operator")).to_be_visible()

    admin, session = gateway.client("acme"), session_of(page)
    button(page, "Emergency stop").click()
    page.get_by_role("dialog").get_by_role("button").last.click()
    expect(page.get_by_role("dialog")).to_have_count(0)
    entry = ok(admin.get("/v1/audit"))["entries"][0]
    admin.delete("/v1/stop")
    assert [entry[name] for name in ("path", "label", "subject", "role", "key_id")] == [
        *("/v1/stop", "operator@example.com", "operator", "operator", None)
    ]

    button(page, "Sign out").click()
    button(page, "Yes, sign out").click()
    expect(heading(page)).to_have_text("Stowatt")
    assert refusal(me(gateway, session)) == (401, "the session has ended; sign on again")
    sign_on(page, "viewer")  # The provider asks again, so its own session has ended too.
    expect(page.get_by_text("acme · viewer")).to_be_visible()


def test_the_console_says_why_a_sign_on_failed_and_offers_a_choice_of_tenants(page):
    button(page, "Sign on with your organisation").click()
    button(page, "Cancel").click()
    expect(page.get_by_text("did not sign you on (access_denied)")).to_be_visible()
    sign_on(page, "visitor")
    expect(page.get_by_text("visitor@example.com is in no group that has access")).to_be_visible()

    page.context.clear_cookies()
    sign_on(page, "contractor")
    page.get_by_label("Tenant").select_option("neighbour")
    button(page, "Open").click()
    expect(page.get_by_text("neighbour · viewer")).to_be_visible()
    page.reload()
    expect(page.get_by_text("neighbour · viewer")).to_be_visible()


def test_work_goes_on_while_the_provider_is_away(page, gateway, provider):
    sign_on(page, "operator")
    expect(heading(page)).to_have_text("Fleet")
    session, issued = session_of(page), provider.access_token()
    with provider.away():
        assert me(gateway, token(provider, new_key())).status_code == 503
        assert me(gateway, issued).is_success
        gateway.start()  # It has lost the provider's keys, and needs none for a session.
        assert "identity provider is unavailable" in me(gateway, issued).json()["detail"]
        page.reload()
        button(page, "Sign out").click()
        expect(page.get_by_text("may still be signed on at your organisation")).to_be_visible()
        assert me(gateway, session).status_code == 401
        button(page, "Sign on with your organisation").click()
        expect(page.get_by_text("identity provider is unavailable")).to_be_visible()
        key = gateway.client("acme").headers["Authorization"].removeprefix("Bearer ")
        page.get_by_label("API key").fill(key)
        page.keyboard.press("Enter")
        expect(page.get_by_text("acme · admin")).to_be_visible()
    assert me(gateway, issued).is_success


def test_a_program_uses_the_providers_token_within_its_role(gateway, provider):
    robot = gateway.client_with(provider.access_token())
    who = ok(robot.get("/v1/me"))
    assert (who["tenant"], who["role"], who["subject"]) == ("acme", "operator", "robot")
    assert robot.post("/v1/keys", json={"role": "admin"}).status_code == 403
    entry = ok(gateway.client("acme").get("/v1/audit"))["entries"][0]
    assert (entry["label"], entry["status"]) == ("robot", 403)


def test_tokens_that_are_not_right_are_refused_with_the_cause(gateway, provider):
    kid, now = {"kid": provider.keys[0].kid}, int(time.time())
    unsigned = "eyJhbGciOiJub25lIn0." + token(provider).split(".")[1] + "."
    assert me(gateway, token(provider)).is_success
    assert me(gateway, token(provider, aud=["other", AUDIENCE])).is_success
    for wrong, cause in [
        (token(provider, exp=now - 60), "has expired"),
        (provider.access_token("urn:another:api"), "another audience"),
        (ok(finish(gateway, *begin(gateway, "admin")))["id_token"], "another audience"),
        (token(provider, iss="https://other.example.com"), "another issuer"),
        (token(provider, exp=None), "no valid exp"),
        (token(provider, nbf=now + 3000), "no valid nbf"),
        (token(provider, RSAKey.generate_key(2048, kid)), "not signed by"),
        (token(provider, new_key()), "not signed by"),
        (token(provider, OctKey.generate_key(256, kid), "HS256"), "not signed by"),
        (unsigned, "not signed by"),
        ("a.b.c", "not signed by"),
        ("W10.W10.W10", "not signed by"),
        (new_session(gateway)[:-8] + "AAAAAAAA", "session has ended"),
        ("stws_" + begin(gateway, "admin")[0], "session has ended"),
    ]:
        status, detail = refusal(me(gateway, wrong))
        assert status == 401, detail
        assert cause in detail


def test_a_tenant_is_chosen_among_ones_own_and_never_guessed(gateway, provider):
    both = token(provider, groups=["/ops", "neighbours"])
    asked = (403, "send the header Stowatt-Tenant with one of: acme, neighbour")
    assert refusal(me(gateway, both)) == asked
    assert refusal(me(gateway, both, **{"Stowatt-Tenant": "other"})) == asked
    assert ok(me(gateway, both, **{"Stowatt-Tenant": "neighbour"}))["role"] == "viewer"
    assert me(gateway, token(provider, groups=None)).status_code == 403


def test_a_code_serves_once_and_only_the_attempt_that_asked_for_it(gateway):
    (attempt, answer), (other, other_answer) = begin(gateway, "admin"), begin(gateway, "viewer")
    assert "not begun here" in finish(gateway, other, answer).json()["detail"]
    wrong_verifier = finish(gateway, other, answer | {"state": other_answer["state"]})
    assert "invalid_grant" in wrong_verifier.json()["detail"]
    assert ok(finish(gateway, other, other_answer))["roles"] == {"acme": "viewer"}
    assert "invalid_grant" in finish(gateway, other, other_answer).json()["detail"]
    assert finish(gateway, attempt[:-4], answer).status_code == 401


def test_a_new_signing_key_works_at_once_and_the_withdrawn_one_stops(gateway, provider):
    old, session = provider.access_token(), new_session(gateway)
    assert me(gateway, old).is_success
    with provider.away():
        provider.keys = [new_key()]
    assert me(gateway, provider.access_token()).is_success
    assert me(gateway, old).status_code == 401
    assert me(gateway, session).is_success


def test_a_sign_out_ends_streams_and_reaches_other_gateways(gateway, provider, tmp_path):
    session, shared = new_session(gateway), gateway.deployment.settings
    settings = provider.settings | {"namespace": shared.namespace}
    del settings["port"]
    with lone_gateway(tmp_path, shared.kafka, shared.redis, **settings) as other:
        with other.client_with(session).stream("GET", "/v1/fleet/stream") as stream:
            assert stream.is_success
            ok(gateway.client_with(session).post("/sign-on/end"))
            assert list(stream_events(stream))[-1] == ("end", {"reason": "revoked"})
        redis, name = other.runtime.store.redis, f"{other.runtime.store.prefix}:signed-out"
        assert other.call(redis.delete, name)
        eventually(lambda: other.call(redis.exists, name))
        assert me(other.start(), session).status_code == 401


def test_signing_on_and_out_needs_no_redis(gateway, provider, kafka, tmp_path):
    settings = {name: value for name, value in provider.settings.items() if name != "port"}
    with (
        valkey(tmp_path) as redis,
        lone_gateway(tmp_path, kafka, f"redis://127.0.0.1:{redis.port}/0", **settings) as lone,
    ):
        redis.stop()
        session = new_session(lone)
        assert ok(me(lone, session))["label"] == "operator@example.com"
        assert me(lone, provider.access_token()).is_success
        ok(lone.client_with(session).post("/sign-on/end"))
        assert me(lone, session).status_code == 401
