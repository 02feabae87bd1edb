"""The sites that this worker does not drive, since their device is another site's."""

from stowatt.base.timeline import to_datetime
from stowatt_dispatch.outbox import Outbox
from stowatt_runtime.access.ownership import Ownership
from stowatt_runtime.events import Alert, SiteRecord, Telemetry
from stowatt_runtime.events.operations import DEVICE_ALERTS
from stowatt_runtime.store import Store


class Refusals:
    def __init__(self, store: Store, outbox: Outbox) -> None:
        self._ownership, self._outbox = Ownership(store), outbox
        self.keys: set[str] = set()

    async def losses(self, records: list[SiteRecord]) -> dict[str, str]:
        """By key, why one of these sites, or a rival of one, must not be driven."""
        holdings = await self._ownership.holdings(records)
        await self._ownership.note(holdings)
        losses = {}
        for one, rival in await self._ownership.clashes(holdings):
            loser, owner = (one, rival) if one.yields_to(rival) else (rival, one)
            losses[loser.key] = f"The site is not driven, since {loser.describe_loss(owner)}."
        return losses

    def note(self, record: SiteRecord, loss: str | None, now: float) -> None:
        troubles = {"device-taken": loss}
        if loss:
            self.keys.add(record.key)
            troubles = dict.fromkeys(DEVICE_ALERTS) | troubles
        else:
            self.keys.discard(record.key)
        time = to_datetime(now)
        self._outbox.add([], [Alert.about(record, *one, time) for one in troubles.items()])

    def show_offline(self, record: SiteRecord, now: float) -> None:
        """Otherwise its last telemetry would count in its fleet's totals for ever."""
        seen = Telemetry(
            tenant=record.tenant,
            site=record.site,
            time=to_datetime(now),
            online=False,
            error="the device belongs to another site",
        )
        self._outbox.add([seen], [])
