"""A meter's password goes to whatever reads the meter, and is shown to nobody."""

import re
from typing import Any

from stowatt.base.errors import InputError
from stowatt.site import Site

HIDDEN = "(hidden)"

_IN_JSON = re.compile(r'("password"\s*:\s*)"(?:[^"\\]|\\.?)*"?')
_RECIPIENT = ("name", "host", "port", "username", "tls", "ca_certificate")


def hide_password(site: Site) -> Site:
    return _with_password(site, HIDDEN) if _meter(site).get("password") else site


def keep_password(site: Site, stored: Site | None) -> Site:
    """A site that is sent back as it was shown keeps its password, but only for the same broker."""
    new, old = _meter(site), _meter(stored)
    if new.get("password") != HIDDEN:
        return site
    if not old.get("password") or any(new.get(name) != old.get(name) for name in _RECIPIENT):
        raise InputError(
            f"device.grid_meter.password of site {site.id}: give the password itself, "
            "since none is stored for this broker and user"
        )
    return _with_password(site, old["password"])


def hide_passwords_in(json_text: str) -> str:
    """The text may be malformed, or cut short."""
    return _IN_JSON.sub(rf'\1"{HIDDEN}"', json_text)


def _meter(site: Site | None) -> dict[str, Any]:
    meter = site.device.options.get("grid_meter") if site and site.device else None
    return meter if isinstance(meter, dict) else {}


def _with_password(site: Site, password: str) -> Site:
    assert site.device, "only a device has a meter"
    device = site.device.model_copy(update={"grid_meter": _meter(site) | {"password": password}})
    return site.model_copy(update={"device": device})
