"""Start the servers and the services that a replay needs, in this process."""

import secrets
from collections.abc import Awaitable, Callable
from typing import Any

from rich.console import Console
from rich.progress import Progress

from stowatt.backtest.foresight import Foresight
from stowatt_cli.inputs import Inputs
from stowatt_cli.platform import build_services, embedded_servers, running
from stowatt_cli.replay import replay
from stowatt_gateway.app import listen
from stowatt_runtime.kafka.replay_tenant import as_replay_tenant
from stowatt_runtime.local.process import LOOPBACK
from stowatt_runtime.runtime import connect
from stowatt_runtime.settings import REPLAY_TENANT_PREFIX, read_settings


async def hosted_replay(
    inputs: Inputs, foresight: Foresight, precompiled: Callable[[], Awaitable[None]]
) -> dict[str, Any]:
    tenant = REPLAY_TENANT_PREFIX + secrets.token_hex(6)
    given = read_settings().model_fields_set
    console = Console(stderr=True)
    with (
        embedded_servers(
            broker="kafka" not in given, redis="redis" not in given, fetch_wait_ms=20
        ) as servers,
        listen(LOOPBACK, 0) as listener,
        Progress(console=console, transient=True, disable=not console.is_terminal) as progress,
    ):
        bar = progress.add_task("Replaying", total=None)
        url = f"http://{LOOPBACK}:{listener.getsockname()[1]}"
        async with connect(
            read_settings(
                **servers, clock="stepped", allowed_devices=LOOPBACK, replay_tenant=tenant
            )
        ) as runtime:
            services = build_services(runtime)
            async with (
                as_replay_tenant(runtime, services, shares_kafka="kafka" in given),
                running(runtime, services, listener),
            ):
                await precompiled()
                return await replay(
                    runtime,
                    services,
                    url,
                    tenant,
                    inputs,
                    foresight,
                    lambda done, count: progress.update(bar, completed=done, total=count),
                )
