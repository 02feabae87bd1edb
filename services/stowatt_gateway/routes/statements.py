"""Monthly statements for a site and for the fleet."""

import asyncio
from collections.abc import Awaitable, Callable
from typing import Annotated, Any, Literal

from fastapi import APIRouter, HTTPException, Path, Query, Response

from stowatt.base.model import Name
from stowatt_gateway.access import Caller, Tenant
from stowatt_gateway.statements.book import States, close, draw_up
from stowatt_gateway.statements.formats import as_csv, as_page
from stowatt_gateway.statements.model import FleetStatement, Statement
from stowatt_runtime.runtime import Runtime

router = APIRouter(tags=["statements"])

_SITES_AT_ONCE = 2000
_OTHER_FORMATS: dict[int | str, dict[str, Any]] = {
    200: {"content": {"text/csv": {}, "text/html": {}}}
}
_NOT_ENDED: dict[int | str, dict[str, Any]] = {409: {"description": "The month has not ended."}}

Month = Annotated[
    str, Path(pattern=r"^(199[0-9]|2[01][0-9]{2})-(0[1-9]|1[0-2])$", examples=["2026-06"])
]
Format = Annotated[
    Literal["json", "csv", "html"], Query(alias="format", description="`html` is a page to print.")
]
Action = Callable[[Runtime, States, str], Awaitable[list[Statement]]]


@router.get(
    "/sites/{site_id}/statements/{month}", response_model=Statement, responses=_OTHER_FORMATS
)
async def read_statement(
    caller: Caller, site_id: Name, month: Month, form: Format = "json"
) -> Response:
    """Each line of a billing month's bill with and without the battery, and what it rests on."""
    return _answer(await _of_site(caller, site_id, month, draw_up), form, f"{site_id}-{month}")


@router.post("/sites/{site_id}/statements/{month}/close", responses=_NOT_ENDED)
async def close_statement(caller: Caller, site_id: Name, month: Month) -> Statement:
    """Fix the statement for good. Later corrections become adjustments. It is safe to repeat."""
    return await _of_site(caller, site_id, month, close)


@router.get("/fleet/statements/{month}", response_model=FleetStatement, responses=_OTHER_FORMATS)
async def read_fleet_statement(caller: Caller, month: Month, form: Format = "json") -> Response:
    """Every site's statement, and their sums."""
    statement = await _of_fleet(caller, month, draw_up)
    return await asyncio.to_thread(_answer, statement, form, f"fleet-{month}")


@router.post("/fleet/statements/{month}/close", responses=_NOT_ENDED)
async def close_fleet_statement(caller: Caller, month: Month) -> FleetStatement:
    """Close the month for every site that has a statement. It is safe to repeat."""
    return await _of_fleet(caller, month, close)


async def _of_site(caller: Tenant, site_id: str, month: str, action: Action) -> Statement:
    if statements := await action(caller.runtime, {site_id: await caller.site(site_id)}, month):
        return statements[0]
    raise HTTPException(404, f"no ledger of site {site_id} is held for {month}")


async def _of_fleet(caller: Tenant, month: str, action: Action) -> FleetStatement:
    store = caller.runtime.store
    names, statements = await store.documents.names(f"sites:{caller.name}"), []
    for first in range(0, len(names), _SITES_AT_ONCE):
        states = await store.sites.read(map(caller.key, names[first : first + _SITES_AT_ONCE]))
        if by_id := {state.site.id: state for state in states.values()}:
            statements += await action(caller.runtime, by_id, month)
    if not statements:
        raise HTTPException(404, f"no site's ledger is held for {month}")
    return await asyncio.to_thread(FleetStatement.of, month, statements, names)


def _answer(statement: Statement | FleetStatement, form: str, name: str) -> Response:
    if form == "html":
        return Response(as_page(statement), media_type="text/html")
    if form == "csv":
        statements = [statement] if isinstance(statement, Statement) else statement.statements
        headers = {"Content-Disposition": f'attachment; filename="{name}.csv"'}
        return Response(as_csv(statements), headers=headers, media_type="text/csv")
    return Response(statement.model_dump_json(), media_type="application/json")
