"""The agent's settings. Each is read from the environment as `STOWATT_<NAME>`."""

from ipaddress import ip_address
from typing import Any, Literal
from urllib.parse import urlsplit

from pydantic import Field, FilePath, SecretStr, ValidationError, field_validator
from pydantic_settings import BaseSettings, SettingsConfigDict

from stowatt.base.errors import InputError, describe
from stowatt_runtime.edge_protocol import PATH
from stowatt_runtime.settings import LogFormat

_SCHEMES = {"http": "ws", "https": "wss", "ws": "ws", "wss": "wss"}


class EdgeSettings(BaseSettings):
    model_config = SettingsConfigDict(
        env_prefix="STOWATT_", frozen=True, env_ignore_empty=True, hide_input_in_errors=True
    )

    url: str = "http://127.0.0.1:8000"
    """The gateway's, as for its API."""
    key: SecretStr
    ca_file: FilePath | None = None
    """For a gateway whose certificate the system does not trust."""
    allowed_devices: str = ""
    """Where the device and its meter may be. Empty allows none."""
    control_seconds: float | None = Field(default=None, gt=0, le=60)
    """Left out, it is the gateway's."""
    log_level: Literal["DEBUG", "INFO", "WARNING", "ERROR"] = "INFO"
    log_format: LogFormat = "auto"

    @field_validator("url")
    @classmethod
    def _check_url(cls, url: str) -> str:
        parts = urlsplit(url)
        if parts.scheme not in _SCHEMES or not parts.hostname or parts.port == 0:
            raise ValueError("must be the gateway's address, such as https://stowatt.example.com")
        if parts.username or parts.query or parts.fragment:
            raise ValueError("must have no login, query or fragment; the key goes in STOWATT_KEY")
        if _SCHEMES[parts.scheme] == "ws" and not _is_loopback(parts.hostname):
            raise ValueError("must begin with https:// unless the gateway is on this machine")
        return url

    @field_validator("key")
    @classmethod
    def _check_key(cls, key: SecretStr) -> SecretStr:
        secret = key.get_secret_value().strip()
        if not (secret.isascii() and secret.isprintable() and secret):
            raise ValueError("is not a key; `stowatt keys create --role edge --site ID` makes one")
        return SecretStr(secret)

    @property
    def websocket_url(self) -> str:
        parts = urlsplit(self.url)
        return f"{_SCHEMES[parts.scheme]}://{parts.netloc}{parts.path.rstrip('/')}{PATH}"

    @property
    def is_local(self) -> bool:
        return _is_loopback(urlsplit(self.url).hostname or "")


def read_edge_settings(**overrides: Any) -> EdgeSettings:
    try:
        return EdgeSettings(**overrides)
    except ValidationError as error:
        raise InputError(f"bad STOWATT_ setting: {describe(error)}") from None


def _is_loopback(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
