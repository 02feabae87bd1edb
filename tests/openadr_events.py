"""Small synthetic OpenADR events."""

from stowatt.base.timeline import HOUR, to_text
from tests.builders import MONDAY, at

NOON = at(MONDAY) + 12 * HOUR


def make_event(name, payload_type, values, hour=0, duration="PT1H", **fields):
    """An interval for each value, from so many hours after noon. Their ids count from 10."""
    intervals = [
        {"id": 10 + index, "payloads": [{"type": payload_type, "values": [value]}]}
        for index, value in enumerate(values)
    ]
    period = {"start": to_text(NOON + hour * HOUR), "duration": duration}
    return {"id": name, "programID": "1", "intervalPeriod": period, "intervals": intervals} | fields


def asking_for(*payload_types, **fields):
    return {"reportDescriptors": [{"payloadType": name, **fields} for name in payload_types]}


def reported(report):
    """The first value of each interval, by its id."""
    [resource] = report["resources"]
    return {one["id"]: one["payloads"][0]["values"][0] for one in resource["intervals"]}
