"""When a message is made, and when it is tried again."""

import random

from stowatt.base.timeline import DAY
from stowatt_runtime.store.outbox import Delivery, Queue

# These four count in the quiet time, `STOWATT_ALERT_QUIET_SECONDS`.
QUIET_FOR_EACH_FURTHER_ALERT = 0.2
LONGEST_QUIET = 3
LONGEST_GATHERING = 12
PACE = 12
"""Between messages, once a destination has had `BURST` of them in quick succession."""
BURST = 10

FIRST_RETRY_SECONDS = 5.0
LONGEST_RETRY_SECONDS = 300.0
LONGEST_RETRY_AFTER_SECONDS = 3600.0
PATIENCE_SECONDS = 3 * DAY
PATIENCE_WITH_REFUSAL_SECONDS = 900
"""A message that is refused for its content must not keep later ones back for days."""
ALERT_AFTER_SECONDS = 120


class SendError(Exception):
    """An attempt failed. Tenants read the cause, so it quotes no URL and no reply."""

    def __init__(
        self, cause: str, *, is_refusal: bool = False, is_gone: bool = False, not_before: float = 0
    ) -> None:
        super().__init__(cause)
        self.is_refusal, self.is_gone, self.not_before = is_refusal, is_gone, not_before


def ready_at(queue: Queue, quiet_seconds: float) -> float:
    """When the waiting alerts become a message.

    An outage shows at its sites over several control steps. So the more alerts have come, the
    longer it must be quiet before they are taken to be all.
    """
    quiet = min(1 + QUIET_FOR_EACH_FURTHER_ALERT * (queue.waiting - 1), LONGEST_QUIET)
    gathered = min(
        queue.last_queued + quiet * quiet_seconds,
        queue.first_queued + LONGEST_GATHERING * quiet_seconds,
    )
    return max(gathered, queue.paced_until - (BURST - 1) * PACE * quiet_seconds)


def paced_until(queue: Queue, now: float, quiet_seconds: float) -> float:
    """The queue's `paced_until` after a message is made now."""
    return max(queue.paced_until, now) + PACE * quiet_seconds


def retry_at(delivery: Delivery, error: SendError, now: float) -> float | None:
    """After an attempt that `delivery` does not count yet has failed. None gives it up."""
    patience = PATIENCE_WITH_REFUSAL_SECONDS if error.is_refusal else PATIENCE_SECONDS
    if delivery.is_test or error.is_gone or now - delivery.created.timestamp() >= patience:
        return None
    pause = min(FIRST_RETRY_SECONDS * 2 ** min(delivery.attempts, 30), LONGEST_RETRY_SECONDS)
    asked = min(error.not_before - now, LONGEST_RETRY_AFTER_SECONDS)
    return now + max(pause * random.uniform(0.8, 1), asked)
