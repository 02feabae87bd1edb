"""Read an OpenADR program's set-up, with the status and the outcomes that belong to it."""

from stowatt_runtime.events.openadr import (
    Program,
    ProgramHealth,
    ProgramOutcomes,
    ProgramRecord,
    ProgramStatus,
)
from stowatt_runtime.store.documents import Documents


async def read_record(documents: Documents, key: str) -> ProgramRecord | None:
    [record] = await documents.get(ProgramRecord, ProgramRecord.topic, [key])
    return record


async def read_records(documents: Documents, tenant: str) -> list[ProgramRecord]:
    keys = [f"{tenant}/{name}" for name in await documents.names(f"programs:{tenant}")]
    return [one for one in await documents.get(ProgramRecord, ProgramRecord.topic, keys) if one]


async def program_feeding(documents: Documents, tenant: str, market: str) -> str | None:
    records = await read_records(documents, tenant)
    feeding = (one.program for one in records if one.settings and market in one.settings.markets)
    return next(feeding, None)


async def read_health(documents: Documents, record: ProgramRecord) -> ProgramHealth:
    """A new set-up starts afresh."""
    [status] = await documents.get(ProgramStatus, ProgramStatus.topic, [record.key])
    return status.health if status and status.revision == record.revision else ProgramHealth()


async def read_outcomes(
    documents: Documents, record: ProgramRecord, program: Program
) -> ProgramOutcomes:
    """They outlast a new set-up, unless that names another server or program."""
    [stored] = await documents.get(ProgramOutcomes, ProgramOutcomes.topic, [record.key])
    if stored and stored.origin == program.origin:
        return stored
    about = record.model_dump(include={"tenant", "program", "time"})
    return ProgramOutcomes(
        **about, revision=stored.revision if stored else 0, origin=program.origin
    )
