"""Erase a site's history."""

from fastapi import APIRouter, HTTPException

from stowatt.base.model import Name
from stowatt_gateway.access import Caller
from stowatt_runtime.events.history import Erasure

router = APIRouter(prefix="/sites/{site_id}", tags=["sites"])


@router.delete(
    "/history", status_code=204, responses={409: {"description": "The site has not been deleted."}}
)
async def erase_history(caller: Caller, site_id: Name) -> None:
    """Erase a deleted site's intervals, ledger and statements for good. It takes effect shortly."""
    record = await caller.runtime.store.sites.record(caller.key(site_id))
    if record is None:
        raise HTTPException(404, f"there has been no site {site_id}")
    if record.settings:
        raise HTTPException(
            409, f"delete site {site_id} first, or its history would be written anew"
        )
    await caller.runtime.emit([Erasure(tenant=caller.name, site=site_id, revision=record.revision)])
