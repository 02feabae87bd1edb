"""`stowatt demo`: the whole platform and a synthetic fleet, on the embedded broker."""

import argparse
import asyncio
import os
import socket
import sys
import threading
import time
import webbrowser
from collections.abc import Awaitable, Callable

from stowatt.base.series import Series
from stowatt.base.timeline import DAY, HOUR, Timeline, to_datetime
from stowatt.site import Site
from stowatt_cli.platform import ALL_WORKERS, build_services, embedded_servers, running
from stowatt_cli.precompile import precompiling
from stowatt_cli.signals import serve_until_signalled
from stowatt_cli.site_agents import site_agents
from stowatt_gateway.app import listen
from stowatt_runtime.access.keys import create_key
from stowatt_runtime.events import SiteRecord
from stowatt_runtime.local.process import LOOPBACK
from stowatt_runtime.runtime import connect
from stowatt_runtime.settings import Settings, read_settings
from stowatt_simulator import synthetic
from stowatt_simulator.app import INTERVAL_SECONDS, TENANT, synthetic_world
from stowatt_simulator.stepper import Stepper
from stowatt_simulator.world import World

USUAL_PORT = 8000
STEP_SECONDS = 5
CATCH_UP_SECONDS = 24 * HOUR
"""The fleet starts this long ago and hurries to the present, so there is something to look at."""
LONGEST_RUN_SECONDS = 2 * DAY
"""The embedded broker keeps every record in memory."""

EDGE_SITES = slice(2, 20, 4)
"""Five at most, one of each kind, since every agent has a database and a socket of its own."""

_BANNER = """\
Stowatt is running {sites} simulated sites. All of their data is synthetic.
Edge agents drive {agents} of them, and central dispatch the others.

  Console  {console}

  API      {url}/docs
  Key      {key}
  Try      curl -H "Authorization: Bearer {key}" {url}/v1/fleet
  Topics   STOWATT_KAFKA={kafka} stowatt tail ledger --from-start

The fleet first hurries through the last 24 hours, then follows the clock. Ctrl-C stops it."""


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--port", type=int, help=f"default: {USUAL_PORT}, or else a free one")
    parser.add_argument("--sites", type=int, default=20, metavar="N", help="default: 20")
    parser.add_argument("--no-browser", action="store_true", help="do not open the console")


def run(args: argparse.Namespace) -> None:
    serve_until_signalled(_demo(args), "WARNING")


async def _demo(args: argparse.Namespace) -> None:
    site, load = next(synthetic.fleet(1))
    day = Timeline(0, INTERVAL_SECONDS // 60, DAY // INTERVAL_SECONDS)
    markets = {synthetic.MARKET: synthetic.prices(day.start, day.end)}
    sample = site, markets, Series.regular(day, load(day)), day
    with precompiling(*sample, "forecast") as precompiled, embedded_servers() as servers:
        settings = read_settings(
            **servers,
            clock="stepped",
            allowed_devices=LOOPBACK,
            simulator_sites=args.sites,
            port=args.port or 0,
        )
        with _listen(settings, try_usual=args.port is None) as listener:
            browse = not args.no_browser and is_at_desktop()
            await _run_fleet(settings, listener, precompiled, browse=browse)


def _listen(settings: Settings, *, try_usual: bool) -> socket.socket:
    if try_usual:
        try:
            return socket.create_server((LOOPBACK, USUAL_PORT))
        except OSError:
            pass
    return listen(settings.host, settings.port)


def is_at_desktop() -> bool:
    """Elsewhere nobody would see a browser, or one for text would take over the terminal."""
    has_screen = sys.platform == "darwin" or any(map(os.getenv, ("DISPLAY", "WAYLAND_DISPLAY")))
    is_remote = any(map(os.getenv, ("SSH_CONNECTION", "CI")))
    return sys.stdout.isatty() and has_screen and not is_remote


async def _hand_to_agents(world: World) -> None:
    for one in world.sites[EDGE_SITES]:
        one.site = one.site.model_copy(update={"control": "edge"})
        await _save(world, one.site)


async def _save(world: World, site: Site) -> None:
    previous = await world.runtime.store.sites.record(f"{TENANT}/{site.id}")
    await world.runtime.emit([SiteRecord.after(previous, TENANT, site, to_datetime(world.now))])


async def _start_ledgers(world: World) -> None:
    """The history from before the batteries ran would water down their payback.

    A site with a demand charge keeps it, since its bill rests on the month's earlier peaks.
    """
    now = to_datetime(world.now)
    for one in world.sites:
        if one.site.tariff.demand_rate_per_kw:
            continue
        meter = one.site.meter.model_copy(update={"accounted_from": now})
        await _save(world, one.site.model_copy(update={"meter": meter}))


async def _run_fleet(
    settings: Settings,
    listener: socket.socket,
    precompiled: Callable[[], Awaitable[None]],
    *,
    browse: bool,
) -> None:
    began = time.time()
    now: float = (began - CATCH_UP_SECONDS) // INTERVAL_SECONDS * INTERVAL_SECONDS
    async with connect(settings) as runtime, synthetic_world(runtime, now) as world:
        services = build_services(runtime, ALL_WORKERS)
        stepper = Stepper(world, services)
        await stepper.move_to(now)
        url = "http://{}:{}".format(*listener.getsockname())
        local_url = url.replace("0.0.0.0", LOOPBACK)
        if local_url.startswith("http://127."):  # An agent needs TLS for any other address.
            await _hand_to_agents(world)
        await _start_ledgers(world)
        async with (
            running(runtime, services, listener),
            site_agents(world, local_url) as stepper.step_agents,
        ):
            await precompiled()
            key = await create_key(runtime, TENANT)
            await stepper.settle()
            await stepper.begin_interval(now, INTERVAL_SECONDS)
            console = f"{url}/#key={key}"  # A browser sends no fragment, so no log can hold it.
            facts = {"sites": settings.simulator_sites, "kafka": settings.kafka}
            facts["agents"] = sum(one.site.control == "edge" for one in world.sites)
            print(_BANNER.format(console=console, url=url, key=key, **facts), flush=True)
            if browse:  # Some browsers do not return until they are closed.
                threading.Thread(target=webbrowser.open, args=[console], daemon=True).start()

            seconds: float = INTERVAL_SECONDS
            while (now := now + seconds) < began + LONGEST_RUN_SECONDS:
                await asyncio.sleep(now - time.time())
                to_boundary = INTERVAL_SECONDS - now % INTERVAL_SECONDS
                behind = time.time() - now
                seconds = min(to_boundary, max(behind // STEP_SECONDS, 1) * STEP_SECONDS)
                step = stepper.begin_interval if now % INTERVAL_SECONDS == 0 else stepper.control
                await step(now, seconds)
            print("The demo has run for two days, and stops before its broker fills the memory.")
