"""The client's retries and errors, against a server that answers from a script."""

import json
import subprocess
import sys
import threading
import time
from email.utils import formatdate
from http.server import BaseHTTPRequestHandler, HTTPServer
from types import SimpleNamespace

import pytest

from stowatt_client import ApiError, Client
from tests.builders import site_fields


@pytest.fixture
def script(monkeypatch):
    script = SimpleNamespace(answers=[], asked=[], waits=[])

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            script.asked.append(self.path)
            status, wait, body = script.answers.pop(0)
            self.send_response(status)
            if wait:
                self.send_header("Retry-After", wait)
            self.end_headers()
            self.wfile.write(body if isinstance(body, bytes) else json.dumps(body).encode())

    clock = SimpleNamespace(sleep=script.waits.append, time=time.time)
    monkeypatch.setattr("stowatt_client.connection.time", clock)
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        with Client(f"http://127.0.0.1:{server.server_port}/", "key\n", retries=3) as script.client:
            yield script
        server.shutdown()


def test_it_waits_as_long_as_it_is_told(script):
    later = formatdate(time.time() + 50, usegmt=True)
    script.answers = [
        (429, "7", {}),
        (503, None, b""),
        (503, later, {}),
        (200, None, site_fields()),
    ]
    assert script.client.site("test").id == "test"
    assert script.waits == [7, 2, pytest.approx(40, abs=10)]


@pytest.mark.parametrize(
    ("answer", "tries", "message"),
    [
        ((503, "1", {"detail": "Kafka is away"}), 4, "^Kafka is away$"),
        ((429, "3600", {"detail": "too many"}), 1, "^too many$"),
        ((404, "1", {"detail": "no site"}), 1, "^no site$"),
        ((502, None, b"<html>"), 1, "answered 502 Bad Gateway"),
        ((302, None, []), 1, "answered 302"),
        ((200, None, b"<html>"), 1, "cannot be read"),
    ],
)
def test_a_failure_is_one_error_with_its_cause(script, answer, tries, message):
    script.answers = [answer] * 9
    with pytest.raises(ApiError, match=message) as caught:
        script.client.site("a")
    assert (caught.value.status, len(script.asked)) == (answer[0], tries)


def test_a_connection_that_breaks_is_the_same_error(script):
    with pytest.raises(ApiError, match=r"no answer from the gateway at 127\.0\.0\.1") as caught:
        script.client.me()  # The script has no answer, so the server hangs up.
    assert caught.value.status is None


def test_it_reads_a_later_gateway_and_keeps_a_plugins_options(script):
    strategy = {"name": "own", "option": 1}
    script.answers = [(200, None, site_fields(new=1, battery={"new": 1}, strategy=strategy))]
    site = script.client.site("test")
    assert (site.battery.power_kw, site.strategy.options) == (5, {"option": 1})


@pytest.mark.parametrize(
    "call",
    [
        lambda client: client.delete_site("a/stop"),
        lambda client: client.resume("site", ".."),
        lambda client: client.resume("site", ""),
        lambda client: client.stop("group"),
        lambda client: client.stop("tenant", "a"),
        lambda client: client.stop("office-1"),
        lambda client: client.revoke_key("stw_secret"),
    ],
)
def test_a_bad_id_never_leads_to_another_route(script, call):
    with pytest.raises(ApiError, match=r"\bid\b") as caught:
        call(script.client)
    assert caught.value.status is None
    assert "stw_" not in str(caught.value)


@pytest.mark.parametrize(
    ("url", "key"),
    [("127.0.0.1:1", "k"), ("http://me:secret@127.0.0.1", "k"), ("http://127.0.0.1", "secret é")],
)
def test_a_bad_address_or_key_is_refused_without_being_quoted(url, key):
    with pytest.raises(ApiError) as caught:
        Client(url, key)
    assert "secret" not in str(caught.value)


def test_importing_it_loads_nothing_of_the_servers():
    code = "import sys, stowatt_client; print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    assert "httpx" in loaded
    assert not loaded & {"aiokafka", "fastapi", "faust", "kafka", "redis", "stowatt_gateway"}
