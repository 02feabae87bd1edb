"""The AsyncAPI 3 description of the topics, generated from the event models."""

import inspect
from importlib.metadata import version
from typing import Any, Literal, NamedTuple

from pydantic import BaseModel, create_model
from pydantic.json_schema import GenerateJsonSchema, JsonSchemaValue, models_json_schema
from pydantic_core import core_schema

from stowatt_runtime.events import Event, MeterReadings, Reading, SiteEvent
from stowatt_runtime.kafka.topics import event_kinds, topic_name
from stowatt_runtime.settings import Settings

Audience = Literal["write", "read", "internal"]


class Use(NamedTuple):
    audience: Audience
    key: str


_SITE, _MARKET, _GROUP = "TENANT/SITE", "TENANT/MARKET", "TENANT/GROUP"

USES = {
    "device-reports": Use("write", _SITE),
    "meter-readings": Use("write", _SITE),
    "price-uploads": Use("write", _MARKET),
    "acknowledgements": Use("read", "TENANT/SUBJECT"),
    "alerts": Use("read", "TENANT/SUBJECT"),
    "audit": Use("read", "TENANT/audit"),
    "commands": Use("read", "TENANT/KIND/SCOPE[/SUBJECT]"),
    "dead-letters": Use("read", "TENANT/SERVICE"),
    "feed-status": Use("read", _MARKET),
    "feeds": Use("read", _MARKET),
    "forecasts": Use("read", _SITE),
    "group-events": Use("read", _GROUP),
    "group-loads": Use("read", _GROUP),
    "group-offers": Use("read", _GROUP),
    "group-plans": Use("read", _GROUP),
    "groups": Use("read", _GROUP),
    "ledger": Use("read", _SITE),
    "ledger-days": Use("read", _SITE),
    "load": Use("read", _SITE),
    "openadr-events": Use("read", "TENANT/PROGRAM"),
    "openadr-status": Use("read", "TENANT/PROGRAM"),
    "prices": Use("read", _MARKET),
    "schedules": Use("read", _SITE),
    "setpoints": Use("read", _SITE),
    "sites": Use("read", _SITE),
    "telemetry": Use("read", _SITE),
    "backfills": Use("internal", _SITE),
    "destinations": Use("internal", "TENANT/ID"),
    "checkpoints": Use("internal", "TENANT/SUBJECT"),
    "erasures": Use("internal", _SITE),
    "group-news": Use("internal", _GROUP),
    "keys": Use("internal", "TENANT/SHA256"),
    "openadr-programs": Use("internal", "TENANT/PROGRAM"),
    "replans": Use("internal", _SITE),
    "restatements": Use("internal", _SITE),
    "ticks": Use("internal", _SITE),
}
_UNLISTED = Use("internal", "TENANT/...")

_AUDIENCES = {
    "write": "Outside programs may write to it.",
    "read": "Outside programs may read it. Only Stowatt writes to it.",
    "internal": "Stowatt's own. Outside programs should neither read nor write it.",
}
_ACTIONS = {"write": "receive", "read": "send"}  # AsyncAPI speaks from Stowatt's side.

_LoneReading = create_model(
    "LoneReading",
    __base__=(SiteEvent, Reading),
    __doc__="One reading of one site's meter, with its fields beside `tenant` and `site`.",
)
_NUMBER, _NULL = {"type": "number"}, {"type": "null"}
_KINDS_OF_READING = [
    {
        "required": ["power_kw"],
        "properties": {
            "power_kw": _NUMBER,
            "import_kwh": _NULL,
            "export_kwh": _NULL,
            "energy_kwh": _NULL,
        },
    },
    {
        "required": ["energy_kwh", "minutes"],
        "properties": {"energy_kwh": _NUMBER, "minutes": {"type": "integer"}}
        | dict.fromkeys(("power_kw", "import_kwh", "export_kwh"), _NULL),
    },
    {
        "required": ["import_kwh"],
        "properties": {
            "import_kwh": _NUMBER,
            "power_kw": _NULL,
            "minutes": _NULL,
            "energy_kwh": _NULL,
        },
    },
]


class _Draft7(GenerateJsonSchema):
    """AsyncAPI's schemas follow draft 7, which spells a tuple in another way."""

    def tuple_schema(self, schema: core_schema.TupleSchema) -> JsonSchemaValue:
        written = super().tuple_schema(schema)
        if "prefixItems" in written:
            written["items"] = written.pop("prefixItems")
        return written


def describe_topics(settings: Settings) -> dict[str, Any]:
    kinds = event_kinds()
    forms: dict[type[Event], list[type[BaseModel]]] = {
        kind: [kind, _LoneReading] if kind is MeterReadings else [kind] for kind in kinds
    }
    payloads, schemas = models_json_schema(
        [(form, "validation") for kind in kinds for form in forms[kind]],
        ref_template="#/components/schemas/{model}",
        schema_generator=_Draft7,
    )
    for model in (Reading, _LoneReading):
        schemas["$defs"][model.__name__]["anyOf"] = _KINDS_OF_READING
    channels, operations = {}, {}
    for kind in kinds:
        use = USES.get(kind.topic, _UNLISTED)
        messages = {
            form.__name__: _message(form, payloads[form, "validation"], use) for form in forms[kind]
        }
        channels[kind.topic] = _channel(kind, topic_name(settings, kind), use, messages)
        if action := _ACTIONS.get(use.audience):
            channel = {"$ref": f"#/channels/{kind.topic}"}
            operations[f"{action}-{kind.topic}"] = {"action": action, "channel": channel}
    return {
        "asyncapi": "3.0.0",
        "info": {
            "title": "Stowatt",
            "version": version("stowatt"),
            "description": (
                "Stowatt's Kafka topics. Each channel's `x-audience` is `write`, `read` or "
                "`internal`. Delivery is at least once, and a reader must pass over fields that "
                "it does not know. Positive power is consumption."
            ),
        },
        "defaultContentType": "application/json",
        "channels": channels,
        "operations": operations,
        "components": {"schemas": schemas["$defs"]},
    }


def _channel(kind: type[Event], address: str, use: Use, messages: dict[str, Any]) -> dict[str, Any]:
    return {
        "address": address,
        "description": _AUDIENCES[use.audience],
        "tags": [{"name": use.audience}],
        "messages": messages,
        "x-audience": use.audience,
        "x-key": use.key,
        "x-retention": (
            f"{kind.retention} d" if isinstance(kind.retention, int) else kind.retention
        ),
    }


def _message(form: type, payload: JsonSchemaValue, use: Use) -> dict[str, Any]:
    trace = {"type": "string", "description": "W3C Trace Context. A producer may leave it out."}
    return {
        "name": form.__name__,
        "description": inspect.cleandoc(form.__doc__ or ""),
        "headers": {"type": "object", "properties": {"traceparent": trace}},
        "payload": payload,
        "bindings": {"kafka": {"key": {"type": "string", "description": use.key}}},
    }
