"""Stream a site's files through running services, on a stepped clock."""

from collections.abc import Callable, Iterable
from contextlib import AsyncExitStack, aclosing
from dataclasses import replace
from typing import Any

import httpx

from stowatt.backtest.foresight import Foresight
from stowatt.base.errors import StowattError
from stowatt.base.series import pv_on
from stowatt.base.timeline import DAY, HOUR, Timeline, local_date, to_datetime
from stowatt.costs import COST_NAMES
from stowatt.site import ChargeTarget, Site
from stowatt.tariffs import rates_on
from stowatt.tariffs.price_estimates import HISTORY_DAYS as PRICE_HISTORY_DAYS
from stowatt_cli.inputs import Inputs
from stowatt_cli.replay_inputs import hand_over_past, solar_of
from stowatt_cli.site_agents import site_agents
from stowatt_runtime.access.keys import create_key
from stowatt_runtime.events.base import to_values
from stowatt_runtime.events.meters import HISTORY_DAYS, READINGS_PER_RECORD, readings_of
from stowatt_runtime.runtime import Runtime
from stowatt_runtime.service import Service
from stowatt_simulator.stepper import Stepper
from stowatt_simulator.world import World

_FATAL_ALERTS = ("plan-failed", "ledger-behind", "device-offline")


async def replay(
    runtime: Runtime,
    services: Iterable[Service],
    gateway_url: str,
    tenant: str,
    inputs: Inputs,
    foresight: Foresight,
    on_interval: Callable[[int, int], object] = lambda done, count: None,
) -> dict[str, Any]:
    """Returns the ledger's costs, the final charge and the ledger's days.

    The services may run in this process or in others. The site and its results pass through the
    gateway, readings and prices through the topics, and power through the Modbus socket.
    A site with `control: edge` is driven by a real agent, over the gateway's WebSocket.
    """
    timeline = _settlement_timeline(inputs.timeline)
    site = as_replayed(inputs.site, timeline, foresight)
    rates = rates_on(timeline, site.tariff, site.zone, inputs.markets)
    own_target = inputs.site.planning.target_index(timeline)
    headers = {"Authorization": f"Bearer {await create_key(runtime, tenant)}"}
    async with (
        httpx.AsyncClient(
            base_url=gateway_url, headers=headers, timeout=60, trust_env=False
        ) as http,
        aclosing(World(runtime, tenant, timeline.start)) as world,
        AsyncExitStack() as agents,
    ):
        api, stepper = _Api(http, site.id), Stepper(world, services)
        await stepper.move_to(timeline.start)
        curves = {name: prices.between for name, prices in inputs.markets.items()}
        world.add_markets(curves, site.zone, timeline.start - (PRICE_HISTORY_DAYS + 1) * DAY)
        await world.publish_prices(timeline.end if foresight == "perfect" else None)
        await stepper.settle()
        site = await world.add_site(site, inputs.load.on, solar=solar_of(inputs))
        await api.call("POST", "/v1/sites", site.model_dump(mode="json"))
        await stepper.settle()
        await hand_over_past(runtime, tenant, inputs, timeline)
        stepper.step_agents = await agents.enter_async_context(site_agents(world, gateway_url))
        await _tell_load(api, inputs, timeline, foresight)
        await stepper.settle()

        for index, now in enumerate([*timeline.starts.tolist(), timeline.end]):
            await stepper.begin_interval(now, timeline.seconds)
            if foresight == "perfect" and index - 1 == own_target and index < timeline.count:
                ending = _ending(site, timeline).model_dump(mode="json")
                await api.call("PATCH", api.site, {"planning": {"target": ending}})
                await stepper.settle()
            if index % (HOUR // timeline.seconds) == 0 or index == timeline.count:
                await api.check_alerts()
            on_interval(index, timeline.count)
        ledger = await api.call("GET", f"{api.site}/ledger")
        final_soc = (await api.call("GET", f"{api.site}/telemetry"))["soc"]

    first_day = str(local_date(timeline.start, site.zone))
    days = [day for day in ledger["days"] if day["day"] >= first_day]
    return {
        "site": site.id,
        "strategy": site.strategy.name,
        "foresight": foresight,
        "currency": site.tariff.currency,
        **{name: round(sum(day[name] for day in days), 6) for name in COST_NAMES},
        "final_soc": final_soc,
        "missing_intervals": timeline.count - sum(day["settled_intervals"] for day in days),
        "estimated_prices": int(rates.estimated.sum()),
        "days": [{name: day[name] for name in day if name != "revision"} for day in days],
    }


def _settlement_timeline(timeline: Timeline) -> Timeline:
    """The platform settles whole fractions of a UTC hour, so odd steps and offsets are split."""
    minutes = max(5, timeline.aligned_minutes)
    return Timeline.between(
        timeline.start + -timeline.start % (minutes * 60), timeline.end, minutes
    )


def as_replayed(site: Site, timeline: Timeline, foresight: Foresight) -> Site:
    """The site that the platform is given: on its own, and with the simulator's meter."""
    meter = {"interval_minutes": timeline.minutes, "accounted_from": to_datetime(timeline.start)}
    changes: dict[str, Any] = {"meter": type(site.meter).model_validate(meter), "group": None}
    # A perfect plan runs up to the site's own target first, if the span has one.
    if foresight == "perfect" and site.planning.target_index(timeline) is None:
        changes["planning"] = site.planning.model_copy(update={"target": _ending(site, timeline)})
    return site.metered_every(timeline.minutes).model_copy(update=changes)


def _ending(site: Site, timeline: Timeline) -> ChargeTarget:
    return ChargeTarget(time=to_datetime(timeline.end), soc=site.require_battery().initial_soc)


async def _tell_load(api: "_Api", inputs: Inputs, timeline: Timeline, foresight: Foresight) -> None:
    """Show the planner the true load to come, or else only the load that came before."""
    if foresight == "perfect":
        start = to_datetime(timeline.start).isoformat()
        load_kw = to_values(inputs.load.on(timeline), 4)
        body = {"start": start, "minutes": timeline.minutes, "load_kw": load_kw}
        if (pv_kw := pv_on(inputs.load, timeline)) is not None:
            body["pv_kw"] = to_values(pv_kw, 4)
        await api.call("PUT", f"{api.site}/forecast", body)
        return
    past = inputs.load.between(timeline.start - (HISTORY_DAYS - 1) * DAY, timeline.start)
    # A site's meter sees the battery's standby, and the planner takes it out again.
    past = replace(past, values=past.values + inputs.site.require_battery().standby_kw)
    readings = [reading.model_dump(mode="json") for reading in readings_of(past)]
    for first in range(0, len(readings), READINGS_PER_RECORD):
        await api.call(
            "POST", f"{api.site}/readings", readings[first : first + READINGS_PER_RECORD]
        )


class _Api:
    def __init__(self, http: httpx.AsyncClient, site_id: str) -> None:
        self._http, self.site = http, f"/v1/sites/{site_id}"

    async def call(self, method: str, path: str, body: Any = None) -> Any:
        response = await self._http.request(method, path, json=body)
        if response.is_error:
            raise StowattError(f"the gateway refused {method} {path}: {response.text}")
        return response.json()

    async def check_alerts(self) -> None:
        for alert in (await self.call("GET", "/v1/alerts"))["alerts"]:
            if alert["code"] in _FATAL_ALERTS:
                raise StowattError(f"the replay failed at {alert['time']}: {alert['message']}")
