"""Synthetic inverters, each written from its vendor's documents and from open integrations.

Those are the sources that the family files name. Where they are silent, a mock takes the harder
reading: a stale setpoint counts, and only the documented write feeds a watchdog.
"""

from math import inf

from tests.mocks.modbus_server import (
    ILLEGAL_FUNCTION,
    ILLEGAL_VALUE,
    Mock,
    RefusedError,
    text,
    words,
)

IMPORTED_KWH, EXPORTED_KWH = 1234.5, 678.25


class Huawei(Mock):
    owners = (47087,)
    settings = {
        47083: ("H", 0),
        47087: ("H", 0),
        47100: ("H", 0),
        47246: ("H", 1),
        47247: ("I", 4000),
        47249: ("I", 4000),
    }

    def accepts(self, seconds_connected):
        return seconds_connected > 0.5

    def holding(self):
        return {
            30000: text("SUN2000-5KTL-M1", 15),
            37046: words("I", 5000) + words("I", 5000),
            37100: [int(self.meter_online)],
            37113: words("i", -self.grid_w * self.meter_online),
            37119: words("i", EXPORTED_KWH * 100) + words("i", IMPORTED_KWH * 100),
            37760: words("H", self.percent * 10),
            37765: words("i", self.battery_w),
        }

    def check(self, function, address, value):
        if address in (47247, 47249) and value > 5000:
            raise RefusedError(ILLEGAL_VALUE)

    def on_write(self, address, value):
        if address == 47100:
            is_timed = value and self.values[47246] == 0
            self.expires = self.clock() + 60 * self.values[47083] if is_timed else inf

    def on_expiry(self):
        self.values[47100] = 0

    def forced_w(self):
        values = self.values
        return {0: None, 1: values[47247] * values[47087], 2: -values[47249]}[values[47100]]


class Sungrow(Mock):
    low_first, has_new_firmware, owners = True, True, (13049, 13057, 13058)
    settings = {
        13049: ("H", 0),
        13050: ("H", 0xBB),
        13051: ("H", 4000),
        13057: ("H", 1000),
        13058: ("H", 200),
    }

    def inputs(self):
        power_w = self.battery_w
        found = {
            4999: [0x0E03],
            5627: [50],
            13000: [0 if self.has_new_firmware else 2 * (power_w > 0) + 4 * (power_w < 0)],
            13009: words("i", -self.grid_w if self.meter_online else 0x7FFFFFFF, True),
            13021: words("h", -power_w if self.has_new_firmware else abs(power_w)),
            13022: words("H", (self.percent - 20) / 80 * 1000),
        }
        return found | ({5213: words("i", -power_w, True)} if self.has_new_firmware else {})

    def check(self, function, address, value):
        if function != 6:
            raise RefusedError(ILLEGAL_FUNCTION)

    def forced_w(self):
        if self.values[13049] == 2:
            return {0xAA: 1, 0xBB: -1, 0xCC: 0}[self.values[13050]] * self.values[13051]
        return None


class OlderSungrow(Sungrow):
    has_new_firmware = False


class SolarEdge(Mock):
    owners = (0xE004, 0xE005, 0xE00A, 0xE00B, 0xE00E, 0xE010)
    low_first = True
    settings = {
        0xE004: ("H", 1),
        0xE005: ("H", 0),
        0xE00A: ("H", 0),
        0xE00B: ("I", 3600),
        0xE00D: ("H", 7),
        0xE00E: ("f", 5000),
        0xE010: ("f", 5000),
    }

    def accepts(self, seconds_connected):
        return self.connections == 1

    def holding(self):
        meter = {
            40188: [203],
            40206: words("h", -self.grid_w / 10),
            40210: [1],
            40226: words("I", EXPORTED_KWH * 1000),
            40234: words("I", IMPORTED_KWH * 1000),
            40242: [0],
        }
        return (meter if self.meter_online else {}) | {
            40000: text("SunS", 2) + [1, 65] + text("SolarEdge ", 16) + [0] * 49 + [0xFFFF, 0],
            0xE144: words("f", 5000, True) + words("f", 5000, True),
            0xE174: words("f", self.battery_w, True),
            0xE184: words("f", self.percent, True),
        }

    def check(self, function, address, value):
        if address >= 0xE00A and self.values[0xE004] != 4:
            raise RefusedError(ILLEGAL_VALUE)

    def on_write(self, address, value):
        if address == 0xE00D:
            self.expires = self.clock() + self.values[0xE00B]

    def on_expiry(self):
        self.values[0xE00D] = self.values[0xE00A]

    def forced_w(self):
        values = self.values
        modes = {0: 0, 3: values[0xE00E] * values[0xE005], 4: -values[0xE010], 7: None}
        return modes[values[0xE00D]] if values[0xE004] == 4 else None


class Sma(Mock):
    unit, has_gaps, device_class = 3, True, 8007
    settings = {40149: ("i", 4000), 40151: ("I", 803)}
    write_only = settings

    def holding(self):
        flows = words("i", max(self.grid_w, 0)) + words("i", max(-self.grid_w, 0))
        counters = words("I", IMPORTED_KWH * 1000) + words("I", EXPORTED_KWH * 1000)
        return {
            30051: words("I", self.device_class),
            30231: words("I", 5000),
            30581: counters if self.meter_online else [0xFFFF] * 4,
            30775: words("i", -self.battery_w),
            30845: words("I", self.percent),
            30865: flows if self.meter_online else [0x8000, 0] * 2,
            31393: words("I", max(self.battery_w, 0)) + words("I", max(-self.battery_w, 0)),
        }

    def forced_w(self):
        return -self.values[40149] if self.values[40151] == 802 else None


