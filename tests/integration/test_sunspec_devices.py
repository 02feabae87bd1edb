"""The SunSpec driver on real devices' register dumps, and on mocks of published facts.

The mocks are laid out and read back by pysunspec2, and share no code with the driver.
"""

import json
import struct
from contextlib import asynccontextmanager
from types import SimpleNamespace

import pytest
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice
from sunspec2.device import Model

from stowatt.base.plugins import PluginChoice
from stowatt.drivers import METERS, DeviceError, driver_for
from tests.builders import make_site

HOST = "127.0.0.1"


@asynccontextmanager
async def serving(runs):
    """`runs` are of a first address and words. Yields the port."""
    data = [SimData(first, values=words, datatype=DataType.REGISTERS) for first, words in runs]
    server = ModbusTcpServer([SimDevice(1, data)], address=(HOST, 0))
    await server.serve_forever(background=True)
    try:
        yield server.transport.sockets[0].getsockname()[1]
    finally:
        await server.shutdown()


@asynccontextmanager
async def connected(runs, control="central", **quirks):
    async with serving(runs) as port:
        device = {"name": "sunspec", "host": HOST, "port": port, "quirks": quirks}
        driver = driver_for(make_site(device=device, control=control))
        inverter = await driver.connect()

        async def raw(number, *names):
            words = (await inverter.unit.read(number)).registers
            model = Model(number, data=struct.pack(f">{len(words)}H", *words))
            return [model.points[name].value for name in names]

        try:
            yield SimpleNamespace(driver=driver, inverter=inverter, raw=raw)
        finally:
            await inverter.close()


def dump(data, name):
    runs = json.loads((data / "devices" / f"{name}.json").read_text())["runs"]
    return [(first, [int(word, 16) for word in words.split()]) for first, words in runs]


def mock(maker, name, models):
    """Raw values by model and point. Every other point is not implemented."""
    packed = b"SunS"
    for number, points in ({1: {"Mn": maker, "Md": name}} | models).items():
        body = Model(number, data={"ID": number, "L": 0} | points).get_mb()[4:]
        packed += struct.pack(">2H", number, len(body) // 2) + body
    return [(40000, [*struct.unpack(f">{len(packed) // 2}H", packed), 0xFFFF, 0])]


def modules(**watts):
    listed = [{"IDStr": name.replace("_", " "), "DCW": power} for name, power in watts.items()]
    return {"DCW_SF": 0, "N": len(listed), "module": listed}


def ports(total, *kinds_and_watts):
    listed = [{"PrtTyp": kind, "DCW": power} for kind, power in kinds_and_watts]
    counters = {"DCWhInj": 7000, "DCWhAbs": 8000, "DCWH_SF": 0}
    return {"DCW": total, "DCW_SF": 0, "NPrt": len(listed), "Prt": listed} | counters


STORAGE = {"WChaMax": 5000, "WChaMax_SF": 0, "ChaState": 40, "ChaState_SF": 0, "StorCtl_Mod": 0}
STORAGE |= {"OutWRte": 100, "InWRte": 100, "InOutWRte_SF": 0, "InOutWRte_RvrtTms": 0}
STORAGE |= {"ChaGriSet": 0}
OUTPUT = {"W": 3000, "W_SF": 0}
CHARGE = {"SoC": 40, "Pct_SF": 0, "WHRtg": 13600, "WH_SF": 0}
CONTROLS = {"WSetEna": 0, "WSetMod": 0, "WSet": 0, "WSetPct": 0, "WSetRvrtTms": 0}
CONTROLS |= {"WSet_SF": 0, "WSetPct_SF": -1}
AGATE = {
    701: {"W": -700, "W_SF": 0, "TotWhInj": 5000, "TotWhAbs": 2000, "TotWh_SF": 0},
    702: {"WMaxRtg": 0, "WChaRteMaxRtg": 5000, "WDisChaRteMaxRtg": 5000, "W_SF": 0},
    704: CONTROLS,
    713: CHARGE,
    714: ports(1500, (0, 0)),
}

NO_STORAGE, EMPTY = "has no battery: it has no storage model", "has no battery: model 124 is empty"
METER = "has no battery: it is a meter"
# For each dump: the charge, the battery's power, the grid flow, and why it is not driven.
DUMPS = {
    "accuenergy-203": (None, None, 0.132, METER),
    "dersec-emulator": (None, None, None, "has no battery: .* all its DC ports are solar"),
    "fimer-pvs": (None, None, None, NO_STORAGE),
    "fronius-101": (None, None, None, NO_STORAGE),
    "meter-204-short": (None, None, 0, METER),
    "outback": (1, 0, 0, "model 704 has no revert timer"),
    "sma-sb36": (None, None, None, EMPTY),
    "sn-103-05": (None, None, None, EMPTY),
    "sn-103-06": (None, None, None, EMPTY),
    "sn-113": (None, None, None, NO_STORAGE),
    "solaredge-103": (None, None, None, NO_STORAGE),
    "veris-203": (None, None, 6.54, METER),
}


def test_every_dump_has_its_right_reading(data):
    assert {path.stem for path in (data / "devices").glob("*.json")} == set(DUMPS)


@pytest.mark.parametrize("name", DUMPS)
async def test_a_dump_is_read_rightly_and_refused_for_the_true_reason(data, name):
    *expected, reason = DUMPS[name]
    async with connected(dump(data, name)) as device:
        state = await device.inverter.read()
        assert [state.soc, state.battery_kw, state.grid_kw] == expected
        assert (state.charged_kwh, state.discharged_kwh) == (None, None)
        with pytest.raises(DeviceError, match=reason):
            await device.inverter.hold(1, now=0, revert_seconds=60)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("accuenergy-203", (0.132, 0.0006, None)),
        ("veris-203", (6.54, 906.63, None)),
        ("meter-204-short", (0, None, None)),
    ],
)
async def test_a_meters_dump_serves_as_a_grid_meter(data, name, expected):
    async with serving(dump(data, name)) as port:
        meter = await METERS.create(PluginChoice(name="sunspec", host=HOST, port=port)).connect()
        assert (await meter.read())[:3] == expected
        await meter.close()


