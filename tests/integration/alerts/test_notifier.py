"""Alerts on their way from Kafka to real receivers."""

import os
import secrets
import signal
import time
from contextlib import ExitStack

import pytest
from standardwebhooks import WebhookVerificationError

from stowatt.base.timeline import to_datetime
from stowatt_cli.platform import build_services, running
from stowatt_notifier import timing, webhook
from stowatt_runtime.events import Alert
from stowatt_runtime.rebuild import rebuild
from tests.deployment import eventually
from tests.integration.calls import await_json, ok
from tests.integration.gateway import lone_gateway
from tests.mocks.receivers import Receiver, mail_server


@pytest.fixture(scope="module")
def mailbox():
    with mail_server() as box:
        yield box


@pytest.fixture(scope="module")
def gateway(tmp_path_factory, kafka, redis, mailbox):
    """With a notifier beside it."""
    settings = {
        "allowed_webhooks": "127.0.0.1",
        "allowed_recipients": "desk.test,other=other.test",
        "alert_quiet_seconds": 0.05,
        "smtp_host": "127.0.0.1",
        "smtp_port": mailbox.port,
        "smtp_security": "none",
        "smtp_from": "stowatt@platform.test",
    }
    with lone_gateway(tmp_path_factory.mktemp("notify"), kafka, redis, **settings) as lone:
        services = build_services(lone.runtime, ["notifier"])
        with lone.inside(running(lone.runtime, services, None)):
            yield lone


@pytest.fixture(autouse=True)
def impatience(monkeypatch):
    monkeypatch.setattr(timing, "FIRST_RETRY_SECONDS", 0.05)
    monkeypatch.setattr(timing, "LONGEST_RETRY_SECONDS", 0.05)
    monkeypatch.setattr(webhook, "REPLY_SECONDS", 600)


class Tenant:
    def __init__(self, gateway, stack):
        self.name, self._gateway, self._stack = f"t{secrets.token_hex(4)}", gateway, stack
        self.api = gateway.client(self.name)

    def receiver(self):
        return self._stack.enter_context(Receiver())

    def hook(self, **fields):
        """A receiver with a webhook, whose `path` and `secret` it knows."""
        receiver = self.receiver()
        answer = self.api.post("/v1/webhooks", json={"url": receiver.url, **fields})
        receiver.secret, receiver.path = ok(answer)["secret"], answer.headers["Location"]
        self._stack.callback(self.api.delete, receiver.path)
        return receiver

    def alert(self, subject="shop", code="device-offline", trouble="It does not answer."):
        return Alert.of(self.name, subject, code, trouble, to_datetime(time.time()))

    def raise_alert(self, *arguments):
        self._gateway.emit(self.alert(*arguments))

    def deliveries(self, path, condition):
        page = await_json(
            self.api, f"{path}/deliveries", lambda page: condition(page["deliveries"])
        )
        return page["deliveries"]

    def finished(self, path, count=1):
        def are_done(found):
            return len(found) >= count and all(one["state"] != "pending" for one in found)

        return self.deliveries(path, are_done)

    def failing(self, path, attempts=1):
        return self.deliveries(path, lambda found: found and found[0]["attempts"] >= attempts)[0]


@pytest.fixture
def stack():
    with ExitStack() as exits:
        yield exits


@pytest.fixture
def tenant(gateway, stack):
    return Tenant(gateway, stack)


def received(receiver, count=1):
    eventually(lambda: len(receiver.requests) >= count)
    return [request.verified(receiver.secret) for request in receiver.requests]


def test_an_alert_and_its_end_arrive_signed_once_and_only_where_wanted(gateway, tenant, stack):
    hook, pager = tenant.hook(), tenant.hook(min_severity="critical")
    stranger = Tenant(gateway, stack)
    strangers_hook, began = stranger.hook(), tenant.alert("shop", "safe-mode", "No schedule.")
    gateway.emit(began)
    [message] = received(hook)
    assert message["type"] == "alert.began"
    expected = {"code": "safe-mode", "subject": "shop", "severity": "warning", "count": 1}
    assert message["data"].items() >= (expected | {"message": "No schedule."}).items()
    with pytest.raises(WebhookVerificationError):
        hook.requests[0].verified(pager.secret)

    gateway.emit(began)  # As Kafka may deliver it again.
    tenant.raise_alert("shop", "safe-mode", None)
    assert (
        received(hook, 2)[1]["data"].items() >= {"active": False, "message": "It is over."}.items()
    )
    tenant.raise_alert("shop", "device-offline")
    stranger.raise_alert("theirs")
    assert [one["data"]["summary"] for one in received(pager)] == [
        "Critical: device-offline at shop"
    ]
    assert [one["data"]["subjects"] for one in received(strangers_hook)] == [["theirs"]]