class SmaHybrid(Sma):
    """As evcc has it. The six registers count once all have been written."""

    device_class, applied = 8009, (2424, 0, 5000, 0, 5000, 0)
    settings = dict.fromkeys((40236, 40793, 40795, 40797, 40799, 40801), ("I", 0))
    write_only = settings

    def holding(self):
        return super().holding() | {30775: words("i", 2500 - self.battery_w)}  # With solar power.

    def on_write(self, address, value):
        if {at for at, _ in self.writes[-6:]} == set(self.settings) and address == 40801:
            self.applied, self.expires = tuple(self.values.values()), self.clock() + 300

    def on_expiry(self):
        self.applied = SmaHybrid.applied

    def forced_w(self):
        mode, min_charge, max_charge, min_discharge, max_discharge, _ = self.applied
        free_w = None if max_charge or max_discharge else 0
        return {2289: min_charge, 2290: -min_discharge, 2424: free_w}[mode]

    def own_w(self):
        return -min(self.load_w, self.applied[4])


class GoodWe(Mock):
    unit = 247
    settings = {47511: ("H", 1), 47512: ("H", 0)}

    def holding(self):
        return {
            35001: [5000, 0, *text("95000ETU000W0000", 8)],
            35182: words("i", -self.battery_w),
            36004: [int(self.meter_online)],
            36015: words("f", EXPORTED_KWH * 1000) + words("f", IMPORTED_KWH * 1000),
            36025: words("i", -self.grid_w * self.meter_online),
            37007: words("H", self.percent),
        }

    def forced_w(self):
        power_w = self.values[47512]
        return {1: None, 8: 0, 11: power_w, 12: -power_w}[self.values[47511]]


class Sigenergy(Mock):
    unit, owners = 247, (40032, 40034)
    settings = {40029: ("H", 0), 40031: ("H", 2), 40032: ("I", 4800), 40034: ("I", 4600)}

    def inputs(self):
        return {
            30003: [7 * self.values[40029], int(self.meter_online)],
            30005: words("i", self.grid_w * self.meter_online),
            30014: words("H", self.percent * 10),
            30037: words("i", self.battery_w),
            30068: words("I", 5000) + words("I", 5000),
            30260: words("Q", IMPORTED_KWH * 100) + words("Q", EXPORTED_KWH * 100),
        }

    def forced_w(self):
        charge_w, discharge_w = self.values[40032], -self.values[40034]
        modes = {1: 0, 2: None, 3: charge_w, 4: charge_w, 5: discharge_w, 6: discharge_w}
        return modes[self.values[40031]] if self.values[40029] else None

    def own_w(self):
        return -min(self.load_w, self.values[40034])


class Victron(Mock):
    """It regulates the grid flow, to the override if there is one."""

    unit, has_gaps, owners = 100, True, (2700, 2902)
    settings = {2700: ("h", 0), 2716: ("i", 0), 2902: ("H", 1)}
    is_overridden = False

    def __init__(self, clock):
        super().__init__(clock)
        self.values[2700] = 50

    def holding(self):
        return {
            800: text("c0619ab00000", 6),
            820: [*words("h", self.grid_w - 300), 100, 200],
            842: words("h", self.battery_w) + words("H", self.percent),
        }

    def on_write(self, address, value):
        self.is_overridden |= address == 2716

    def forced_w(self):
        is_forced = self.is_overridden and self.values[2716] != self.values[2700]
        return self.values[2716] - self.load_w if is_forced else None

    def own_w(self):
        return self.values[2700] - self.load_w


class Kostal(Mock):
    unit, low_first = 71, True
    settings = {1034: ("f", 0)}

    def holding(self):
        return {
            5: [0 if self.low_first else 1],
            252: words("f", self.grid_w, self.low_first),
            514: words("H", self.percent),
            531: [5000],
            582: words("h", -self.battery_w),
            768: text("PLENTICORE plus", 32),
        }

    def on_write(self, address, value):
        self.expires = self.clock() + 30

    def forced_w(self):
        return None if self.expires == inf else -self.values[1034]


class BigEndianKostal(Kostal):
    low_first = False


class FoxEss(Mock):
    unit, has_gaps = 247, True
    settings = {46001: ("H", 0), 46002: ("H", 0), 46003: ("i", 4000)}

    def holding(self):
        return {
            30000: text("H3-5.0-Smart", 16),
            37612: words("H", self.percent),
            38814: words("i", -self.grid_w * 10),
            39053: words("i", 5000),
            39237: words("i", -self.battery_w),
        }

    def on_write(self, address, value):
        if address != 46002:
            self.expires = self.clock() + self.values[46002] if self.values[46001] else inf

    def on_expiry(self):
        self.values[46001] = 0

    def forced_w(self):
        bits, power_w, solar_w = self.values[46001], self.values[46003], 700
        if not bits & 1:
            return None
        is_battery = bits >> 2 == 1
        return (power_w if bits & 2 else -power_w) + (0 if is_battery else solar_w)


FAMILIES = {
    Huawei: "huawei",
    Sungrow: "sungrow",
    OlderSungrow: "sungrow",
    SolarEdge: "solaredge",
    Sma: "sma",
    SmaHybrid: "sma-hybrid",
    GoodWe: "goodwe",
    Sigenergy: "sigenergy",
    Victron: "victron",
    Kostal: "kostal",
    BigEndianKostal: "kostal",
    FoxEss: "foxess",
}
