"""A site's settings."""

from datetime import UTC, datetime
from typing import Self

from stowatt.battery import Battery
from stowatt.drivers import Endpoint
from stowatt.site import Site
from stowatt.tariffs import Tariff
from stowatt_runtime.events.base import EARLIEST, Body, Place, SiteEvent, Time

NEVER_MS = 10**15


class Succession(Body):
    """How a site is told from a deleted one that had its id."""

    time: Time
    """Of its creation, by the wall clock. Kafka records that are older were the other site's."""
    revision: int
    """The deletion's."""


class EarlierTerms(Body):
    """A tariff and a battery that have been replaced. Intervals before `until` keep them."""

    until: Time
    tariff: Tariff
    battery: Battery | None


class DeviceClaim(Body):
    """Since when a site has had an address. A name has one, and so has each of its IP addresses."""

    holder: str
    """The site's key, so that a record copied for another site claims nothing."""
    host: str
    port: int
    unit: int | None
    is_read_only: bool
    since: Time

    @property
    def endpoint(self) -> Endpoint:
        return Endpoint(self.host, self.port, self.unit, self.is_read_only)


class SiteRecord(SiteEvent):
    """A site was created, changed or deleted."""

    topic = "sites"
    retention = "latest per key"

    revision: int
    time: Time
    settings: Site | None
    """Null once the site is deleted."""
    earlier_terms: tuple[EarlierTerms, ...] = ()
    """Oldest first. All are kept, since a backfill may restate any day."""
    succession: Succession | None = None
    claims: tuple[DeviceClaim, ...] = ()
    """Without any, the site has had its device since `time`."""

    @classmethod
    def after(cls, previous: "SiteRecord | None", tenant: str, site: Site, time: datetime) -> Self:
        """The record that sets `site` from `time` on, and leaves the past under its old terms."""
        earlier: list[EarlierTerms] = []
        claims: tuple[DeviceClaim, ...] = ()
        succession = previous.succession if previous else None
        if previous and previous.settings is None:
            succession = Succession(time=datetime.now(UTC), revision=previous.revision)
        if previous and (old := previous.settings):
            claims = previous.claims if old.device == site.device else ()
            earlier = list(previous.earlier_terms)
            if (old.tariff, old.battery) != (site.tariff, site.battery):
                earlier.append(EarlierTerms(until=time, tariff=old.tariff, battery=old.battery))
        return cls(
            tenant=tenant,
            site=site.id,
            revision=previous.revision + 1 if previous else 1,
            time=time,
            settings=site,
            earlier_terms=tuple(earlier),
            succession=succession,
            claims=claims,
        )

    def backdated(self, since: datetime) -> Self:
        """With its tariff and battery in force from `since` on, whatever the site had then."""
        earlier = [terms for terms in self.earlier_terms if terms.until < since]
        if cut := self.earlier_terms[len(earlier) : len(earlier) + 1]:
            earlier.append(cut[0].model_copy(update={"until": since}))
        kept = tuple(terms for terms in earlier if terms.until > EARLIEST)
        return self.model_copy(update={"earlier_terms": kept})

    @property
    def opened_ms(self) -> int:
        """The earliest Kafka timestamp of a record that belongs to this site."""
        if self.settings is None:
            return NEVER_MS
        return int(self.succession.time.timestamp() * 1000) if self.succession else 0

    @property
    def ledger_revisions_after(self) -> int:
        """Above those of every site that had this id, so that none on the topic goes backwards."""
        return self.succession.revision * 10**6 if self.succession else 0

    def places(self) -> tuple[Place, ...]:
        indexes = []
        if site := self.settings:
            indexes.append((f"sites:{self.tenant}", self.site))
            labels = site.timezone, site.name or "", site.customer_reference or "", *site.tags
            indexes.append((f"site-labels:{self.tenant}", "\t".join((self.site, *labels))))
            indexes += [
                (f"followers:{self.tenant}/{name}", self.site) for name in site.tariff.markets
            ]
            left = {name for terms in self.earlier_terms for name in terms.tariff.markets}
            indexes += [
                (f"past-followers:{self.tenant}/{name}", self.site)
                for name in sorted(left.difference(site.tariff.markets))
            ]
            if site.group:
                indexes.append((f"members:{self.tenant}/{site.group}", self.site))
            if site.control == "edge":
                indexes.append((f"edge-sites:{self.tenant}", self.site))
            if site.is_driven_centrally:
                indexes += [("devices", self.key), ("device-news", f"{self.key} {self.revision}")]
        return (Place(f"site:{self.key}", "record", self.revision, tuple(indexes)),)
