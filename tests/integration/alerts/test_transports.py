"""One attempt at a receiver or a mail server, secured or not."""

import pytest
import trustme

from stowatt.base.errors import InputError
from stowatt_notifier import mail, webhook
from stowatt_notifier.message import compose, example_alert
from stowatt_notifier.timing import SendError
from stowatt_runtime.events.destinations import WebhookTarget
from stowatt_runtime.settings import read_settings
from stowatt_runtime.store.outbox import Delivery
from tests.builders import MONDAY, at
from tests.mocks.receivers import LOGIN, Receiver, mail_server, server_tls

DELIVERY = Delivery.new(at(MONDAY), is_test=True)
MESSAGE = compose(DELIVERY, [example_alert("acme", "desk", DELIVERY.created)])
SECRET = "whsec_" + "c3ludGhldGlj" * 3
SMTP = {"smtp_host": "127.0.0.1", "smtp_from": "stowatt@platform.test"}


@pytest.fixture
def authority(tmp_path, monkeypatch):
    trusted = trustme.CA()
    trusted.cert_pem.write_to_path(tmp_path / "ca.pem")
    monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "ca.pem"))
    monkeypatch.setattr(webhook, "_tls", webhook._tls.__wrapped__)
    return trusted


async def post(receiver):
    await webhook.post(WebhookTarget(url=receiver.url, secret=SECRET), DELIVERY.id, MESSAGE)


async def send(box, **settings):
    chosen = read_settings(**SMTP, smtp_port=box.port, **settings)
    await mail.send(chosen, "a@desk.test", DELIVERY.id, MESSAGE)


async def test_a_receiver_needs_a_trusted_certificate(authority):
    with Receiver(server_tls(authority)) as known, Receiver(server_tls(trustme.CA())) as unknown:
        await post(known)
        with pytest.raises(SendError, match="certificate verify failed"):
            await post(unknown)
    assert (known.requests[0].verified(SECRET)["type"], unknown.requests) == ("alert.test", [])


async def test_a_silent_receiver_is_given_up(monkeypatch):
    monkeypatch.setattr(webhook, "REPLY_SECONDS", 0.2)
    with Receiver() as receiver:
        receiver.gate.clear()
        with pytest.raises(SendError, match="did not answer within"):
            await post(receiver)


@pytest.mark.parametrize(("security", "login"), [("starttls", LOGIN), ("tls", {})])
async def test_mail_goes_over_tls(authority, security, login):
    with mail_server(security, authority) as box:
        await send(box, smtp_security=security, **login)
    [sent] = box.to("a@desk.test")
    assert sent["Message-ID"] == f"<{DELIVERY.id}@platform.test>"


async def test_a_wrong_login_is_named(authority):
    with mail_server("starttls", authority) as box, pytest.raises(SendError, match="the login"):
        await send(box, **LOGIN | {"smtp_password": "wrong"})


@pytest.mark.parametrize("security", ["none", "starttls"])
async def test_no_mail_goes_to_a_server_without_tls_or_a_trusted_certificate(authority, security):
    with mail_server(security, trustme.CA()) as box, pytest.raises(SendError, match="secure"):
        await send(box, **LOGIN)
    assert box.mails == []


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"smtp_host": "127.0.0.1"}, "SMTP_FROM"),
        (SMTP | {"smtp_username": "stowatt"}, "together"),
        (SMTP | LOGIN | {"smtp_security": "none"}, "in the clear"),
    ],
)
def test_settings_that_cannot_work_are_refused(settings, cause):
    with pytest.raises(InputError, match=cause):
        read_settings(**settings)
