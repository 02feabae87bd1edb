"""Do the next thing that is due for one destination."""

import logging
import time

from stowatt.base.errors import InputError
from stowatt.base.timeline import to_datetime
from stowatt_notifier import mail, timing, webhook
from stowatt_notifier.message import Message, compose, example_alert
from stowatt_notifier.timing import SendError
from stowatt_runtime.access.destinations import check_destination
from stowatt_runtime.events import Alert
from stowatt_runtime.events.destinations import DestinationRecord
from stowatt_runtime.observability import metrics
from stowatt_runtime.observability.outages import outlast_outages
from stowatt_runtime.runtime import Runtime
from stowatt_runtime.settings import Settings
from stowatt_runtime.store.destinations import read_destination
from stowatt_runtime.store.outbox import Delivery, Outbox

log = logging.getLogger(__name__)

# A series that first appears at 1 shows no increase, so each begins at 0.
_SUCCESSES, _FAILURES = (metrics.NOTIFICATIONS.labels(one) for one in ("delivered", "failed"))


async def take_turn(runtime: Runtime, key: str) -> None:
    """The destination stays due until a turn finds nothing to do, so a crash loses nothing."""
    outbox, quiet_seconds = Outbox(runtime.store), runtime.settings.alert_quiet_seconds
    queue, now = await outbox.read(key), time.time()
    if not (destination := await read_destination(runtime.store, key)):
        await _report(runtime, key, None)
        await outbox.drop(key)
    elif test := queue.test:
        alert = example_alert(destination.tenant, destination.id, test.created)
        if await _attempt(runtime, destination, test, [alert]):
            await outbox.set_disabled(key, False)
            if queue.message:  # The receiver is back, so this need not sit out its pause.
                await outbox.record(key, queue.message.model_copy(update={"next_attempt": None}))
    elif queue.is_disabled:
        await outbox.rest(key, queue, None)
    elif message := queue.message:
        if message.next_attempt and now < message.next_attempt.timestamp():
            await outbox.rest(key, queue, message.next_attempt.timestamp())
        elif alerts := await outbox.taken(key):  # Another worker may just have sent them.
            await _attempt(runtime, destination, message, alerts)
    elif not queue.waiting:
        await outbox.rest(key, queue, None)
    elif now < (ready_at := timing.ready_at(queue, quiet_seconds)):
        await outbox.rest(key, queue, ready_at)
    else:
        await outbox.take(key, now, timing.paced_until(queue, now, quiet_seconds))


async def _attempt(
    runtime: Runtime, destination: DestinationRecord, delivery: Delivery, alerts: list[Alert]
) -> bool:
    """Send once and record the outcome. Returns whether the message arrived."""
    message, error = compose(delivery, alerts), None
    try:
        await _send(runtime.settings, destination, delivery.id, message)
    except SendError as failure:
        error = failure
        detail = f" ({error.__cause__})" if error.__cause__ else ""
        log.warning("%s did not reach %s: %s%s", delivery.id, destination.key, error, detail)
    (_FAILURES if error else _SUCCESSES).inc()
    outcome = _after_attempt(delivery, error, time.time())
    outcome = outcome.model_copy(update={"summary": message.data.summary})
    # Otherwise the whole turn would be taken again, and the message sent twice.
    await outlast_outages(lambda: _record(runtime, destination, outcome, error))
    return error is None


async def _send(
    settings: Settings, destination: DestinationRecord, message_id: str, message: Message
) -> None:
    try:
        check_destination(destination, settings)  # The allow-list may have changed.
    except InputError as error:
        raise SendError(str(error)) from None
    if destination.webhook:
        await webhook.post(destination.webhook, message_id, message)
    elif destination.address:
        await mail.send(settings, destination.address, message_id, message)


def _after_attempt(delivery: Delivery, error: SendError | None, now: float) -> Delivery:
    retry_at = timing.retry_at(delivery, error, now) if error else None
    return delivery.model_copy(
        update={
            "state": "pending" if retry_at else "failed" if error else "delivered",
            "attempts": delivery.attempts + 1,
            "last_attempt": to_datetime(now),
            "next_attempt": to_datetime(retry_at) if retry_at else None,
            "error": str(error) if error else None,
        }
    )


async def _record(
    runtime: Runtime, destination: DestinationRecord, outcome: Delivery, error: SendError | None
) -> None:
    outbox, key = Outbox(runtime.store), destination.key
    if error and error.is_gone:
        await outbox.set_disabled(key, True)
    await outbox.record(key, outcome)
    if not error:
        await _report(runtime, key, None)
    elif error.is_gone or time.time() - outcome.created.timestamp() >= timing.ALERT_AFTER_SECONDS:
        name = destination.label or destination.id
        await _report(runtime, key, f"Alerts are not reaching {name}: {error}.")


async def _report(runtime: Runtime, key: str, trouble: str | None) -> None:
    tenant, _, destination_id = key.partition("/")
    now = to_datetime(await runtime.clock.now())
    await runtime.report([Alert.of(tenant, destination_id, "delivery-failed", trouble, now)])
