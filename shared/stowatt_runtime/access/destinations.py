"""Where alerts may be sent. The gateway checks a new destination, and the notifier each message."""

import httpx

from stowatt.base.errors import InputError
from stowatt_runtime.access.allow_list import check_address
from stowatt_runtime.events.destinations import DestinationRecord
from stowatt_runtime.feeds import check_allowed
from stowatt_runtime.settings import Settings


def check_webhook_url(text: str) -> str:
    try:
        url = httpx.URL(text)
        is_plain = (
            url.scheme in ("http", "https") and url.host and url.port != 0 and not url.userinfo
        )
    except (httpx.InvalidURL, ValueError):  # The message may quote a token in the URL.
        is_plain = False
    if not is_plain:
        raise ValueError("must be an http or https URL without a user or a password")
    return text


def check_destination(destination: DestinationRecord, settings: Settings) -> None:
    """Raise `InputError` unless this deployment may send there."""
    tenant = destination.tenant
    if webhook := destination.webhook:
        check_allowed(webhook.url, settings.allowed_webhooks, "STOWATT_ALLOWED_WEBHOOKS", tenant)
    if destination.address:
        if not settings.smtp_host:
            raise InputError("this deployment sends no e-mail, since STOWATT_SMTP_HOST is not set")
        domain, setting = destination.address.partition("@")[2], "STOWATT_ALLOWED_RECIPIENTS"
        try:
            check_address(domain, settings.smtp_port, settings.allowed_recipients, setting, tenant)
        except InputError:  # A port would only puzzle whoever reads this.
            raise InputError(
                f"{domain} is not on this deployment's allow-list, {setting}"
            ) from None