def test_retries_keep_their_id_and_an_outage_waits_behind_them_as_one_message(gateway, tenant):
    hook = tenant.hook()
    hook.status = 500
    tenant.raise_alert("first")
    assert tenant.failing(hook.path, 2)["error"] == "the receiver answered HTTP 500"
    sites = [f"site-{number:03}" for number in range(500)]
    gateway.emit(*map(tenant.alert, sites))
    shown = await_json(tenant.api, hook.path, lambda one: one["status"]["waiting"] == 500)
    assert shown["status"]["state"] == "failing"

    hook.status = 200
    outage, first = tenant.finished(hook.path, 2)
    *attempts, last = hook.requests
    assert {(one.headers["webhook-id"], one.body) for one in attempts} == {
        (first["id"], attempts[0].body)
    }
    assert (first["state"], first["attempts"]) == ("delivered", len(attempts))
    assert outage["summary"] == "Critical: device-offline at 500 sites"
    assert last.verified(hook.secret)["data"]["subjects"] == sites
    assert ok(tenant.api.get(hook.path))["status"]["state"] == "ok"


def test_a_slow_receiver_holds_up_no_other(tenant):
    slow, quick = tenant.hook(), tenant.hook()
    slow.gate.clear()
    for count in (1, 2):
        tenant.raise_alert(f"site-{count}")
        received(slow)
        received(quick, count)
    assert len(slow.requests) == 1


def test_a_redirect_is_not_followed(tenant):
    hook, elsewhere = tenant.hook(), tenant.receiver()
    hook.status, hook.headers = 307, {"Location": elsewhere.url}
    ok(tenant.api.post(f"{hook.path}/test"))
    [test] = tenant.finished(hook.path)
    assert (test["state"], test["attempts"], elsewhere.requests) == ("failed", 1, [])
    assert "redirects are not followed" in test["error"]


def test_a_test_message_ends_the_pause_that_the_receiver_asked_for(tenant):
    hook = tenant.hook()
    hook.status, hook.headers = 503, {"Retry-After": "1800"}
    tenant.raise_alert()
    assert tenant.failing(hook.path)["next_attempt"] > to_datetime(time.time() + 900).isoformat()
    hook.status = 204
    ok(tenant.api.post(f"{hook.path}/test"))
    assert [one["type"] for one in received(hook, 3)] == [
        "alert.began",
        "alert.test",
        "alert.began",
    ]


def test_a_webhook_that_is_gone_is_reported_elsewhere_and_a_test_revives_it(tenant):
    gone, other = tenant.hook(label="Pager"), tenant.hook()
    gone.status = 410
    tenant.raise_alert("first")
    eventually(lambda: "Alerts are not reaching Pager" in str(received(other)))
    tenant.raise_alert("second")
    status = await_json(tenant.api, gone.path, lambda one: one["status"]["waiting"])["status"]
    assert (status["state"], len(gone.requests)) == ("disabled", 1)

    gone.status = 204
    ok(tenant.api.post(f"{gone.path}/test"))
    assert received(gone, 3)[2]["data"]["subjects"] == ["second"]
    await_json(tenant.api, "/v1/alerts", lambda page: "delivery-failed" not in str(page))


def test_a_deleted_webhook_leaves_no_message_and_no_alert_behind(gateway, tenant, monkeypatch):
    monkeypatch.setattr(timing, "ALERT_AFTER_SECONDS", 0)
    hook, store = tenant.hook(), gateway.runtime.store
    hook.status = 500
    tenant.raise_alert()
    await_json(tenant.api, "/v1/alerts", lambda page: "delivery-failed" in str(page))
    ok(tenant.api.delete(hook.path))
    eventually(
        lambda: not gateway.call(store.redis.keys, f"{store.prefix}:outbox:*{tenant.name}/*")
    )
    assert "delivery-failed" not in tenant.api.get("/v1/alerts").text
    assert ok(tenant.api.get("/v1/webhooks")) == {"webhooks": []}


def test_a_rotated_secret_signs_beside_the_new_one_for_its_grace(tenant):
    hook = tenant.hook()
    keys = [hook.secret]
    for count, grace in enumerate((3600, 0), 1):
        keys.append(ok(tenant.api.post(f"{hook.path}/rotate?grace_seconds={grace}"))["secret"])
        ok(tenant.api.post(f"{hook.path}/test"))
        tenant.finished(hook.path, count)
    first, second = hook.requests
    assert first.verified(keys[0]) == first.verified(keys[1])
    assert second.verified(keys[2])
    with pytest.raises(WebhookVerificationError):
        second.verified(keys[1])


def test_webhooks_and_their_pending_messages_survive_a_rebuild(gateway, tenant):
    hook, store = tenant.hook(), gateway.runtime.store
    hook.status = 500
    tenant.raise_alert()
    pending = tenant.failing(hook.path)
    gateway.call(store.redis.delete, f"{store.prefix}:destination-ids:{tenant.name}")
    gateway.call(lambda: rebuild(gateway.runtime, [], force=True))
    hook.status = 204
    assert [(one["id"], one["state"]) for one in tenant.finished(hook.path)] == [
        (pending["id"], "delivered")
    ]
    assert len(ok(tenant.api.get("/v1/webhooks"))["webhooks"]) == 1
    assert hook.requests[-1].verified(hook.secret)


