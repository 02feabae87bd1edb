"""One method for each call."""

import logging
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import date, datetime
from itertools import islice
from typing import Any, Self, TypeVar

from pydantic import TypeAdapter, ValidationError

from stowatt.base.model import Name
from stowatt.base.series import PriceSeries
from stowatt.site import Site
from stowatt_client.connection import ApiError, Connection
from stowatt_runtime import answers
from stowatt_runtime.events import Alert, Reading, Telemetry
from stowatt_runtime.events.access import AuditEntry, Role
from stowatt_runtime.events.commands import Command, Scope
from stowatt_runtime.events.meters import READINGS_PER_RECORD, describe_rejections
from stowatt_runtime.events.prices import PRICES_PER_RECORD, price_intervals

PageT = TypeVar(
    "PageT", answers.SitePage, answers.SummaryPage, answers.AlertPage, answers.AuditPage
)

log = logging.getLogger("stowatt_client")

PAGE_SIZE = 1000
_NAME: TypeAdapter[str] = TypeAdapter(Name)


class _Taken(answers.ReadingsAccepted, answers.PricesAccepted):
    pass


class Client:
    """One tenant's access to a gateway. Every failure is an `ApiError`.

    A 429 or a 503 is tried again up to `retries` times, after the wait that the gateway asks for.
    An iterator fetches each page as it is reached. `end` days are excluded.
    """

    def __init__(
        self, url: str, key: str, *, timeout_seconds: float = 60, retries: int = 4
    ) -> None:
        self._connection = Connection(url, key, timeout_seconds, retries)
        self._ask, self._send = self._connection.ask, self._connection.send

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._connection.close()

    def sites(self, *, search: str | None = None, group: str | None = None) -> Iterator[Site]:
        """In order of id. `search` is any part of one."""
        for page in self._pages(answers.SitePage, "/sites", q=search, group=group):
            yield from page.sites

    def summaries(
        self, *, search: str | None = None, group: str | None = None
    ) -> Iterator[answers.SiteSummary]:
        """Like `sites`, with each one's present state in place of its settings."""
        for page in self._pages(answers.SummaryPage, "/fleet/sites", q=search, group=group):
            yield from page.sites

    def site(self, site_id: str) -> Site:
        return self._ask(Site, "GET", _path("sites", site_id))

    def add_sites(self, sites: Sequence[Site], *, replace: bool = False) -> answers.SitesSaved:
        """Up to 1,000, all or none."""
        return self._ask(answers.SitesSaved, "POST", "/fleet/sites", sites, replace=replace)

    def change_site(
        self, site_id: str, changes: Mapping[str, Any], *, restate: bool = False
    ) -> Site:
        """`changes` is a JSON merge patch. `restate` applies new terms to the past too."""
        return self._ask(Site, "PATCH", _path("sites", site_id), dict(changes), restate=restate)

    def delete_site(self, site_id: str) -> None:
        self._send("DELETE", _path("sites", site_id))

    def post_readings(self, site_id: str, readings: Iterable[Reading]) -> int:
        """Any number, in several requests if need be. Returns how many were accepted.

        Those that the gateway leaves out, or doubts, are logged as a warning.
        """
        path = f"{_path('sites', site_id)}/readings"
        return self._post_all(path, "readings", readings, READINGS_PER_RECORD)

    def post_prices(self, market: str, prices: PriceSeries) -> int:
        """As `post_readings`."""
        path, intervals = _path("prices", market), price_intervals(prices)
        return self._post_all(
            path, "intervals", intervals, PRICES_PER_RECORD, currency=prices.currency
        )

    def schedule(self, site_id: str) -> answers.SiteSchedule:
        return self._ask(answers.SiteSchedule, "GET", f"{_path('sites', site_id)}/schedule")

    def telemetry(self, site_id: str) -> Telemetry:
        return self._ask(Telemetry, "GET", f"{_path('sites', site_id)}/telemetry")

    def ledger(
        self, site_id: str, start: date | None = None, end: date | None = None
    ) -> answers.SiteLedger:
        """It has no days if none of the span is held."""
        path = f"{_path('sites', site_id)}/ledger"
        try:
            return self._ask(answers.SiteLedger, "GET", path, **{"from": start, "to": end})
        except ApiError as error:
            if error.status != 404:
                raise
        self.site(site_id)  # Raises if it is the site that is unknown.
        return answers.SiteLedger(days=[], totals={})

    def fleet(self, start: date | None = None, end: date | None = None) -> answers.Fleet:
        return self._ask(answers.Fleet, "GET", "/fleet", **{"from": start, "to": end})

    def alerts(self) -> Iterator[Alert]:
        for page in self._pages(answers.AlertPage, "/alerts"):
            yield from page.alerts

    def commands(self) -> list[Command]:
        """The overrides, stops and shadow modes in force."""
        return self._ask(answers.Commands, "GET", "/commands").commands

    def set_override(
        self,
        site_id: str,
        battery_kw: float,
        *,
        minutes: float | None = None,
        until: datetime | None = None,
        reason: str | None = None,
    ) -> Command:
        """Positive power charges. Give `minutes` or `until`."""
        body = {"battery_kw": battery_kw, "minutes": minutes, "until": until, "reason": reason}
        return self._ask(Command, "PUT", f"{_path('sites', site_id)}/override", body)

    def clear_override(self, site_id: str) -> None:
        self._send("DELETE", f"{_path('sites', site_id)}/override")

    def stop(
        self, scope: Scope, subject: str | None = None, *, reason: str | None = None
    ) -> answers.GivenCommand:
        """Hold batteries at 0 kW: `stop("site", ID)`, `stop("group", ID)` or `stop("tenant")`."""
        return self._ask(
            answers.GivenCommand, "PUT", _stop_path(scope, subject), {"reason": reason}
        )

    def resume(self, scope: Scope, subject: str | None = None) -> None:
        """Clear that one stop. Those of other scopes stay."""
        self._send("DELETE", _stop_path(scope, subject))

    def me(self) -> answers.Key:
        return self._ask(answers.Key, "GET", "/me")

    def keys(self) -> list[answers.Key]:
        return self._ask(answers.KeyList, "GET", "/keys").keys

    def create_key(self, role: Role, label: str = "", site: str | None = None) -> answers.NewKey:
        """The role `edge` needs the `site` whose agent the key is to serve."""
        body = {"role": role, "label": label} | ({"site": site} if site else {})
        return self._ask(answers.NewKey, "POST", "/keys", body)

    def rotate_key(self, key_id: str, grace_seconds: int = 0) -> answers.NewKey:
        path = f"{_key_path(key_id)}/rotate"
        return self._ask(answers.NewKey, "POST", path, grace_seconds=grace_seconds)

    def revoke_key(self, key_id: str) -> None:
        self._send("DELETE", _key_path(key_id))

    def audit_trail(self) -> Iterator[AuditEntry]:
        """Newest first."""
        for page in self._pages(answers.AuditPage, "/audit"):
            yield from page.entries

    def _pages(self, kind: type[PageT], path: str, **query: Any) -> Iterator[PageT]:
        after = None
        while True:
            page = self._ask(kind, "GET", path, limit=PAGE_SIZE, after=after, **query)
            yield page
            if (after := page.next) is None:
                return

    def _post_all(self, path: str, name: str, items: Iterable[Any], most: int, **more: Any) -> int:
        left, accepted = iter(items), 0
        while batch := list(islice(left, most)):
            answer = self._ask(_Taken, "POST", path, {name: batch, **more})
            accepted += answer.accepted
            if answer.rejected:
                log.warning("%s left out %s", path, describe_rejections(answer.rejected))
            for warning in answer.warnings:
                log.warning("%s: %s", path, warning)
        return accepted


def _path(collection: str, name: str | None) -> str:
    """A name such as `..` or `a/stop` would lead to another route."""
    try:
        return f"/{collection}/{_NAME.validate_python(name)}"
    except ValidationError:
        raise ApiError(
            f"{name!r} is not an id, which has up to 64 letters, digits, dots, dashes and "
            "underscores, and begins with a letter or a digit"
        ) from None


def _key_path(key_id: str) -> str:
    if not key_id.isalnum():  # The key itself must reach neither a URL nor a message.
        raise ApiError("give the key's id, as the list of keys shows it, and not the key itself")
    return _path("keys", key_id)


def _stop_path(scope: Scope, subject: str | None) -> str:
    if scope in ("site", "group"):
        return f"{_path(f'{scope}s', subject)}/stop"
    if scope != "tenant" or subject is not None:
        raise ApiError("the scope is 'site' or 'group' with an id, or 'tenant' without one")
    return "/stop"
