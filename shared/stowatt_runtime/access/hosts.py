"""Tell when two spellings of a host mean the same machine."""

import asyncio
import socket
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from ipaddress import IPv4Address, IPv6Address, ip_address

LOOKUP_SECONDS = 5

# Not the loop's own threads, which a silent name server would take from all other work.
_lookups = ThreadPoolExecutor(16, "lookup")


def plain_host(host: str) -> str:
    """One spelling for all those that a socket takes for the same address, or the same name."""
    host = host.partition("\0")[0].strip().strip("[]")
    with suppress(UnicodeError):
        host = host.encode("idna").decode()
    host = host.lower().removesuffix(".")
    return _plain_address(host) or host


def _plain_address(host: str) -> str | None:
    address: IPv4Address | IPv6Address
    try:
        # `inet_aton` also reads 127.1, 0x7f.0.0.1 and 2130706433, as a connection does.
        address = ip_address(host.partition("%")[0] if ":" in host else socket.inet_aton(host))
    except (OSError, ValueError):
        return None
    if isinstance(address, IPv6Address) and address.ipv4_mapped:
        address = address.ipv4_mapped
    if address.is_unspecified:  # A connection to it reaches this machine.
        return "127.0.0.1" if address.version == 4 else "::1"
    return str(address)


class Resolver:
    def __init__(self) -> None:
        self._answers: dict[str, set[str]] = {}

    async def addresses(self, hosts: Iterable[str]) -> dict[str, set[str]]:
        """The IP addresses of each plain host. A name that fails keeps its last answer, or none."""
        hosts, loop = set(hosts), asyncio.get_running_loop()
        names = {host for host in hosts if not _plain_address(host)}
        lookups = {name: loop.run_in_executor(_lookups, _look_up, name) for name in names}
        if lookups:
            await asyncio.wait(lookups.values(), timeout=LOOKUP_SECONDS)
        for name, lookup in lookups.items():
            if not lookup.cancel() and lookup.result():
                self._answers[name] = lookup.result()
        return {host: self._answers.get(host, set()) if host in names else {host} for host in hosts}


def _look_up(name: str) -> set[str]:
    try:
        found = socket.getaddrinfo(name, None, type=socket.SOCK_STREAM)
    except (OSError, ValueError):
        return set()
    return {plain_host(str(address[0])) for *_, address in found}
