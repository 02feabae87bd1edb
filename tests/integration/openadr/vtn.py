"""An OpenADR server on the loopback address, whose events and faults a test sets."""

import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, urlsplit

LOGIN = {"client_id": "ours", "client_secret": "not+a/real secret"}


class Vtn(ThreadingHTTPServer):
    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url, self.program_id, self.login = f"http://127.0.0.1:{self.server_port}", "1", LOGIN
        self.events, self.requests, self._reports = {}, [], []
        self.token, self.page = "first-token", 50
        self.fault = lambda path, query: None
        """May return a status, a body and headers, in place of the right answer."""
        threading.Thread(target=self.serve_forever, args=(0.005,), daemon=True).start()

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    def publish(self, event):
        """Creates or changes it, and returns its id."""
        self.events[event["id"]] = event
        return event["id"]

    def delete(self, name):
        del self.events[name]

    def reports(self):
        return self._reports

    def answer(self, path, query, bearer, body):
        if path == "/auth/token":
            form = {name: value for name, [value] in parse_qs(body).items()}
            if form != LOGIN | {"grant_type": "client_credentials"}:
                return 401, {"error": "invalid_client", "sent": form}, {}
            return 200, {"access_token": self.token, "token_type": "Bearer", "expires_in": 3600}, {}
        if bearer != f"Bearer {self.token}":
            return 401, {}, {}
        if path == "/reports":
            self._reports.append(json.loads(body))
            return 201, {}, {}
        if path == "/events":
            # As in 3.1, an event with targets is listed only for those who name one.
            asked = set(query.get("targets", [None]))
            events = [e for e in self.events.values() if asked & set(e.get("targets", [None]))]
            return 200, events[int(query["skip"][0]) :][: self.page], {}
        return (200, {}, {}) if path == "/programs/1" else (404, {}, {})


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        parts, server = urlsplit(self.path), self.server
        path, query = parts.path, parse_qs(parts.query)
        sent = self.rfile.read(int(self.headers.get("Content-Length", 0))).decode()
        server.requests.append(path)
        status, body, headers = server.fault(path, query) or server.answer(
            path, query, self.headers["Authorization"], sent
        )
        self.send_response(status)
        for name, value in headers.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write((body if isinstance(body, str) else json.dumps(body)).encode())

    do_POST = do_GET

    def log_message(self, *_):
        pass
