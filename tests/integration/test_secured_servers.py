"""Every client, against servers that insist on TLS and a login. The certificates are throwaways."""

import asyncio
import ssl
from contextlib import asynccontextmanager, suppress

import pytest
import trustme
from cryptography.hazmat.primitives import serialization
from kafka.admin import UserScramCredentialUpsertion

from stowatt_cli.main import main
from stowatt_cli.platform import running
from stowatt_runtime.errors import UnavailableError
from stowatt_runtime.events import Replan
from stowatt_runtime.kafka import topics
from stowatt_runtime.kafka.replay_tenant import as_replay_tenant
from stowatt_runtime.local.apache_kafka import apache_kafka, missing_tools
from stowatt_runtime.local.embedded import valkey
from stowatt_runtime.local.process import free_port
from stowatt_runtime.runtime import connect, connect_redis
from stowatt_runtime.service import Service
from stowatt_runtime.settings import Settings

PASSWORD = "correct/horse@battery"
BROKER = """\
listener.security.protocol.map=CONTROLLER:PLAINTEXT,PLAINTEXT:PLAINTEXT,SECURE:SASL_SSL
ssl.keystore.type=PEM
ssl.keystore.location={folder}/server.pem
ssl.truststore.type=PEM
ssl.truststore.location={folder}/ca.pem
listener.name.secure.ssl.client.auth=required
listener.name.secure.sasl.enabled.mechanisms=SCRAM-SHA-512
listener.name.secure.scram-sha-512.sasl.jaas.config=\
org.apache.kafka.common.security.scram.ScramLoginModule required;
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, authority = tmp_path_factory.mktemp("secured"), trustme.CA()
    authority.cert_pem.write_to_path(folder / "ca.pem")
    trustme.CA().cert_pem.write_to_path(folder / "other-ca.pem")
    for name in ("server", "client"):
        leaf = authority.issue_cert("127.0.0.1")
        key = serialization.load_pem_private_key(leaf.private_key_pem.bytes(), None)
        pkcs8 = key.private_bytes(  # The only form that Kafka reads.
            serialization.Encoding.PEM,
            serialization.PrivateFormat.PKCS8,
            serialization.NoEncryption(),
        )
        (folder / f"{name}.pem").write_bytes(pkcs8 + leaf.cert_chain_pems[0].bytes())
    return folder


@pytest.fixture(scope="module")
def kafka_settings(folder):
    if missing_tools():
        pytest.skip("the embedded broker has no SASL; this needs Java and Maven")
    address = f"127.0.0.1:{free_port()}"
    secure = {
        "more_listeners": [f"SECURE://{address}"],
        "more_properties": BROKER.format(folder=folder),
    }
    with apache_kafka(folder, **secure) as broker:
        with topics.kafka_admin(Settings(kafka=f"127.0.0.1:{broker.port}")) as admin:
            user = UserScramCredentialUpsertion("stowatt", "SCRAM-SHA-512", PASSWORD)
            assert admin.alter_user_scram_credentials([user]) == {"stowatt": None}
        yield {
            "kafka": address,
            "kafka_username": "stowatt",
            "kafka_password": PASSWORD,
            "kafka_ca_file": folder / "ca.pem",
            "kafka_cert_file": folder / "client.pem",
        }


@asynccontextmanager
async def secured_redis(folder):
    """The Valkey of the wheel is built without TLS, so it stands behind a TLS relay."""
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH, cafile=folder / "ca.pem")
    context.load_cert_chain(folder / "server.pem")
    context.verify_mode = ssl.CERT_REQUIRED

    async def pipe(reader, writer):
        with suppress(ConnectionError):
            while data := await reader.read(65536):
                writer.write(data)
        writer.close()

    async def relay(reader, writer):
        inner_reader, inner_writer = await asyncio.open_connection("127.0.0.1", redis.port)
        await asyncio.gather(pipe(reader, inner_writer), pipe(inner_reader, writer))

    with valkey(folder, options=["--requirepass", PASSWORD]) as redis:
        async with await asyncio.start_server(relay, "127.0.0.1", ssl=context) as server:
            yield {
                "redis": f"rediss://127.0.0.1:{server.sockets[0].getsockname()[1]}/0",
                "redis_password": PASSWORD,
                "redis_ca_file": folder / "ca.pem",
                "redis_cert_file": folder / "client.pem",
            }


async def test_every_client_logs_in_over_tls(folder, kafka_settings, monkeypatch, capsys):
    arrived = asyncio.Queue()
    service = Service("secured", {Replan: arrived.put})
    event = Replan(tenant="replay-1", sites=["office"])
    async with secured_redis(folder) as redis_settings:
        settings = Settings(
            **kafka_settings, **redis_settings, partitions=1, replay_tenant="replay-1"
        )
        async with (
            connect(settings) as runtime,
            as_replay_tenant(runtime, [service], shares_kafka=True),
            running(runtime, [service], gateway=None),
        ):
            await runtime.emit([event])
            assert await asyncio.wait_for(arrived.get(), 90) == [event]

    for name, value in kafka_settings.items():
        monkeypatch.setenv(f"STOWATT_{name.upper()}", str(value))
    assert await asyncio.to_thread(main, ["tail", "replans", "--from-start", "--count", "1"]) == 0
    assert Replan.model_validate_json(capsys.readouterr().out) == event


def test_kafka_needs_the_password_and_must_have_a_trusted_certificate(
    folder, kafka_settings, monkeypatch
):
    monkeypatch.setattr(topics, "CONNECT_SECONDS", 1)
    for change, message in [
        ({"kafka_password": "not-the-password"}, "refused the login"),
        ({"kafka_ca_file": folder / "other-ca.pem"}, "certificate verify failed"),
    ]:
        with pytest.raises(UnavailableError, match=message) as raised:
            topics.ensure_topics(Settings(**kafka_settings | change))
        assert "not-the-password" not in str(raised.value)


async def test_redis_needs_the_password_and_must_have_a_trusted_certificate(folder):
    async with secured_redis(folder) as good:
        for change, message in [
            ({"redis_password": "not-the-password"}, "refused the login"),
            ({"redis_password": None}, "refused the login"),
            ({"redis_ca_file": folder / "other-ca.pem"}, "certificate verify failed"),
            ({"redis": good["redis"].replace("127.0.0.1", "localhost")}, "Hostname mismatch"),
        ]:
            with pytest.raises(UnavailableError, match=message) as raised:
                async with connect_redis(Settings(**good | change)):
                    pass
            assert "not-the-password" not in str(raised.value)
