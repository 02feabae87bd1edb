"""Send a message as plain-text e-mail, through the deployment's SMTP server."""

import asyncio
import textwrap
from email.message import EmailMessage
from email.utils import format_datetime

import aiosmtplib

from stowatt.base.timeline import to_text
from stowatt_notifier.message import AlertGroup, Message
from stowatt_notifier.timing import SendError
from stowatt_runtime.settings import Settings

REPLY_SECONDS = 60.0


async def send(settings: Settings, address: str, message_id: str, message: Message) -> None:
    sender, password = settings.smtp_from or "", settings.smtp_password
    try:
        async with asyncio.timeout(REPLY_SECONDS):
            await aiosmtplib.send(
                write(sender, address, message_id, message),
                sender=sender,
                recipients=[address],
                hostname=settings.smtp_host,
                port=settings.smtp_port,
                local_hostname=sender.partition("@")[2],
                username=settings.smtp_username,
                password=password.get_secret_value() if password else None,
                use_tls=settings.smtp_security == "tls",
                start_tls=settings.smtp_security == "starttls",
                timeout=None,
            )
    except TimeoutError:
        raise SendError(f"the mail server did not answer within {REPLY_SECONDS:g} s") from None
    except (aiosmtplib.SMTPException, OSError) as error:
        raise _explained(error) from error


def write(sender: str, address: str, message_id: str, message: Message) -> EmailMessage:
    """The headers hold only addresses and names, which have been checked, and no free text."""
    data, mail = message.data, EmailMessage()
    mail["From"], mail["To"] = sender, address
    mail["Subject"] = f"[Stowatt {data.tenant}] {data.summary}"
    mail["Date"] = format_datetime(message.timestamp)
    mail["Message-ID"] = f"<{message_id}@{sender.partition('@')[2]}>"
    mail["Auto-Submitted"] = "auto-generated"  # Spares the sender out-of-office replies.
    mail.set_content("\n".join(map(_paragraph, data.groups)))
    return mail


def _paragraph(group: AlertGroup) -> str:
    """An alert's text is indented and on one line, so it cannot pass for another alert."""
    text = "".join(letter if letter.isprintable() else " " for letter in group.message)
    lines = [group.headline, f"  {to_text(group.time.timestamp())}, {group.subject}: {text}"]
    if group.count > 1:
        unnamed = group.count - len(group.subjects)
        names = ", ".join(group.subjects) + (f" and {unnamed:,} more" if unnamed else "")
        lines += textwrap.wrap(
            names, 76, initial_indent="  ", subsequent_indent="  ", break_on_hyphens=False
        )
    return "\n".join(lines) + "\n"


def _explained(error: Exception) -> SendError:
    """The server is the deployment's, so its name and its words are for the log alone."""
    if isinstance(error, aiosmtplib.SMTPRecipientsRefused):
        error = error.recipients[0]
    if not isinstance(error, aiosmtplib.SMTPResponseException):
        return SendError("cannot reach the mail server, or cannot secure the connection to it")
    refused = {
        aiosmtplib.SMTPAuthenticationError: "the login",
        aiosmtplib.SMTPSenderRefused: "the sender",
        aiosmtplib.SMTPRecipientRefused: "the address",
    }.get(type(error), "the message")
    return SendError(
        f"the mail server refused {refused} with SMTP {error.code}",
        is_refusal=isinstance(error, aiosmtplib.SMTPDataError) and error.code >= 500,
    )
