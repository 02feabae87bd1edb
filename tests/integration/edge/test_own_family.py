"""A user's own family and a broker's password reach the agent inside the site."""

import time

from stowatt_devices.modbus.family import Family
from tests.integration.edge.rig import until
from tests.mocks.modbus_server import serving
from tests.mocks.mosquitto import PASSWORD, USER, mosquitto
from tests.mocks.vendors import GoodWe

HOST = "127.0.0.1"


async def test_the_agent_drives_an_own_family_by_an_mqtt_meter(rig, tmp_path):
    with mosquitto(tmp_path) as broker:
        async with serving(GoodWe(lambda: rig.bench.now)) as mock:
            meter = {"name": "mqtt", "host": HOST, "port": broker.tls_port, "topic": "grid"}
            meter |= {"tls": True, "ca_certificate": broker.ca_certificate}
            meter |= {"username": USER, "password": PASSWORD, "power_kw": {"scale": 0.001}}
            family = Family.of("goodwe").model_dump(mode="json", exclude_defaults=True)
            device = {"name": "modbus", "family": family, "port": mock.port, "grid_meter": meter}
            rig.change(device=device, grid={"import_limit_kw": 6})
            rig.plan([5] * 96)
            async with rig.agent() as agent:
                deadline = time.monotonic() + 30
                while not 1700 <= (mock.held_w or 0) <= 1800:
                    assert time.monotonic() < deadline, rig.alerts()
                    broker.publish("grid", str(mock.grid_w + 3000))  # More than the inverter sees.
                    await rig.step(agent)
            await until(lambda: mock.held_w is None)  # It has no watchdog, so it is released.
