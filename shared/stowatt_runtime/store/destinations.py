"""Read the destinations of a tenant's alerts."""

from stowatt_runtime.events.destinations import DestinationRecord
from stowatt_runtime.store import Store


async def read_destination(store: Store, key: str) -> DestinationRecord | None:
    [record] = await store.documents.get(DestinationRecord, "destinations", [key])
    return record if record and record.exists else None


async def read_destinations(store: Store, tenant: str) -> list[DestinationRecord]:
    """Oldest first."""
    keys = [f"{tenant}/{name}" for name in await store.documents.names(f"destination-ids:{tenant}")]
    records = await store.documents.get(DestinationRecord, "destinations", keys)
    return sorted((one for one in records if one and one.exists), key=lambda one: one.created)
