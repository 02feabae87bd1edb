"""The `modbus` driver against mocks that know nothing of the family files."""

from contextlib import asynccontextmanager
from types import SimpleNamespace

import pytest

from stowatt.drivers import DeviceError, LeaseLostError
from stowatt_devices.modbus import Modbus
from stowatt_devices.modbus.family import Family
from tests.mocks import vendors
from tests.mocks.modbus_server import VirtualClock, serving
from tests.mocks.vendors import EXPORTED_KWH, FAMILIES, IMPORTED_KWH

every_mock = pytest.mark.parametrize("kind", FAMILIES)
WATCHDOG_SECONDS = {"huawei": 60, "solaredge": 60, "sma-hybrid": 300, "kostal": 30, "foxess": 60}
HAVE_COUNTERS = {"huawei", "solaredge", "sma", "sma-hybrid", "goodwe", "sigenergy"}


class Rig(SimpleNamespace):
    async def hold(self, battery_kw, after=0):
        self.clock.seconds += after
        await self.device.hold(battery_kw, now=self.clock.now(), revert_seconds=60)

    async def reconnect(self, link=None, *, restart=False):
        await self.device.close()
        await self.mock.until_alone()
        if restart:
            self.driver = Modbus(**self.options)
        self.device = await self.driver.connect(link)


@asynccontextmanager
async def rig_of(kind, **options):
    clock = VirtualClock()
    async with serving(kind(clock.now)) as mock:
        options = {"family": FAMILIES[kind], "host": "127.0.0.1", "port": mock.port} | options
        rig = Rig(clock=clock, mock=mock, options=options, driver=Modbus(**options))
        rig.device = await rig.driver.connect()
        try:
            yield rig
        finally:
            await rig.device.close()


def test_every_shipped_family_has_a_mock_and_two_sources():
    assert set(Family.shipped_names()) == set(FAMILIES.values())
    for name in Family.shipped_names():
        assert len({source.split("/")[3] for source in Family.of(name).sources}) >= 2, name


@every_mock
async def test_a_family_is_read_held_both_ways_rested_and_released(kind):
    async with rig_of(kind) as rig:
        mock, own_w = rig.mock, rig.mock.battery_w
        before = dict(mock.values)
        state = await rig.device.read()
        assert (state.soc, state.battery_kw) == (0.5, own_w / 1000)
        counters = (IMPORTED_KWH, EXPORTED_KWH) if FAMILIES[kind] in HAVE_COUNTERS else (None, None)
        assert (state.imported_kwh, state.exported_kwh) == counters

        for battery_kw in (0, 2.5, 1, -3, 0, -0.4, 0.7):
            await rig.hold(battery_kw)
            state = await rig.device.read()
            assert mock.held_w == 1000 * battery_kw
            assert (state.battery_kw, state.grid_kw) == pytest.approx(
                (battery_kw, 1.2 + battery_kw)
            )
        assert 4000 not in map(abs, filter(None, mock.powers_w)), "a stale setpoint ran"

        await rig.reconnect()
        await rig.device.release()
        rig.clock.seconds += 30 * (FAMILIES[kind] == "kostal")
        assert (mock.held_w, mock.battery_w) == (None, own_w)
        assert {at: mock.values[at] for at in mock.owners} == {at: before[at] for at in mock.owners}


@every_mock
async def test_a_watchdog_is_fed_while_held_and_lapses_in_silence(kind):
    async with rig_of(kind) as rig:
        for _ in range(80):
            rig.clock.seconds += 5
            assert rig.mock.held_w == 2000 or not rig.mock.writes
            await rig.hold(2)
        addresses = [address for address, _ in rig.mock.writes]
        assert max(map(addresses.count, addresses)) <= 28
        seconds = WATCHDOG_SECONDS.get(FAMILIES[kind])
        assert rig.driver.has_revert_timer == bool(seconds)
        rig.clock.seconds += seconds or 86400
        assert rig.mock.held_w == (None if seconds else 2000)
        await rig.hold(2)
        assert rig.mock.held_w == 2000


@pytest.mark.parametrize("kind", [vendors.Sungrow, vendors.GoodWe, vendors.Sigenergy])
async def test_an_unchanged_setpoint_is_written_once_and_again_after_a_reboot(kind):
    async with rig_of(kind) as rig:
        await rig.hold(2)
        count = len(rig.mock.writes)
        await rig.hold(2, after=3600)
        assert len(rig.mock.writes) == count
        rig.mock.values = kind(rig.clock.now).values
        await rig.hold(2)
        assert rig.mock.held_w == 2000


