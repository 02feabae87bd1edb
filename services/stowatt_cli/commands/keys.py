"""`stowatt keys`: API keys, through the gateway or else straight on Kafka and Redis."""

import argparse
from typing import Any, get_args

from stowatt.base.errors import InputError
from stowatt.base.timeline import to_text
from stowatt_cli.output import print_json, print_table
from stowatt_cli.remote import Actions, client_for, given_key
from stowatt_cli.signals import run_until_signalled
from stowatt_client import Client
from stowatt_runtime.access import keys
from stowatt_runtime.access.audit import record_command, without_secrets
from stowatt_runtime.answers import Key
from stowatt_runtime.events.access import ApiKey, Role
from stowatt_runtime.runtime import Runtime, connect
from stowatt_runtime.settings import read_settings


def configure(parser: argparse.ArgumentParser) -> None:
    actions = Actions(parser)

    def add(name: str, action: Any, summary: str) -> argparse.ArgumentParser:
        command = actions.add(name, action, summary)
        command.add_argument(
            "--tenant", help="needed without a key, when this goes straight to Kafka and Redis"
        )
        return command

    create = add("create", _create, "print a new key, which is not shown again")
    create.add_argument("--role", choices=get_args(Role), default="admin", help="default: admin")
    create.add_argument("--label", default="", help="who or what holds it, for the audit trail")
    create.add_argument("--site", help="for the role edge, the site whose agent it serves")
    listing = add("list", _list, "show a tenant's keys, without their secrets")
    listing.add_argument("--json", action="store_true", help="print one JSON document")
    rotate = add("rotate", _rotate, "print a new key in place of an old one")
    rotate.add_argument(
        "--grace-seconds", type=int, default=0, metavar="S", help="how long the old one still works"
    )
    for command in (rotate, add("revoke", _revoke, "stop a key from working")):
        command.add_argument("id", metavar="ID", help="as `stowatt keys list` shows it")


def run(args: argparse.Namespace) -> None:
    if given_key(args) is not None:
        with client_for(args) as client:
            _through_gateway(client, args)
    elif args.tenant is None:
        raise InputError("give --tenant for direct access, or an admin key as STOWATT_KEY or --key")
    else:
        run_until_signalled(_directly(args), "WARNING")


def _through_gateway(client: Client, args: argparse.Namespace) -> None:
    if args.tenant is not None and (tenant := client.me().tenant) != args.tenant:
        raise InputError(
            f"the key belongs to tenant {tenant}, not {args.tenant}; "
            "for direct access, unset STOWATT_KEY and give no --key"
        )
    if args.action is _create:
        print(client.create_key(args.role, args.label, args.site).secret)
    elif args.action is _rotate:
        print(client.rotate_key(args.id, args.grace_seconds).secret)
    elif args.action is _revoke:
        client.revoke_key(args.id)
    else:
        _print_keys(client.keys(), args)


async def _directly(args: argparse.Namespace) -> None:
    async with connect(read_settings()) as runtime:
        await args.action(runtime, args)


async def _create(runtime: Runtime, args: argparse.Namespace) -> None:
    secret = await keys.create_key(runtime, args.tenant, args.role, args.label, args.site)
    site = {"site": args.site} if args.site else {}
    body = without_secrets({"role": args.role, "label": args.label} | site)
    await _audit(runtime, args, "POST", "", 201, body=body, created=_path_of(secret))
    print(secret)


async def _list(runtime: Runtime, args: argparse.Namespace) -> None:
    _print_keys(list(map(Key.of, await keys.list_keys(runtime, args.tenant))), args)


def _print_keys(found: list[Key], args: argparse.Namespace) -> None:
    rows = [
        {
            "id": key.id,
            "role": key.role,
            "label": key.label,
            "site": key.site or "",
            "created": to_text(int(key.created.timestamp())),
            "state": _state(key),
        }
        for key in found
    ]
    if args.json:
        print_json({"keys": rows})
    elif rows:
        print_table(list(rows[0]), (list(row.values()) for row in rows))
    else:
        print(f"Tenant {args.tenant} has no keys.")


async def _rotate(runtime: Runtime, args: argparse.Namespace) -> None:
    secret = await keys.rotate_key(runtime, await _chosen(runtime, args), args.grace_seconds)
    await _audit(runtime, args, "POST", f"/{args.id}/rotate", 201, created=_path_of(secret))
    print(secret)


async def _revoke(runtime: Runtime, args: argparse.Namespace) -> None:
    await keys.revoke_key(runtime, await _chosen(runtime, args))
    await _audit(runtime, args, "DELETE", f"/{args.id}", 204)


async def _chosen(runtime: Runtime, args: argparse.Namespace) -> ApiKey:
    key = await keys.key_by_id(runtime, args.tenant, args.id)
    if key is None:
        raise InputError(f"tenant {args.tenant} has no key with the id {without_secrets(args.id)}")
    return key


def _state(key: Key) -> str:
    if not key.works:
        return "revoked" if key.revoked else "expired"
    return f"works until {to_text(int(key.expires.timestamp()))}" if key.expires else "works"


def _path_of(secret: str) -> str:
    return f"/v1/keys/{keys.id_of(secret)}"


async def _audit(
    runtime: Runtime, args: argparse.Namespace, method: str, path: str, status: int, **fields: Any
) -> None:
    await record_command(runtime, args.tenant, method, f"/v1/keys{path}", status, **fields)
