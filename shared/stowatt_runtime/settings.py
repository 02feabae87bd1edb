"""A deployment's settings. Each is read from the environment as `STOWATT_<NAME>`."""

from pathlib import Path
from typing import Any, Literal, Self

from pydantic import Field, SecretStr, ValidationError, model_validator
from pydantic_settings import BaseSettings, SettingsConfigDict

from stowatt.base.errors import InputError, describe
from stowatt.base.model import Name
from stowatt_runtime.access.mail_address import MailAddress

REPLAY_TENANT_PREFIX = "replay-"
"""Marks the tenants of replays, whose events share the topics but are left to the replay."""

LogFormat = Literal["auto", "json", "text"]


class Settings(BaseSettings):
    model_config = SettingsConfigDict(
        env_prefix="STOWATT_", frozen=True, env_ignore_empty=True, hide_input_in_errors=True
    )

    kafka: str = "127.0.0.1:9092"
    """Bootstrap servers, as host:port separated by commas."""
    kafka_tls: bool = False
    """Any of the three files turns it on as well."""
    kafka_ca_file: Path | None = None
    kafka_cert_file: Path | None = None
    kafka_key_file: Path | None = None
    kafka_sasl_mechanism: Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"] = "SCRAM-SHA-512"
    kafka_username: str | None = None
    kafka_password: SecretStr | None = None
    kafka_fetch_wait_ms: int = Field(default=200, ge=1, le=5000)
    """How long the broker may hold a fetch that finds nothing."""
    kafka_session_seconds: int = Field(default=6, ge=3, le=30)
    """How long a worker may be silent before its partitions go to another."""
    redis: str = Field(default="redis://127.0.0.1:6379/0", repr=False)
    """`rediss://` means TLS."""
    redis_password: SecretStr | None = None
    redis_ca_file: Path | None = None
    redis_cert_file: Path | None = None
    redis_key_file: Path | None = None
    redis_sentinels: str | None = None
    """As host:port separated by commas. The host in `redis` is then the primary's name."""
    redis_sentinel_username: str | None = None
    redis_sentinel_password: SecretStr | None = None
    history: str | None = None
    """A folder or an `s3://` URL. Left out, it is `stowatt/history` in the user's data folder."""
    history_s3_endpoint: str | None = None
    """For a store other than Amazon's."""
    history_s3_region: str | None = None
    history_s3_access_key: str | None = None
    history_s3_secret_key: SecretStr | None = None
    history_seconds: float | None = Field(default=None, gt=0, le=86_400)
    """The pause between writes to the history. Left out, it grows with the fleet."""
    namespace: Name = "stowatt"
    """Starts every topic, consumer group and Redis key."""
    partitions: int = Field(default=8, ge=1)
    """For topics that do not exist yet. It bounds the number of workers of a service."""
    replicas: int | None = Field(default=None, ge=1)
    """For those topics too. Left out, it is the broker's `default.replication.factor`."""
    host: str = "127.0.0.1"
    port: int = Field(default=8000, ge=0, le=65535)
    operations_host: str = "127.0.0.1"
    operations_port: int | None = Field(default=None, ge=0, le=65535)
    """For health and metrics. Left out, it is the service's usual port, or else a free one."""
    control_seconds: float = Field(default=5, gt=0, le=60)
    telemetry_seconds: float = Field(default=30, gt=0, le=300)
    edge_report_seconds: float | None = Field(default=None, gt=0, le=3600)
    """Between an edge agent's routine reports. Left out, it is ten times `telemetry_seconds`."""
    clock: Literal["system", "stepped"] = "system"
    """A stepped clock stands still until a replay moves it."""
    replay_tenant: Name | None = None
    """Set by `stowatt replay`: serve this tenant alone, with groups and keys of its own."""
    allowed_devices: str = ""
    """Where a site's device may be, as `allow_list.check_address` reads it. Empty allows none."""
    allowed_feeds: str = ""
    """The same for price feeds, beyond each provider's own address."""
    allowed_webhooks: str = ""
    """The same for the webhooks that alerts are posted to."""
    allowed_recipients: str = ""
    """The same for the domains that alerts are mailed to."""
    alert_quiet_seconds: float = Field(default=5, ge=0, le=300)
    """How long an alert waits for others to share its message."""
    smtp_host: str | None = None
    smtp_port: int = Field(default=587, ge=1, le=65535)
    smtp_security: Literal["starttls", "tls", "none"] = "starttls"
    smtp_username: str | None = None
    smtp_password: SecretStr | None = None
    smtp_from: MailAddress | None = None
    oidc_issuer: str = ""
    """The identity provider for single sign-on, which is off without one."""
    oidc_ca_file: Path | None = None
    oidc_client_id: str = ""
    oidc_client_secret: SecretStr | None = None
    oidc_console_url: str = ""
    """Where the provider sends people back to."""
    oidc_scopes: str = "openid profile email"
    oidc_audience: str = ""
    """That of access tokens for the API. Empty accepts none."""
    oidc_groups: str = ""
    """Entries of `GROUP=TENANT:ROLE`, separated by commas."""
    oidc_groups_claim: str = "groups"
    oidc_session_secret: SecretStr | None = None
    oidc_session_hours: float = Field(default=12, gt=0, le=168)
    allowed_openadr: str = ""
    """The same for OpenADR servers, and for where their tokens are fetched."""
    simulator_sites: int = Field(default=20, ge=1)
    simulator_host: str = "127.0.0.1"
    """Where simulated devices listen, and so the address or name that their sites give."""
    log_level: Literal["DEBUG", "INFO", "WARNING", "ERROR"] = "INFO"
    log_format: LogFormat = "auto"
    """`auto` is text at a terminal, and otherwise JSON."""

    @model_validator(mode="after")
    def _check_kafka_login(self) -> Self:
        if "@" in self.kafka:  # The address is logged.
            raise ValueError(
                "give Kafka's login as KAFKA_USERNAME and KAFKA_PASSWORD, not in KAFKA"
            )
        if bool(self.kafka_username) != bool(self.kafka_password):
            raise ValueError("KAFKA_USERNAME and KAFKA_PASSWORD must be set together")
        return self

    @model_validator(mode="after")
    def _check_history(self) -> Self:
        scheme, is_url, place = (self.history or "").partition("://")
        if is_url and (scheme != "s3" or not place.partition("/")[0] or "@" in place):
            raise ValueError("HISTORY must be a folder, or a URL such as s3://BUCKET/PATH")
        if bool(self.history_s3_access_key) != bool(self.history_s3_secret_key):
            raise ValueError("HISTORY_S3_ACCESS_KEY and HISTORY_S3_SECRET_KEY must be set together")
        return self

    @model_validator(mode="after")
    def _check_mail(self) -> Self:
        if self.smtp_host and not self.smtp_from:
            raise ValueError("SMTP_HOST needs SMTP_FROM, the sender's address")
        if bool(self.smtp_username) != bool(self.smtp_password):
            raise ValueError("SMTP_USERNAME and SMTP_PASSWORD must be set together")
        if self.smtp_username and self.smtp_security == "none":
            raise ValueError("with SMTP_SECURITY=none, the login would be sent in the clear")
        return self

    @property
    def servers(self) -> list[str]:
        return [server.strip().removeprefix("kafka://") for server in self.kafka.split(",")]

    @property
    def seconds_between_edge_reports(self) -> float:
        return self.edge_report_seconds or 10 * self.telemetry_seconds

    @property
    def scope(self) -> str:
        """Starts every consumer group and Redis key."""
        return f"{self.namespace}-{self.replay_tenant}" if self.replay_tenant else self.namespace

    def serves(self, key: bytes | None) -> bool:
        """Whether a record with this key is meant for this process."""
        if self.replay_tenant:
            return (key or b"").startswith(f"{self.replay_tenant}/".encode())
        return not (key or b"").startswith(REPLAY_TENANT_PREFIX.encode())


def read_settings(**overrides: Any) -> Settings:
    try:
        return Settings(**overrides)
    except ValidationError as error:
        raise InputError(f"bad STOWATT_ setting: {describe(error)}") from None
