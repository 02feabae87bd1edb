"""A real Mosquitto on loopback: one open port, and one with TLS that needs a login."""

import getpass
import shutil
import subprocess
from contextlib import contextmanager
from types import SimpleNamespace

import pytest
import trustme
from paho.mqtt.publish import single

from stowatt_runtime.local.process import LOOPBACK, Process, free_port

USER, PASSWORD = "meter", "correct-horse"


@contextmanager
def mosquitto(folder):
    program = shutil.which("mosquitto") or shutil.which("mosquitto", path="/usr/sbin")
    if program is None:
        pytest.skip("Mosquitto is not installed")
    authority, port, tls_port = trustme.CA(), free_port(), free_port()
    authority.issue_cert(LOOPBACK).private_key_and_cert_chain_pem.write_to_path(folder / "tls.pem")
    subprocess.run(["mosquitto_passwd", "-c", "-b", folder / "users", USER, PASSWORD], check=True)
    (folder / "mosquitto.conf").write_text(
        f"user {getpass.getuser()}\nper_listener_settings true\n"
        f"listener {port} {LOOPBACK}\nallow_anonymous true\n"
        f"listener {tls_port} {LOOPBACK}\npassword_file {folder}/users\n"
        f"certfile {folder}/tls.pem\nkeyfile {folder}/tls.pem\n"
    )

    def publish(topic, payload, retain=False):
        single(topic, payload, qos=1, retain=retain, hostname=LOOPBACK, port=port)

    command = [program, "-c", folder / "mosquitto.conf"]
    with Process(command, folder / "mosquitto.log", tls_port) as process:
        ca_certificate = authority.cert_pem.bytes().decode()
        yield SimpleNamespace(
            process=process,
            port=port,
            tls_port=tls_port,
            ca_certificate=ca_certificate,
            publish=publish,
        )
