"""`stowatt device check`: commission a battery inverter."""

import argparse
import json
import os
import sys
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import yaml

from stowatt.base.errors import InputError, StowattError
from stowatt.base.plugins import PluginChoice
from stowatt.drivers import DRIVERS
from stowatt.readers.family_file import inline_families
from stowatt.readers.settings_text import Document
from stowatt_cli.output import print_json
from stowatt_cli.signals import run_until_signalled
from stowatt_devices.commissioning import Survey, recognise, survey, try_out
from stowatt_devices.meters.modbus import MeterFamily
from stowatt_devices.modbus import Modbus
from stowatt_devices.modbus.inverter import Quirks
from stowatt_devices.sunspec import SunSpec
from stowatt_runtime.access.passwords import hide_passwords_in

_VERDICTS = {True: "ok", False: "FAILED", None: "unknown"}
_PASSWORD = "STOWATT_METER_PASSWORD"

Options = dict[str, Any]


def configure(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(metavar="ACTION", required=True)
    add = actions.add_parser("check", help="scan and read it; write only with --test").add_argument
    add("address", metavar="HOST:PORT", help="the port is 502, or the family's, when left out")
    add("--family", help="sunspec, a family's name or its .yaml file; else it is recognised")
    add("--unit", type=int, default=1, action=_Given, help="the Modbus unit (1, or the family's)")
    add("--meter-unit", type=int, help="a SunSpec grid meter's, if it has its own")
    add("--quirk", action="append", default=[], metavar="NAME=VALUE", help="may be repeated")
    add("--option", action="append", default=[], metavar="NAME=VALUE", help="of the driver")
    add("--meter", metavar="YAML", help=f"a site's grid_meter; its password is in {_PASSWORD}")
    add("--test", action="store_true", help="move the battery both ways, and try its revert timer")
    add("--power-kw", type=float, metavar="KW", help="of the test (a tenth of the rating, up to 5)")
    add("--seconds", type=int, default=10, help="for each response, and the revert timer (10)")
    add("--charge-seconds", type=int, help="for the charge to move each way (six times --seconds)")
    add("--json", action="store_true", help="print one JSON document")


class _Given(argparse.Action):
    """Tells `--unit 1` from the default."""

    def __call__(self, _: Any, args: argparse.Namespace, value: Any, __: Any = None) -> None:
        args.unit = args.given_unit = value


def run(args: argparse.Namespace) -> None:
    if not 1 <= args.seconds <= 600:
        raise InputError("--seconds must be from 1 to 600")
    if args.charge_seconds is not None and not (args.test and 1 <= args.charge_seconds <= 3600):
        raise InputError("--charge-seconds must be from 1 to 3600, and goes with --test")
    if args.power_kw is not None and not (args.test and 0 < args.power_kw < 1e6):
        raise InputError("--power-kw must be above 0, and goes with --test")
    options, (facts, findings) = run_until_signalled(_check(args), "WARNING")
    options = json.loads(hide_passwords_in(json.dumps(options)))
    if args.json:
        print_json(facts | {"device": options, "findings": [one._asdict() for one in findings]})
    else:
        _print(Survey(facts, findings), options)
    if failed := [finding.check for finding in findings if finding.passed is False]:
        sys.stdout.flush()
        raise StowattError(f"{args.address} failed: {', '.join(failed)}")


async def _check(args: argparse.Namespace) -> tuple[Options, Survey]:
    address, options, family = _address(args), _options(args), args.family
    _check_family(family, options)
    if family is None:
        _driver({"name": "sunspec"} | address | _only(options, "quirks", "grid_meter"))
        is_sunspec = options.keys() - Modbus.model_fields or (
            options.get("quirks", {}).keys() - Quirks.model_fields
        )
        family = (
            None if is_sunspec else await recognise(address | _only(options, "timeout_seconds"))
        )
    kind = {"name": "modbus", "family": family} if family not in (None, "sunspec") else {}
    options = {"name": "sunspec"} | kind | address | options
    driver = _driver(options)
    facts, findings = await survey(driver, args.seconds)
    if args.test and not any(finding.passed is False for finding in findings):
        findings += await try_out(driver, facts, args.power_kw, args.seconds, args.charge_seconds)
    return options, Survey(facts, findings)


def _check_family(family: str | None, options: Options) -> None:
    if family in MeterFamily.shipped_names():
        raise InputError(f"{family} is a meter. Check the inverter, and give the meter in --meter")
    if family not in (None, "sunspec") and "meter_unit" in options:
        raise InputError("--meter-unit is for a SunSpec inverter. Give this meter in --meter")


def _driver(options: Options) -> SunSpec | Modbus:
    driver = DRIVERS.create(PluginChoice.model_validate(inline_families(options, Path())))
    if not isinstance(driver, SunSpec | Modbus):
        raise InputError("only the sunspec and modbus drivers can be checked")
    return driver


def _only(options: Options, *names: str) -> Options:
    return {name: options[name] for name in names if name in options}


def _address(args: argparse.Namespace) -> Options:
    try:
        address = urlsplit(f"//{args.address}")
        if not address.hostname or address.netloc != args.address:
            raise ValueError
        parts = {"host": address.hostname, "port": address.port}
    except ValueError:
        raise InputError(f"{args.address!r} is not HOST:PORT") from None
    parts["unit"] = getattr(args, "given_unit", None)
    return {name: value for name, value in parts.items() if value is not None}


def _options(args: argparse.Namespace) -> Options:
    options = dict(_pair("--option", text) for text in args.option)
    if args.meter_unit is not None:
        options["meter_unit"] = args.meter_unit
    if args.quirk:
        options["quirks"] = dict(_pair("--quirk", text) for text in args.quirk)
    if args.meter is not None:
        if not isinstance(meter := Document(args.meter).value, dict):
            raise InputError("--meter should be as '{name: modbus, host: 10.1.0.9, family: …}'")
        password = os.environ.get(_PASSWORD)
        options["grid_meter"] = meter | ({"password": password} if password else {})
    return options


def _pair(flag: str, text: str) -> tuple[str, Any]:
    name, _, value = text.partition("=")
    try:
        if value:
            return name, Document(value).value
    except InputError:
        pass
    raise InputError(f"{flag} {text!r} is not NAME=VALUE")


def _print(found: Survey, options: Options) -> None:
    facts = found.facts
    rating = f", {facts['rated_kw']:g} kW" if facts["rated_kw"] else ""
    if "models" in facts:
        print(f"{facts['manufacturer']} {facts['model']}, serial {facts['serial']}{rating}")
        print(f"Models: {', '.join(map(str, facts['models']))}")
    else:
        print(f"{facts['model']}{rating}")
    for note in facts.get("notes", ()):
        print(f"Note: {note}")
    print(f"Quirks: {_inline(facts['quirks']) if facts['quirks'] else 'none'}\n")
    for check, passed, detail in found.findings:
        print(f"{_VERDICTS[passed]:8} {check:16} {detail}")
    has_failed = any(finding.passed is False for finding in found.findings)
    print(
        f"\n{'Not ready for a site' if has_failed else 'For the site'}:  device: {_inline(options)}"
    )


def _inline(mapping: dict[str, Any]) -> str:
    return yaml.safe_dump(mapping, default_flow_style=True, sort_keys=False, width=999).strip()
