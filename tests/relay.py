"""A line between an agent and its gateway, which can be cut, and counts what passes."""

import asyncio
from contextlib import asynccontextmanager, suppress


class Relay:
    def __init__(self, to_port):
        self._to_port, self._writers = to_port, set()
        self.is_cut = False
        self.sent = self.received = 0
        """Bytes, as the caller sees them."""
        self.segments = 0
        """Both ways, so that it counts the caller's acknowledgements too."""

    def cut(self):
        self.is_cut = True
        for writer in self._writers:
            writer.transport.abort()

    def mend(self):
        self.is_cut = False

    async def serve(self, reader, writer):
        ends = [writer]
        with suppress(OSError):
            if not self.is_cut:
                far_reader, far_writer = await asyncio.open_connection("127.0.0.1", self._to_port)
                ends.append(far_writer)
                self._writers.update(ends)
            if ends[1:] and not self.is_cut:
                await asyncio.gather(
                    self._copy(reader, far_writer, "sent"),
                    self._copy(far_reader, writer, "received"),
                )
        for end in ends:
            end.transport.abort()
            self._writers.discard(end)

    async def _copy(self, reader, writer, counter):
        while chunk := await reader.read(65536):
            setattr(self, counter, getattr(self, counter) + len(chunk))
            self.segments += 1 + len(chunk) // 1400
            writer.write(chunk)
        writer.close()


@asynccontextmanager
async def relay_to(port, tls=None):
    """With a server's `tls` context, it stands in for the proxy that ends TLS."""
    relay = Relay(port)
    async with await asyncio.start_server(relay.serve, "127.0.0.1", 0, ssl=tls) as server:
        relay.port = server.sockets[0].getsockname()[1]
        relay.url = f"{'https' if tls else 'http'}://127.0.0.1:{relay.port}"
        try:
            yield relay
        finally:
            relay.cut()
            await asyncio.sleep(0.01)
