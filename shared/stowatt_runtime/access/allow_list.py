"""The addresses that devices and feeds may have, as the deployment sets them."""

import re
from ipaddress import ip_address, ip_network

from stowatt.base.errors import InputError

_NAME = re.compile(r"[\w.-]+")


def check_address(
    host: str, port: int, allowed: str, setting: str, tenant: str | None = None
) -> None:
    """Raise `InputError` unless an entry of `allowed`, the value of `setting`, covers the address.

    Entries are separated by commas. Each is an IP address, a network such as `10.1.0.0/16`, a host
    name, or `*.example.com`, with `:PORT` or `:FIRST-LAST` if only those ports are meant (and an
    IPv6 address then in brackets). A name is never resolved to match a network, so whoever controls
    its DNS gains nothing. An entry that begins with `TENANT=` is for that tenant alone.
    """
    entries = (entry.rpartition("=") for entry in allowed.split(","))
    places = (place.strip() for owner, _, place in entries if owner.strip() in ("", tenant))
    if not any(_covers(place, host, port) for place in places if place):
        raise InputError(f"{host}:{port} is not on this deployment's allow-list, {setting}")


def _covers(entry: str, host: str, port: int) -> bool:
    place, _, ports = entry.rpartition(":")
    if not place or (":" in place and not place.endswith("]")):
        place, ports = entry, "1-65535"
    first, _, last = ports.partition("-")
    if not (first + last).isdecimal() or not int(first or 1) <= port <= int(last or first):
        return False
    place, host = place.strip("[]").lower(), host.strip("[]").lower()
    try:
        return ip_address(host) in ip_network(place, strict=False)
    except ValueError:
        # A resolver stops at a NUL, so any address could otherwise be given an allowed ending.
        is_below = place.startswith("*.") and host.endswith(place[1:]) and _NAME.fullmatch(host)
        return host == place or bool(is_below)
