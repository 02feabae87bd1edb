"""Follow a tenant's savings and alerts on Stowatt's topics, with kafka-python alone.

    python dashboard_consumer.py acme

It reads the topics from their start and prints a line whenever something changes, until Ctrl-C.
"""

import argparse
import json
from contextlib import closing, suppress
from datetime import datetime
from typing import Any

from kafka import KafkaConsumer

Record = dict[str, Any]


class Dashboard:
    """A record may come twice, or after a newer one, so each is checked against what stands."""

    def __init__(self) -> None:
        self._days: dict[str, dict[str, Record]] = {}
        self._alert_times: dict[tuple[str, str], datetime] = {}

    def take_ledger(self, entry: Record) -> str | None:
        """A day is published again as it fills or is restated. Its highest revision stands."""
        days = self._days.setdefault(entry["site"], {})
        if entry["day"] in days and entry["revision"] <= days[entry["day"]]["revision"]:
            return None
        days[entry["day"]], currency = entry, entry["currency"]
        total = sum(day["saving"] for day in days.values() if day["currency"] == currency)
        return (
            f"{entry['site']} {entry['day']}: cost {entry['total_cost']:.2f} {currency}, "
            f"saved {entry['saving']:z.2f}; saved on all days {total:z.2f}"
        )

    def take_alert(self, alert: Record) -> str | None:
        name, time = (alert["subject"], alert["code"]), datetime.fromisoformat(alert["time"])
        if time < self._alert_times.get(name, time):
            return None
        self._alert_times[name] = time
        return f"{alert['subject']} {alert['code']}: {alert['message']}"


def main() -> None:
    parser = argparse.ArgumentParser(description="Print a tenant's ledger entries and alerts.")
    parser.add_argument("tenant")
    parser.add_argument("--kafka", default="127.0.0.1:9092")
    parser.add_argument("--namespace", default="stowatt")
    args = parser.parse_args()

    dashboard = Dashboard()
    handlers = {
        f"{args.namespace}.ledger.v1": dashboard.take_ledger,
        f"{args.namespace}.alerts.v1": dashboard.take_alert,
    }
    # Without a group it reads every partition, and commits nothing.
    consumer = KafkaConsumer(
        *handlers,
        bootstrap_servers=args.kafka,
        auto_offset_reset="earliest",
        isolation_level="read_committed",
    )
    with closing(consumer), suppress(KeyboardInterrupt):
        for record in consumer:
            is_ours = (record.key or b"").startswith(f"{args.tenant}/".encode())
            if is_ours and (line := handlers[record.topic](json.loads(record.value))):
                print(line, flush=True)


if __name__ == "__main__":
    main()
