"""`openleadr-vtn` on a PostgreSQL of its own, and the utility that writes its events."""

import base64
import secrets
import subprocess
from contextlib import contextmanager
from pathlib import Path

import httpx
from cryptography.hazmat.primitives.kdf.argon2 import Argon2id

from stowatt_runtime.local.process import LOOPBACK, Process, free_port
from tests.deployment import eventually
from tests.integration.calls import ok

_CACHE = Path(__file__).parents[2] / ".cache/interop"
_VTN, _POSTGRES = _CACHE / "bin/openleadr-vtn", _CACHE / "postgres/pgserver/pginstall/bin"
_SCOPES = {
    "utility": "read_all,write_programs,write_events,write_vens_bl",
    "stowatt": "read_targets,read_ven_objects,write_reports_ven",
}


class Utility:
    """What the tests' own server offers a test, through the real one's API."""

    def __init__(self, http, secret):
        self._http, self.url, self.ids = http, str(http.base_url), {}
        self.login = {"client_id": "stowatt", "client_secret": secret}
        form = self.login | {"client_id": "utility", "grant_type": "client_credentials"}
        token = ok(http.post("/auth/token", data=form))["access_token"]
        http.headers["Authorization"] = f"Bearer {token}"
        self.program_id = ok(http.post("/programs", json={"programName": "flex"}))["id"]
        ven = {"clientID": "stowatt", "venName": "stowatt", "targets": ["north"]}
        ok(http.post("/vens", json=ven | {"objectType": "BL_VEN_REQUEST"}))

    def publish(self, event):
        event = event | {"programID": self.program_id}
        if (name := event.pop("id")) in self.ids:
            ok(self._http.put(f"/events/{self.ids[name]}", json=event))
        else:
            self.ids[name] = ok(self._http.post("/events", json=event))["id"]
        return self.ids[name]

    def delete(self, event_id):
        ok(self._http.delete(f"/events/{event_id}"))

    def reports(self):
        return ok(self._http.get("/reports"))


@contextmanager
def openleadr(folder):
    port, secret = free_port(), secrets.token_hex(16)
    url = f"http://{LOOPBACK}:{port}"
    with (
        _postgres(folder) as database,
        httpx.Client(base_url=url, timeout=60, trust_env=False) as http,
    ):
        environment = {
            "RUST_LOG": "warn",
            "PORT": str(port),
            "DATABASE_URL": database,
            "OAUTH_TOKEN_URL": f"{url}/auth/token",
            "OAUTH_BASE64_SECRET": base64.b64encode(secrets.token_bytes(32)).decode(),
        }
        with Process([_VTN], folder / "vtn.log", port, environment):
            assert http.get("/health").is_success  # It answers once it has made its tables.
            assert not (complaints := (folder / "vtn.log").read_text()), complaints
            _add_users(database, secret)
            yield Utility(http, secret)


def _add_users(database, secret):
    hasher = Argon2id(
        salt=secrets.token_bytes(16), length=32, iterations=2, lanes=1, memory_cost=16
    )
    hashed = hasher.derive_phc_encoded(secret.encode())
    for name, scopes in _SCOPES.items():
        statements = f"""
            INSERT INTO "user" (id, reference, scopes, created, modified)
            VALUES ('{name}', '{name}', '{{{scopes}}}', now(), now());
            INSERT INTO user_credentials VALUES ('{name}', '{name}', '{hashed}')"""
        subprocess.run([_POSTGRES / "psql", "-q", database, "-c", statements], check=True)


@contextmanager
def _postgres(folder):
    """It refuses to run as root, so it gets a user namespace in which it has another id."""
    port, data = free_port(), folder / "postgres"
    as_user = ["unshare", "--map-user=1000", "--map-group=1000"]
    create = [*as_user, _POSTGRES / "initdb", "--auth=trust", "--username=vtn", "--no-sync", data]
    subprocess.run(create, check=True, stdout=subprocess.DEVNULL)
    serve = [
        *as_user,
        _POSTGRES / "postgres",
        "-D",
        data,
        "-h",
        LOOPBACK,
        "-p",
        str(port),
        "-k",
        "",
    ]
    database = f"postgres://vtn@{LOOPBACK}:{port}/postgres"
    with Process(serve, folder / "postgres.log", port):
        eventually(lambda: not subprocess.call([_POSTGRES / "pg_isready", "-q", "-d", database]))
        yield database
