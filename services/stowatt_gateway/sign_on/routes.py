"""The console's steps of signing on and out. They set no cookie and read no body."""

from typing import Annotated, Any

from fastapi import APIRouter, Depends, HTTPException, Request, Response

from stowatt_gateway.access import bearer_of
from stowatt_gateway.sign_on.flow import SignOn


async def _sign_on(request: Request, response: Response) -> SignOn:
    response.headers["Cache-Control"] = "no-store"
    sign_on: SignOn | None = request.app.state.sign_on
    if sign_on is None:
        raise HTTPException(404, "single sign-on is not set up (STOWATT_OIDC_ISSUER)")
    return sign_on


Flow = Annotated[SignOn, Depends(_sign_on)]

router = APIRouter(prefix="/sign-on", include_in_schema=False)


@router.get("")
async def is_offered(request: Request) -> dict[str, bool]:
    return {"offered": request.app.state.sign_on is not None}


@router.post("/start")
async def start(flow: Flow) -> dict[str, str]:
    return await flow.start()


@router.post("/finish")
async def finish(flow: Flow, request: Request, state: str, code: str) -> dict[str, Any]:
    return await flow.finish(bearer_of(request), state, code)


@router.post("/end")
async def end(flow: Flow, request: Request) -> dict[str, str | None]:
    return await flow.sign_out(bearer_of(request))