def test_mail_is_tried_again_and_its_text_stays_text(tenant, mailbox, monkeypatch):
    monkeypatch.setattr(mailbox, "reply", "451 Try later")
    address = f"{tenant.name}@desk.test"
    path = tenant.api.post("/v1/recipients", json={"address": address}).headers["Location"]
    tenant.raise_alert("shop", "plan-failed", "Größe <b>\r\nBcc: x@desk.test\r\n.\r\nQUIT\x00")
    assert tenant.failing(path)["error"] == "the mail server refused the message with SMTP 451"
    mailbox.reply = "250 OK"
    tenant.finished(path)
    [mail] = mailbox.to(address)
    assert mail["Subject"] == f"[Stowatt {tenant.name}] Warning: plan-failed at shop"
    assert (mail.get_content_type(), mail["Bcc"], mailbox.to("x@desk.test")) == (
        "text/plain",
        None,
        [],
    )
    assert "shop: Größe <b>  Bcc: x@desk.test  .  QUIT " in mail.get_content()


@pytest.mark.parametrize(
    ("address", "cause"),
    [
        ("a@other.test", "other.test is not on this deployment's allow-list"),
        ("a@desk.test\r\nBcc: b@other.test", "one plain e-mail address"),
        ("a@desk.test\n", "one plain e-mail address"),
        ("a@other.test, b@desk.test", "one plain e-mail address"),
        ("a%other.test@desk.test", "one plain e-mail address"),
        ("=?utf-8?q?a?=@desk.test", "one plain e-mail address"),
    ],
)
def test_an_address_is_refused(tenant, address, cause):
    answer = tenant.api.post("/v1/recipients", json={"address": address})
    assert (answer.status_code, cause in answer.text) == (422, True)


@pytest.mark.parametrize("url", ["ftp://{}/", "http://user:hidden@{}/", "http://{}/\r\nA: b", "{}"])
def test_a_url_is_refused(tenant, url):
    answer = tenant.api.post("/v1/webhooks", json={"url": url.format(tenant.receiver().address)})
    assert (answer.status_code, "hidden" in answer.text) == (422, False)


def test_a_killed_notifier_loses_nothing_and_nothing_tells_a_secret(tmp_path, kafka, redis, stack):
    """Its successor is `stowatt up`, whose allow-list no longer covers one of two receivers."""
    kept, dropped, unlisted = (stack.enter_context(Receiver()) for _ in range(3))
    allowed = f"{kept.address},acme={dropped.address},other={unlisted.address}"
    settings = {"allowed_webhooks": allowed, "alert_quiet_seconds": 0.05, "log_level": "DEBUG"}
    gateway = stack.enter_context(lone_gateway(tmp_path, kafka, redis, **settings))
    deployment, api = stack.enter_context(gateway.deployment), gateway.client("acme")
    deployment.start("notifier")

    refusal = api.post("/v1/webhooks", json={"url": unlisted.url})
    assert (refusal.status_code, "STOWATT_ALLOWED_WEBHOOKS" in refusal.text) == (422, True)
    for hook in (kept, dropped):
        answer = api.post("/v1/webhooks", json={"url": f"{hook.url}/in-the-path?t=in-the-query"})
        hook.secret, hook.path, hook.status = ok(answer)["secret"], answer.headers["Location"], 503
    gateway.emit(Alert.of("acme", "shop", "example", "Trouble.", to_datetime(time.time())))
    for hook in (kept, dropped):
        await_json(api, f"{hook.path}/deliveries", lambda page: "HTTP 503" in str(page))
    os.kill(deployment.processes["notifier"].pid, signal.SIGKILL)

    gateway.stop()
    deployment.environment["STOWATT_ALLOWED_WEBHOOKS"] = kept.address
    kept.status = 204
    deployment.start("up")
    await_json(api, f"{kept.path}/deliveries", lambda page: "'delivered'" in str(page))
    await_json(api, dropped.path, lambda one: "allow-list" in one["status"]["last_error"])
    assert kept.requests[-1].verified(kept.secret)["data"]["code"] == "example"
    assert len({one.headers["webhook-id"] for one in kept.requests}) == 1

    for_operators = api.get("/v1/webhooks").text + api.get(kept.path).text
    elsewhere = [process.log.read_text() for process in deployment.processes.values()]
    elsewhere += [api.get(path).text for path in ("/v1/audit", f"{kept.path}/deliveries")]
    elsewhere.append(gateway.client("acme", "viewer").get("/v1/webhooks").text)
    assert "in-the-path" in for_operators
    assert "in-the-path" not in str(elsewhere)
    for hidden in ("in-the-query", kept.secret.removeprefix("whsec_")):
        assert hidden not in for_operators + str(elsewhere)
