"""A Modbus TCP server written from the protocol's specification, around a simple battery.

It shares no code with the drivers, and the vendors' mocks on top of it read no family file.
"""

import asyncio
import struct
from contextlib import asynccontextmanager
from math import inf

ILLEGAL_FUNCTION, ILLEGAL_ADDRESS, ILLEGAL_VALUE, NO_ANSWER = 1, 2, 3, 11


class RefusedError(Exception):
    pass


def words(code, value, low_first=False):
    packed = struct.pack(f">{code}", value if code == "f" else round(value))
    found = list(struct.unpack(f">{len(packed) // 2}H", packed))
    return found[::-1] if low_first else found


def text(value, count):
    return list(struct.unpack(f">{count}H", value.encode().ljust(2 * count, b"\0")))


class VirtualClock:
    def __init__(self):
        self.seconds = 1000.0

    def now(self):
        return self.seconds

    async def sleep(self, seconds):
        self.seconds += seconds


class Mock:
    """10 kWh and 5 kW, beside a load. On its own, the battery serves that load."""

    unit, low_first, has_gaps = 1, False, False
    settings = {}
    """Each writable register: its struct code and its first value."""
    write_only = ()
    owners = ()
    """The settings that are its owner's."""

    def __init__(self, clock):
        self.clock, self.load_w, self.percent = clock, 1200, 50.0
        self.values = {address: first for address, (_, first) in self.settings.items()}
        self.writes, self.powers_w = [], []
        self.dropped, self.refused, self.absent, self.overrides = set(), set(), set(), {}
        self.meter_online, self.expires, self.connections = True, inf, 0
        self._advanced_at = clock()

    def forced_w(self):
        """Positive in charging, and None while the device is under its own control."""
        raise NotImplementedError

    def holding(self):
        return {}

    def inputs(self):
        return {}

    def on_write(self, address, value):
        pass

    def on_expiry(self):
        pass

    @property
    def held_w(self):
        self.advance()
        return self.forced_w()

    @property
    def battery_w(self):
        forced_w = self.forced_w()
        return max(-5000, min(self.own_w() if forced_w is None else forced_w, 5000))

    def own_w(self):
        return -self.load_w

    @property
    def grid_w(self):
        return self.load_w + self.battery_w

    @property
    def grid_kw(self):
        return self.grid_w / 1000

    def advance(self):
        now = self.clock()
        self.percent += self.battery_w * (now - self._advanced_at) / 3600 / 100
        self._advanced_at = now
        if now >= self.expires:
            self.expires = inf
            self.on_expiry()

    def answer(self, unit, request):
        self.advance()
        function, address, count = struct.unpack(">BHH", request[:5])
        try:
            if unit != self.unit:
                raise RefusedError(NO_ANSWER)
            if function in (3, 4):
                found = self._read(function, address, count)
                return struct.pack(f">BB{count}H", function, 2 * count, *found)
            if function not in (6, 16):
                raise RefusedError(ILLEGAL_FUNCTION)
            self._write(function, address, request[3:5] if function == 6 else request[6:])
            return request[:5]
        except RefusedError as error:
            return bytes([function | 0x80, error.args[0]])

    def _read(self, function, address, count):
        blocks = self.inputs()
        if function == 3:
            blocks = self.holding() | {
                at: words(self.settings[at][0], value, self.low_first)
                for at, value in self.values.items()
                if at not in self.write_only
            }
        blocks |= {at: found for at, found in self.overrides.items() if at in blocks}
        table = {at + i: word for at, found in blocks.items() for i, word in enumerate(found)}
        span = range(address, address + count)
        ends = span if self.has_gaps else (span[0], span[-1])
        if self.absent & set(span) or any(at not in table for at in ends):
            raise RefusedError(ILLEGAL_ADDRESS)
        return [table.get(at, 0) for at in span]

    def _write(self, function, address, data):
        if address not in self.settings:
            raise RefusedError(ILLEGAL_ADDRESS)
        code = self.settings[address][0]
        if len(data) != struct.calcsize(f">{code}") or address in self.refused:
            raise RefusedError(ILLEGAL_VALUE)
        (value,) = struct.unpack(f">{code}", data[2:] + data[:2] if self.low_first else data)
        self.check(function, address, value)
        self.writes.append((address, value))
        if address not in self.dropped:
            self.values[address] = value
            self.on_write(address, value)
            self.powers_w.append(self.forced_w())

    def check(self, function, address, value):
        pass

    async def until_alone(self):
        async with asyncio.timeout(5):
            while self.connections:  # noqa: ASYNC110
                await asyncio.sleep(0.005)

    def accepts(self, seconds_connected):
        return True


@asynccontextmanager
async def serving(mock):
    """Listen on loopback, and set `mock.port`."""
    loop, writers = asyncio.get_running_loop(), set()

    async def serve(reader, writer):
        connected_at = loop.time()
        writers.add(writer)
        mock.connections += 1
        try:
            while True:
                transaction, _, length, unit = struct.unpack(">HHHB", await reader.readexactly(7))
                request = await reader.readexactly(length - 1)
                reply = bytes([request[0] | 0x80, 6])
                if mock.accepts(loop.time() - connected_at):
                    reply = mock.answer(unit, request)
                writer.write(struct.pack(">HHHB", transaction, 0, len(reply) + 1, unit) + reply)
        except (asyncio.IncompleteReadError, ConnectionError):
            pass
        finally:
            mock.connections -= 1
            writers.discard(writer)
            writer.close()

    def hang_up():
        for writer in writers:
            writer.close()

    async with await asyncio.start_server(serve, "127.0.0.1", 0) as server:
        mock.port, mock.hang_up = server.sockets[0].getsockname()[1], hang_up
        try:
            yield mock
        finally:
            hang_up()
            await asyncio.sleep(0)
