"""A meter's password goes to whatever reads the meter, and is shown to nobody."""

import re
from typing import Any

from stowatt.base.errors import InputError
from stowatt.drivers import METER_OPTIONS
from stowatt.site import Site

HIDDEN = "(hidden)"

_IN_JSON = re.compile(r'("(?:password|\w*secret)"\s*:\s*)"(?:[^"\\]|\\.?)*"?')
_RECIPIENT = ("name", "host", "port", "username", "tls", "ca_certificate")


def hide_password(site: Site) -> Site:
    for option in METER_OPTIONS:
        if _meter(site, option).get("password"):
            site = _with_password(site, option, HIDDEN)
    return site


def keep_password(site: Site, stored: Site | None) -> Site:
    """A site that is sent back as it was shown keeps its password, but only for the same broker."""
    for option in METER_OPTIONS:
        new, old = _meter(site, option), _meter(stored, option)
        if new.get("password") != HIDDEN:
            continue
        if not old.get("password") or any(new.get(name) != old.get(name) for name in _RECIPIENT):
            raise InputError(
                f"device.{option}.password of site {site.id}: give the password itself, "
                "since none is stored for this broker and user"
            )
        site = _with_password(site, option, old["password"])
    return site


def hide_passwords_in(json_text: str) -> str:
    """The text may be malformed, or cut short."""
    return _IN_JSON.sub(rf'\1"{HIDDEN}"', json_text)


def _meter(site: Site | None, option: str) -> dict[str, Any]:
    meter = site.device.options.get(option) if site and site.device else None
    return meter if isinstance(meter, dict) else {}


def _with_password(site: Site, option: str, password: str) -> Site:
    assert site.device, "only a device has a meter"
    device = site.device.model_copy(update={option: _meter(site, option) | {"password": password}})
    return site.model_copy(update={"device": device})
