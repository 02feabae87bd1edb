"""Plan with strategies from other packages, whose faults must cost only their own sites."""

import time
from dataclasses import dataclass
from functools import cache
from importlib.metadata import entry_points

from pydantic import Field
from pydantic_settings import BaseSettings, SettingsConfigDict

from stowatt.base.errors import PlanError, StowattError
from stowatt.base.timeline import HOUR, to_text
from stowatt.planning import adopt
from stowatt.problem import Problem
from stowatt.site import Site
from stowatt_planner.sandbox import LostError, Sandbox
from stowatt_planner.situation import Outcome, Situation
from stowatt_runtime.observability.metrics import SOLVE_SECONDS

FIRST_REST_SECONDS, LONGEST_REST_SECONDS = 300, HOUR
LOSSES_IN_A_ROW = 3
"""After so many, all of a tenant's sites on that plugin rest: each would cost a time limit."""


class PluginSettings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="STOWATT_", frozen=True, env_ignore_empty=True)

    plugin_seconds: float = Field(default=20, gt=0, le=3600)
    """How long a strategy plugin may take over one site."""


def is_plugin(site: Site) -> bool:
    return site.strategy.name not in _built_in()


@cache
def _built_in() -> frozenset[str]:
    entries = entry_points(group="stowatt.strategies")
    foreign = {entry.name for entry in entries if not entry.module.startswith("stowatt.")}
    return frozenset(entries.names - foreign)


@dataclass
class _Rest:
    """Holds back what keeps hanging, for twice as long each time."""

    free_losses: int = 0
    losses: int = 0
    until: float = 0.0
    cause: str = ""

    def note_loss(self, now: float, cause: str) -> None:
        self.losses, self.cause = self.losses + 1, cause
        if (doublings := self.losses - self.free_losses - 1) >= 0:
            self.until = now + min(FIRST_REST_SECONDS << doublings, LONGEST_REST_SECONDS)


class Plugins:
    """Each plugin has a process of its own."""

    def __init__(self, seconds: float) -> None:
        self._seconds = seconds
        self._sandboxes: dict[str, Sandbox] = {}
        self._rests: dict[tuple[str, str | int], _Rest] = {}

    async def plan(self, situation: Situation) -> Outcome:
        name = situation.state.site.strategy.name
        try:
            problem = situation.problem()
        except StowattError as error:
            return error
        try:
            return await self._solve(situation, problem)
        except PlanError as error:
            return PlanError(f"strategy {name!r} failed: {error}")

    async def close(self) -> None:
        for sandbox in self._sandboxes.values():
            await sandbox.close()

    async def _solve(self, situation: Situation, problem: Problem) -> Outcome:
        state, name = situation.state, problem.site.strategy.name
        # A change of the site's settings may be the cure, so it ends the site's own rest.
        own, shared = (state.key, state.settings_fingerprint), (state.tenant, name)
        for key in (own, shared):
            if (rest := self._rests.get(key)) and situation.now < rest.until:
                where = "" if key is own else f" for {rest.losses} sites in a row"
                raise PlanError(f"{rest.cause}{where}, so it rests until {to_text(rest.until)}")

        sandbox = self._sandboxes.setdefault(name, Sandbox(self._seconds))
        started = time.perf_counter()
        try:
            proposal = await sandbox.propose(problem)
        except LostError as error:
            if own not in self._rests:  # A site that is known to hang says nothing of the others.
                rest = self._rests.setdefault(shared, _Rest(free_losses=LOSSES_IN_A_ROW - 1))
                rest.note_loss(situation.now, str(error))
            self._rests.setdefault(own, _Rest()).note_loss(situation.now, str(error))
            raise
        finally:
            SOLVE_SECONDS.observe(time.perf_counter() - started)
        for key in (own, shared):
            self._rests.pop(key, None)
        return adopt(problem, proposal)
