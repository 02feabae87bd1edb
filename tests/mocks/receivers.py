"""A webhook receiver and a mail server, on loopback."""

import email
import email.policy
import ssl
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import NamedTuple

from aiosmtpd.controller import Controller
from aiosmtpd.smtp import AuthResult
from standardwebhooks import Webhook

from stowatt_runtime.local.process import free_port

LOGIN = {"smtp_username": "stowatt", "smtp_password": "synthetic-mail-password"}


class Request(NamedTuple):
    headers: dict
    body: bytes

    def verified(self, secret):
        """The JSON, if the specification's own library accepts the signature."""
        return Webhook(secret).verify(self.body, self.headers)


class Receiver(ThreadingHTTPServer):
    """Answers with `status` and `headers`, once `gate` is open."""

    def __init__(self, tls=None):
        super().__init__(("127.0.0.1", 0), _Handler)
        if tls:
            self.socket = tls.wrap_socket(self.socket, server_side=True)
        self.address = f"127.0.0.1:{self.server_port}"
        self.url = f"http{'s' if tls else ''}://{self.address}/hook"
        self.status, self.headers, self.requests, self.gate = 204, {}, [], threading.Event()
        self.gate.set()
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()

    def __exit__(self, *_):
        self.gate.set()
        self.shutdown()
        self.server_close()


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        server, body = self.server, self.rfile.read(int(self.headers.get("Content-Length", 0)))
        status, headers = server.status, server.headers
        server.requests.append(Request({k.lower(): v for k, v in self.headers.items()}, body))
        server.gate.wait()
        self.send_response(status)
        for name, value in headers.items():
            self.send_header(name, value)
        self.end_headers()

    do_GET = do_POST

    def log_message(self, *_):
        pass


def server_tls(authority):
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    authority.issue_cert("127.0.0.1").configure_cert(context)
    return context


class Mailbox:
    def __init__(self):
        self.port, self.reply, self.mails = free_port(), "250 OK", []

    async def handle_DATA(self, server, session, envelope):
        if self.reply.startswith("2"):
            mail = email.message_from_bytes(envelope.content, policy=email.policy.default)
            self.mails.append((envelope.rcpt_tos, mail))
        return self.reply

    def to(self, address):
        return [mail for recipients, mail in self.mails if address in recipients]


def _check_login(server, session, envelope, mechanism, login):
    is_right = (login.login.decode(), login.password.decode()) == tuple(LOGIN.values())
    return AuthResult(success=is_right, handled=False)


@contextmanager
def mail_server(security="none", authority=None):
    """With STARTTLS, it takes nothing before that and a login."""
    box, options = Mailbox(), {}
    if security == "starttls":
        options = {"tls_context": server_tls(authority), "authenticator": _check_login}
        options |= {"require_starttls": True, "auth_required": True}
    elif security == "tls":
        options = {"ssl_context": server_tls(authority)}
    server = Controller(
        box, "127.0.0.1", box.port, server_hostname="mail.test", ready_timeout=60, **options
    )
    server.start()
    try:
        yield box
    finally:
        server.stop()
