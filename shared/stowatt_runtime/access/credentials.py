"""How clients prove themselves to Kafka and Redis, and check whom they are talking to."""

import ssl
from pathlib import Path
from typing import Any

from stowatt.base.errors import InputError
from stowatt_runtime.settings import Settings


def kafka_options(settings: Settings) -> dict[str, Any]:
    """What every Kafka client is made with. aiokafka and kafka-python use the same names."""
    options: dict[str, Any] = {"bootstrap_servers": settings.servers}
    files = (settings.kafka_ca_file, settings.kafka_cert_file, settings.kafka_key_file)
    protocol = "PLAINTEXT"
    if settings.kafka_tls or any(files):
        protocol, options["ssl_context"] = "SSL", _tls_context("KAFKA", *files)
    if settings.kafka_password:
        protocol = f"SASL_{protocol}"
        options |= {
            "sasl_mechanism": settings.kafka_sasl_mechanism,
            "sasl_plain_username": settings.kafka_username,
            "sasl_plain_password": settings.kafka_password.get_secret_value(),
        }
    return options | {"security_protocol": protocol}


def redis_options(settings: Settings) -> dict[str, Any]:
    """What a connection needs beyond its URL."""
    options: dict[str, Any] = {}
    if settings.redis_password:
        options["password"] = settings.redis_password.get_secret_value()
    return options | _redis_tls_files(settings)


def sentinel_options(settings: Settings) -> dict[str, Any]:
    """Sentinels have a login of their own, and TLS if Redis has."""
    password = settings.redis_sentinel_password
    return _redis_tls_files(settings) | {
        "username": settings.redis_sentinel_username,
        "password": password and password.get_secret_value(),
        "ssl": settings.redis.startswith("rediss://"),
    }


def _redis_tls_files(settings: Settings) -> dict[str, Any]:
    options: dict[str, Any] = {}
    files = (settings.redis_ca_file, settings.redis_cert_file, settings.redis_key_file)
    if any(files):
        if not settings.redis.startswith("rediss://"):
            raise InputError("Redis has TLS files, so STOWATT_REDIS must begin with rediss://")
        _tls_context("REDIS", *files)  # The client would report a bad file as an outage.
        names = ("ssl_ca_certs", "ssl_certfile", "ssl_keyfile")
        options |= {name: str(file) for name, file in zip(names, files, strict=True) if file}
    return options


def _tls_context(
    server: str, authority: Path | None, certificate: Path | None, key: Path | None
) -> ssl.SSLContext:
    """Checks the server's certificate and name. Without an authority, the system's are trusted."""
    try:
        context = ssl.create_default_context(cafile=authority)
    except OSError as error:
        raise InputError(f"STOWATT_{server}_CA_FILE: cannot load {authority}: {error}") from None
    if key and not certificate:
        raise InputError(f"STOWATT_{server}_KEY_FILE needs STOWATT_{server}_CERT_FILE")
    if certificate:
        try:
            # Given no password, OpenSSL would wait at the terminal for an encrypted key's.
            context.load_cert_chain(certificate, key, password="")
        except OSError as error:
            raise InputError(
                f"STOWATT_{server}_CERT_FILE: cannot load {certificate} with the key in "
                f"{key or certificate}, which must be unencrypted PEM: {error}"
            ) from None
    return context
