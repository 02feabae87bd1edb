"""Which site a device belongs to: of those that name it, the one that has named it longest.

The gateway refuses a second site, and dispatch does not drive one that was stored all the same.
Both judge by the sites' records, so a rebuild changes no owner.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime

from stowatt.drivers import DRIVERS, Endpoint
from stowatt.site import Site
from stowatt_runtime.access.hosts import Resolver, plain_host
from stowatt_runtime.events import SiteRecord
from stowatt_runtime.events.settings import DeviceClaim
from stowatt_runtime.store import Store
from stowatt_runtime.store.devices import DeviceIndex

UNCLAIMED = datetime.max.replace(tzinfo=UTC)
"""The `since` of an address that a name has come to mean after its site was saved."""

_ANY_UNIT = {None, 0, 255}
"""In Modbus, 0 is a broadcast, and either number may reach whatever listens on the port."""


@dataclass(frozen=True)
class Holding:
    """One site's use of one endpoint, whose host is an IP address or a plain name."""

    tenant: str
    site: str
    endpoint: Endpoint
    since: datetime
    is_recorded: bool

    @property
    def key(self) -> str:
        return f"{self.tenant}/{self.site}"

    @property
    def address(self) -> str:
        return f"{self.endpoint.host}:{self.endpoint.port}"

    def yields_to(self, rival: "Holding") -> bool:
        return rival._rank < self._rank

    def excludes(self, other: "Holding") -> bool:
        """For two at one address. A tenant's own sites may share what they only read."""
        mine, theirs = self.endpoint, other.endpoint
        if self.tenant != other.tenant:
            return mine.unit == theirs.unit or bool({mine.unit, theirs.unit} & _ANY_UNIT)
        is_shared = mine.is_read_only or theirs.is_read_only
        is_same = mine.unit == theirs.unit or None in (mine.unit, theirs.unit)
        return self.site != other.site and is_same and not is_shared

    def describe_loss(self, rival: "Holding") -> str:
        """Of another tenant it tells nothing."""
        unit = "" if self.endpoint.unit is None else f" unit {self.endpoint.unit}"
        owner = f"site {rival.site}" if rival.tenant == self.tenant else "another site"
        return f"{self.address}{unit} belongs to {owner}"

    @property
    def _rank(self) -> tuple[datetime, bool, str]:
        return self.since, not self.is_recorded, self.key


Holdings = dict[str, list[Holding]]
"""By `tenant/site`."""


def endpoints_of(site: Site) -> list[Endpoint]:
    """What a site occupies on the platform's network, as its driver spells it.

    An edge site's addresses are private to it, so many sites may have the same.
    """
    if site.device is None or site.control == "edge":
        return []
    return DRIVERS.create(site.device).all_endpoints()


class Ownership:
    def __init__(self, store: Store) -> None:
        self._sites, self._index, self._resolver = store.sites, DeviceIndex(store), Resolver()

    async def holdings(self, records: Sequence[SiteRecord]) -> Holdings:
        named = {record.key: _plain_endpoints(record) for record in records}
        hosts = (endpoint.host for endpoints in named.values() for endpoint in endpoints)
        addresses = await self._resolver.addresses(hosts)
        return {one.key: list(_holdings(one, named[one.key], addresses)) for one in records}

    async def clashes(self, holdings: Holdings) -> list[tuple[Holding, Holding]]:
        """Each of these with each rival, among themselves and among all other stored sites."""
        own = [one for held in holdings.values() for one in held]
        if not own:
            return []
        await self._index_new_records()
        others = await self._index.sites_at({one.address for one in own}) - holdings.keys()
        by_address = defaultdict(list)
        for held in (holdings | await self._stored_holdings(others)).values():
            for one in held:
                by_address[one.address].append(one)
        return [
            (one, rival) for one in own for rival in by_address[one.address] if one.excludes(rival)
        ]

    async def note(self, holdings: Holdings) -> None:
        """Let others find these stored sites at the addresses that their names now have."""
        await self._index.add((one.address, key) for key, held in holdings.items() for one in held)

    async def _index_new_records(self) -> None:
        async with self._index.backlog() as keys:
            await self.note(await self._stored_holdings(keys))

    async def _stored_holdings(self, keys: set[str]) -> Holdings:
        return await self.holdings([one.record for one in (await self._sites.read(keys)).values()])


def _plain_endpoints(record: SiteRecord) -> list[Endpoint]:
    with suppress(Exception):  # A stored site's driver may be gone or broken, as dispatch reports.
        endpoints = endpoints_of(record.settings) if record.settings else []
        return [one._replace(host=plain_host(one.host)) for one in endpoints]
    return []


def _holdings(
    record: SiteRecord, named: list[Endpoint], addresses: Mapping[str, set[str]]
) -> Iterator[Holding]:
    claims = {one.endpoint: one.since for one in record.claims if one.holder == record.key}
    for endpoint in named:
        hosts = addresses[endpoint.host] or {
            one.host for one in claims if one._replace(host=endpoint.host) == endpoint
        }
        for host in sorted(hosts | {endpoint.host}):
            at = endpoint._replace(host=host)
            since = claims.get(at, UNCLAIMED) if claims else record.time
            yield Holding(record.tenant, record.site, at, since, at in claims)


def claim_of(holding: Holding) -> DeviceClaim:
    return DeviceClaim(holder=holding.key, since=holding.since, **holding.endpoint._asdict())