async def test_outback_is_told_a_percentage(data):
    async with connected(dump(data, "outback"), revert_timer=False) as device:
        await device.inverter.hold(1.92, now=0, revert_seconds=60)
        assert await device.raw(704, "WSet", "WSetPct", "WSetMod", "WSetEna") == [None, -250, 0, 1]


@pytest.mark.parametrize("others", [{}, {704: {"WSet_SF": 0, "WSetPct_SF": 0}}], ids=["EU", "US"])
async def test_a_gen24_charges_from_the_grid_through_model_124(others):
    strings = modules(MPPT_1=2000, MPPT_2=2500, StCha_3=1500, StDisCha_4=0)
    models = {103: OUTPUT, 160: strings, 124: STORAGE} | others
    async with connected(mock("Fronius", "Primo GEN24 6.0", models)) as device:
        assert (await device.inverter.read()).battery_kw == 1.5
        await device.inverter.hold(2, now=0, revert_seconds=60)
        assert await device.raw(124, "ChaGriSet", "OutWRte", "StorCtl_Mod") == [1, -40, 3]
        await device.inverter.release()
        assert await device.raw(124, "ChaGriSet", "OutWRte", "StorCtl_Mod") == [0, 100, 0]


SYMO = {113: {"W": 970.0, "DCW": 1000.0}, 124: STORAGE}
BATTERY_POWERS = {
    "Verto Plus": (
        ("Fronius", "Verto 15.0 Plus"),
        {
            103: OUTPUT,
            160: modules(MPPT_1=500, MPPT_2=600, MPPT_3=700, StCha_4=None, StDisCha_5=1200),
            124: STORAGE,
        },
        -1.2,
    ),
    "Symo Hybrid, charging": (
        ("Fronius", "Symo Hybrid 5.0-3-S"),
        SYMO | {160: modules(String_1=3000, String_2=2000)},
        2,
    ),
    "Symo Hybrid, discharging": (
        ("Fronius", "Symo Hybrid 5.0-3-S"),
        SYMO | {160: modules(String_1=200, String_2=800)},
        -0.8,
    ),
    "Kostal": (
        ("KOSTAL", "PLENTICORE plus"),
        {103: OUTPUT, 802: {"SoC": 40, "SoC_SF": 0, "W": 900, "W_SF": 0}},
        -0.9,
    ),
    "model 714 with solar and two batteries": (
        ("Acme", "Hybrid"),
        {701: OUTPUT, 713: CHARGE, 714: ports(3000, (0, 4000), (1, -600), (1, -400))},
        1,
    ),
    "model 714 with solar alone, which the AC power includes": (
        ("Acme", "Hybrid"),
        {701: OUTPUT, 713: CHARGE, 714: ports(4000, (0, 4000))},
        None,
    ),
    "an empty model 701 beside 103": (("Acme", "AC"), {701: {}, 103: OUTPUT, 713: CHARGE}, -3),
}


@pytest.mark.parametrize(("names", "models", "kw"), BATTERY_POWERS.values(), ids=BATTERY_POWERS)
async def test_the_batterys_power_is_found(names, models, kw):
    async with connected(mock(*names, models)) as device:
        state = await device.inverter.read()
    assert (state.soc, state.battery_kw) == (0.4, kw)


async def test_an_agate_reports_the_grid_as_its_output_and_has_no_working_timer():
    runs = mock("FranklinWH", "aGate X", AGATE)
    async with connected(runs) as device:
        state = await device.inverter.read()
        with pytest.raises(DeviceError, match="known not to end its setpoint"):
            await device.inverter.hold(1, now=0, revert_seconds=60)
    assert (state.grid_kw, state.imported_kwh, state.exported_kwh) == (-0.7, 2, 5)
    assert (state.battery_kw, state.charged_kwh, state.discharged_kwh) == (-1.5, 8, 7)
    async with connected(runs, control="edge") as device:
        await device.inverter.hold(1, now=0, revert_seconds=60)
        assert await device.raw(704, "WSet", "WSetPct", "WSetEna") == [0, -200, 1]
        assert not device.driver.has_revert_timer


@pytest.mark.parametrize(
    ("models", "reason"),
    [
        ({704: {"WSet_SF": 0, "WSetEna": 0}}, "model 704 implements no setpoint"),
        ({704: CONTROLS | {"WSet": None}}, "model 702 has no rating"),
        ({124: STORAGE | {"InWRte": None}}, "model 124 does not implement InWRte"),
        ({}, "it lacks SunSpec model 124 or 704"),
    ],
)
async def test_a_battery_without_usable_controls_is_refused(models, reason):
    async with connected(mock("Acme", "AC", {713: CHARGE} | models)) as device:
        with pytest.raises(DeviceError, match=reason):
            await device.inverter.hold(1, now=0, revert_seconds=60)


async def test_a_model_with_a_timer_is_preferred():
    models = {704: CONTROLS | {"WSetRvrtTms": None}, 124: STORAGE}
    async with connected(mock("Acme", "AC", models)) as device:
        assert device.inverter.controls.model == 124