@pytest.mark.parametrize(
    ("kind", "address", "mishap", "cause"),
    [
        (vendors.FoxEss, 46003, "dropped", "power reads back as 4000 after 0 was written"),
        (vendors.FoxEss, 46003, "refused", "refused power = 0"),
        (vendors.Sungrow, 13050, "refused", "refused command = 204"),
        (vendors.Sma, 40149, "refused", "refused power = 0"),
    ],
)
async def test_a_stop_whose_setpoint_fails_starts_no_stale_discharge(kind, address, mishap, cause):
    async with rig_of(kind) as rig:
        getattr(rig.mock, mishap).add(address)
        with pytest.raises(DeviceError, match=cause):
            await rig.hold(0)
        assert not any(rig.mock.powers_w)
        assert rig.mock.held_w is None


async def test_a_device_that_refuses_a_new_power_is_released():
    async with rig_of(vendors.GoodWe) as rig:
        await rig.hold(-4)
        rig.mock.refused.add(47512)
        with pytest.raises(DeviceError, match="refused power = 1000"):
            await rig.hold(-1)
        assert rig.mock.held_w is None


@pytest.mark.parametrize("kind", [vendors.Sigenergy, vendors.SolarEdge])
async def test_a_successor_lifts_the_limits_that_it_finds(kind):
    async with rig_of(kind) as rig:
        await rig.hold(-0.2)
        await rig.reconnect(restart=True)
        await rig.hold(-0.3)
        await rig.device.release()
        assert (rig.mock.held_w, rig.mock.battery_w) == (None, -1200)
        assert not {200, 300} & set(rig.mock.values.values())


async def test_a_moment_of_being_busy_does_not_end_a_stop():
    async with rig_of(vendors.GoodWe) as rig:
        await rig.hold(0)
        answers = iter([False])
        rig.mock.accepts = lambda _: next(answers, True)
        with pytest.raises(DeviceError, match="is busy"):
            await rig.hold(0)
        assert rig.mock.held_w == 0


async def test_a_power_is_cut_to_the_rating():
    async with rig_of(vendors.Huawei) as rig:
        await rig.hold(7)
        assert rig.mock.held_w == 5000


async def test_a_grid_setpoint_follows_the_load_and_spares_the_flash():
    async with rig_of(vendors.Victron) as rig:
        for load_w in (1200, 3000, -2000):
            rig.mock.load_w = load_w
            await rig.hold(1)
            assert rig.mock.battery_w == 1000
        await rig.device.release()
        assert {address for address, _ in rig.mock.writes} == {2716}


@pytest.mark.parametrize(
    "kind", [vendors.Sungrow, vendors.SolarEdge, vendors.Sma, vendors.GoodWe, vendors.Sigenergy]
)
async def test_an_absent_meter_is_missing_and_not_zero(kind):
    async with rig_of(kind) as rig:
        rig.mock.meter_online = False
        state = await rig.device.read()
        assert (state.soc, state.grid_kw, state.imported_kwh) == (0.5, None, None)


@pytest.mark.parametrize(
    ("kind", "address", "found"),
    [
        (vendors.SolarEdge, 0xE184, [0xFFFF, 0xFF7F]),
        (vendors.SolarEdge, 0xE184, [0, 0x7FC0]),
        (vendors.Sma, 30845, [0xFFFF, 0xFFFF]),
        (vendors.FoxEss, 37612, [101]),
    ],
)
async def test_a_charge_that_cannot_be_is_missing(kind, address, found):
    async with rig_of(kind) as rig:
        rig.mock.overrides[address] = found
        state = await rig.device.read()
        assert (state.soc, state.battery_kw) == (None, -1.2)


async def test_a_reversed_clamp_is_corrected_apart_from_the_counters():
    async with rig_of(vendors.GoodWe, quirks={"meter_sign": -1}) as rig:
        await rig.hold(1)
        state = await rig.device.read()
        assert (state.grid_kw, state.imported_kwh) == (-2.2, IMPORTED_KWH)
    async with rig_of(vendors.GoodWe, quirks={"swap_counters": True}) as rig:
        await rig.hold(1)
        state = await rig.device.read()
        assert (state.grid_kw, state.imported_kwh) == (2.2, EXPORTED_KWH)


async def test_nothing_is_written_without_the_lease():
    def fence():
        raise LeaseLostError("gone")

    async with rig_of(vendors.GoodWe) as rig:
        await rig.reconnect(SimpleNamespace(fence=fence, memory={}))
        with pytest.raises(LeaseLostError):
            await rig.hold(1)
        assert not rig.mock.writes


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"unit": 9}, "unit 9 does not answer its gateway"),
        ({"family": "sigenergy"}, "has none of the registers of Sigenergy"),
    ],
)
async def test_a_wrong_unit_or_family_is_named(options, cause):
    async with rig_of(vendors.GoodWe, **options) as rig:
        with pytest.raises(DeviceError, match=cause):
            await rig.device.read()
