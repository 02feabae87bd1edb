"""The options of the `mqtt` meter."""

import ssl
from functools import lru_cache
from typing import Self

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion
from pydantic import ConfigDict, Field, SecretStr, model_validator

from stowatt.drivers import Meter
from stowatt_devices.meters.mqtt.mapping import Mapping
from stowatt_devices.meters.mqtt.subscription import Subscription


class MqttMeter(Meter, Mapping):
    model_config = ConfigDict(hide_input_in_errors=True)

    host: str = Field(min_length=1, max_length=253, pattern=r"^[^/@\s]+$")
    port: int | None = Field(default=None, ge=1, le=65535)
    """1883, or 8883 with TLS, when left out."""
    username: str | None = Field(default=None, max_length=1000)
    password: SecretStr | None = Field(default=None, max_length=4000)
    tls: bool = False
    ca_certificate: str | None = Field(default=None, max_length=20_000)
    """In PEM, and not as a path. The system's authorities are trusted without it."""

    @model_validator(mode="after")
    def _check_login(self) -> Self:
        if self.password and not self.username:
            raise ValueError("a password needs a username")
        if self.ca_certificate is not None:
            if not self.tls:
                raise ValueError("ca_certificate needs `tls: true`")
            try:
                _tls_context(self.ca_certificate or "none")
            except (ssl.SSLError, TypeError):
                raise ValueError(
                    "ca_certificate must hold the certificate itself, in PEM"
                ) from None
        return self

    @property
    def first_reading_seconds(self) -> float:
        return self.stale_seconds

    def addresses(self) -> list[tuple[str, int]]:
        return [(self.host, self.port or (8883 if self.tls else 1883))]

    async def connect(self) -> Subscription:
        [(host, port)] = self.addresses()
        return Subscription(self._new_client, host, port, self)

    def _new_client(self) -> Client:
        client = Client(CallbackAPIVersion.VERSION2, reconnect_on_failure=False)
        if self.username:
            password = self.password.get_secret_value() if self.password else None
            client.username_pw_set(self.username, password)
        if self.tls:
            client.tls_set_context(_tls_context(self.ca_certificate))
        return client


@lru_cache(maxsize=64)
def _tls_context(ca_certificate: str | None) -> ssl.SSLContext:
    return ssl.create_default_context(cadata=ca_certificate)
