"""A tenant's records that a service could not handle."""

from fastapi import APIRouter, HTTPException
from pydantic import BaseModel, Field

from stowatt.base.model import Model
from stowatt_gateway.access import Caller
from stowatt_gateway.params import PageSize
from stowatt_runtime.kafka.dead_letters import Closed, Closing, Letter, LetterBox

router = APIRouter(prefix="/dead-letters", tags=["dead letters"])

REACH = 20_000
"""A request reads this many of each partition's latest letters. The command reads them all."""


class LetterList(BaseModel):
    letters: list[Letter]
    total: int


class Choice(Model):
    ids: list[str] | None = Field(default=None, min_length=1, max_length=1000)
    """Left out, it is the oldest 1,000 of the open letters."""


@router.get("")
async def list_dead_letters(caller: Caller, limit: PageSize = 100) -> LetterList:
    """Those that are neither replayed nor discarded, oldest first."""
    letters = await LetterBox(caller.runtime, caller.name, REACH).open_letters()
    return LetterList(letters=letters[:limit], total=len(letters))


@router.post("/replay")
async def replay_dead_letters(caller: Caller, choice: Choice) -> Closed:
    """Publish their records again. One that fails again becomes a new letter."""
    return await _close(caller, choice, "replayed")


@router.post("/discard")
async def discard_dead_letters(caller: Caller, choice: Choice) -> Closed:
    """Take letters off the list. The topic keeps them."""
    return await _close(caller, choice, "discarded")


async def _close(caller: Caller, choice: Choice, how: Closing) -> Closed:
    box = LetterBox(caller.runtime, caller.name, REACH)
    ids = [letter.id for letter in await box.open_letters()]
    if unknown := set(choice.ids or ()).difference(ids):
        raise HTTPException(404, f"there is no open letter {min(unknown)}")
    return await box.close(choice.ids or ids[:1000], how)
