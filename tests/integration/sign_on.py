"""An identity provider that others wrote, with a few accounts, and how to sign on at it.

with identity_provider(folder, tenant="demo") as provider:
    deployment = Deployment(folder, kafka, redis, **provider.settings)
    with visit(browser, deployment.url, also=[provider.url]) as page:
        sign_on(page, "operator")  # The console now shows operator@example.com.
"""

import json
import secrets
from contextlib import contextmanager

import httpx
from joserfc.jwk import RSAKey

from stowatt_runtime.local.process import Process, free_port
from tests.integration.browser import button
from tests.peers import MODULES, node_peer

AUDIENCE = "urn:stowatt:api"
SECRET = "with:odd %characters+"
GROUPS = {
    "viewer": ["readers"],
    "operator": ["readers", "/ops", "canteen"],
    "admin": ["leads", "readers"],
    "contractor": ["/ops", "neighbours"],
    "visitor": ["canteen"],
    "robot": ["/ops"],
}


def new_key():
    return RSAKey.generate_key(2048, auto_kid=True)


class IdentityProvider:
    def __init__(self, folder, tenant):
        node_peer("oidc-provider")
        self._port, gateway_port, self._file = free_port(), free_port(), folder / "provider.json"
        self.url, self.keys = f"http://127.0.0.1:{self._port}", [new_key()]
        self.settings = {
            "port": gateway_port,
            "oidc_issuer": self.url,
            "oidc_client_id": "console",
            "oidc_client_secret": SECRET,
            "oidc_console_url": f"http://127.0.0.1:{gateway_port}/",
            "oidc_session_secret": secrets.token_hex(32),
            "oidc_audience": AUDIENCE,
            "oidc_groups": f"readers={tenant}:viewer, /ops={tenant}:operator, "
            f"leads={tenant}:admin, neighbours=neighbour:viewer",
        }
        command = ["node", MODULES.with_name("oidc-provider.mjs"), self._file]
        self.process = Process(command, folder / "provider.log", self._port)

    def start(self):
        """It signs with the first of `keys`, and publishes them all."""
        back = [self.settings["oidc_console_url"]]
        console = {"client_id": "console", "redirect_uris": back, "post_logout_redirect_uris": back}
        robot = {"client_id": "robot", "grant_types": ["client_credentials"], "response_types": []}
        setup = {
            "port": self._port,
            "keys": [key.as_dict(private=True) for key in self.keys],
            "clients": [client | {"client_secret": SECRET} for client in (console, robot)],
            "groups": GROUPS,
        }
        self._file.write_text(json.dumps(setup))
        self.process.start()

    @contextmanager
    def away(self):
        self.process.stop()
        try:
            yield
        finally:
            self.start()

    def access_token(self, audience=AUDIENCE):
        """For the program `robot`, by the client credentials grant."""
        grant = {"grant_type": "client_credentials", "resource": audience}
        login = {"client_id": "robot", "client_secret": SECRET}
        answer = httpx.post(f"{self.url}/token", data=grant | login, timeout=60, trust_env=False)
        return answer.json()["access_token"]


@contextmanager
def identity_provider(folder, tenant):
    provider = IdentityProvider(folder, tenant)
    provider.start()
    try:
        yield provider
    finally:
        provider.process.stop()


def sign_on(page, account):
    """From the console's sign-in page, as one of `GROUPS`."""
    button(page, "Sign on with your organisation").click()
    page.get_by_label("Account").fill(account)
    button(page, "Continue").click()
