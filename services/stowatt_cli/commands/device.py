"""`stowatt device check`: commission a SunSpec device."""

import argparse
import sys
from typing import Any
from urllib.parse import urlsplit

import yaml
from pydantic import ValidationError

from stowatt.base.errors import InputError, StowattError, describe
from stowatt_cli.output import print_json
from stowatt_cli.platform import run_until_signalled
from stowatt_devices.sunspec import SunSpec
from stowatt_devices.sunspec.commissioning import Survey, survey, try_out

_VERDICTS = {True: "ok", False: "FAILED", None: "unknown"}


def configure(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(metavar="ACTION", required=True)
    add = actions.add_parser("check", help="scan and read it; write only with --test").add_argument
    add("address", metavar="HOST:PORT", help="the port is 502 when left out")
    add("--unit", type=int, default=1, help="the inverter's Modbus unit (1)")
    add("--meter-unit", type=int, help="the grid meter's, if it has its own")
    add("--quirk", action="append", default=[], metavar="NAME=VALUE", help="may be repeated")
    add("--test", action="store_true", help="move the battery, to try signs and revert timer")
    add("--power-kw", type=float, metavar="KW", help="of the test (a tenth of the rating, up to 5)")
    add("--seconds", type=int, default=10, help="for each response, and the revert timer (10)")
    add("--json", action="store_true", help="print one JSON document")


def run(args: argparse.Namespace) -> None:
    driver = _driver(args)
    if not 1 <= args.seconds <= 600:
        raise InputError("--seconds must be from 1 to 600")
    if args.power_kw is not None and not (args.test and 0 < args.power_kw < 1e6):
        raise InputError("--power-kw must be above 0, and goes with --test")
    facts, findings = run_until_signalled(_check(driver, args), "WARNING")
    options = {"name": "sunspec", **driver.model_dump(mode="json", exclude_defaults=True)}
    if args.json:
        print_json(facts | {"device": options, "findings": [one._asdict() for one in findings]})
    else:
        _print(Survey(facts, findings), options)
    if failed := [finding.check for finding in findings if finding.passed is False]:
        sys.stdout.flush()
        raise StowattError(f"{args.address} failed: {', '.join(failed)}")


async def _check(driver: SunSpec, args: argparse.Namespace) -> Survey:
    facts, findings = await survey(driver)
    if args.test and not any(finding.passed is False for finding in findings):
        findings += await try_out(driver, facts, args.power_kw, args.seconds)
    return Survey(facts, findings)


def _driver(args: argparse.Namespace) -> SunSpec:
    try:
        address = urlsplit(f"//{args.address}")
        if not address.hostname or address.netloc != args.address:
            raise ValueError
        port = 502 if address.port is None else address.port
    except ValueError:
        raise InputError(f"{args.address!r} is not HOST:PORT") from None
    units = {"unit": args.unit, "meter_unit": args.meter_unit}
    quirks = dict(map(_quirk, args.quirk))
    try:
        return SunSpec.model_validate(
            {"host": address.hostname, "port": port, "quirks": quirks, **units}
        )
    except ValidationError as error:
        raise InputError(describe(error)) from error


def _quirk(text: str) -> tuple[str, Any]:
    name, _, value = text.partition("=")
    try:
        if value:
            return name, yaml.safe_load(value)
    except yaml.YAMLError:
        pass
    raise InputError(f"--quirk {text!r} is not NAME=VALUE, such as meter_sign=-1")


def _print(found: Survey, options: dict[str, Any]) -> None:
    facts = found.facts
    rating = f", {facts['rated_kw']:g} kW" if facts["rated_kw"] else ""
    print(f"{facts['manufacturer']} {facts['model']}, serial {facts['serial']}{rating}")
    print(f"Models: {', '.join(map(str, facts['models']))}")
    print(f"Quirks: {_inline(facts['quirks']) if facts['quirks'] else 'none'}\n")
    for check, passed, detail in found.findings:
        print(f"{_VERDICTS[passed]:8} {check:16} {detail}")
    print(f"\nFor the site:  device: {_inline(options)}")


def _inline(mapping: dict[str, Any]) -> str:
    return yaml.safe_dump(mapping, default_flow_style=True, sort_keys=False, width=999).strip()
