"""Find the rate in a URDB document, and read its fields under any of their spellings."""

import json
from typing import Annotated, Any

from pydantic import (
    AliasChoices,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    model_validator,
)

from stowatt.base.errors import InputError, describe


def decode(content: bytes) -> Any:
    """Parse JSON in any Unicode encoding or a Windows code page, even if it was encoded twice."""
    try:
        try:
            document = json.loads(content)
        except UnicodeDecodeError:
            document = json.loads(content.decode("cp1252", errors="replace"))
        return json.loads(document) if isinstance(document, str) else document
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"is not valid JSON: {error}") from error


def choose_record(document: Any, label: Any = None) -> dict[str, Any]:
    """The one rate of an API reply, a list or a bare record, or else the one with `label`."""
    if isinstance(document, dict):
        if error := document.get("error") or document.get("errors"):
            parts = error.values() if isinstance(error, dict) else [error]
            raise InputError(
                f"holds no tariff but an error from OpenEI: {': '.join(map(str, parts))}"
            )
        document = document.get("items", document)
    records = document if isinstance(document, list) else [document]
    if not records or not all(isinstance(record, dict) for record in records):
        raise InputError("holds no tariff: a URDB record, or a list of them in items, is expected")
    matching = [record for record in records if label in (None, _label(record))]
    if len(matching) == 1:
        return dict(matching[0])
    listed = "; ".join(
        f"{_label(record)} ({record.get('name') or record.get('rateName')})"
        for record in records[:10]
    )
    cause = f"{len(matching)} tariffs" if matching else f"no tariff labelled {label}"
    raise InputError(
        f"holds {cause}; set urdb_label to one of: {listed}{'; …' * (len(records) > 10)}"
    )


def _label(record: dict[str, Any]) -> Any:
    bulk_id = record.get("_id")
    return record.get("label") or (bulk_id.get("$oid") if isinstance(bulk_id, dict) else bulk_id)


def _is_blank(value: Any) -> bool:
    return value is None or (isinstance(value, str | list) and not value)


class _Fields(BaseModel):
    """The API writes names in lower case and the bulk download in camel case."""

    model_config = ConfigDict(allow_inf_nan=False, coerce_numbers_to_str=True)

    @model_validator(mode="before")
    @classmethod
    def _tidy(cls, fields: Any) -> Any:
        if not isinstance(fields, dict):
            return fields
        return {str(key).lower(): value for key, value in fields.items() if not _is_blank(value)}


class Tier(_Fields):
    rate: float | None = None
    adj: float | None = None
    max: Annotated[float, Field(ge=0)] | None = None
    unit: str | None = None
    sell: float | None = None

    @property
    def price(self) -> float:
        return round((self.rate or 0.0) + (self.adj or 0.0), 12)


def _unwrap_tiers(period: Any) -> Any:
    """The bulk download wraps each period's tiers, as in `{"energyRateTiers": [...]}`."""
    if isinstance(period, dict):
        return next((v for k, v in period.items() if str(k).lower().endswith("tiers")), [period])
    return period


def _also(*names: str, default: Any = None) -> Any:
    return Field(default=default, validation_alias=AliasChoices(*names))


Structure = list[Annotated[list[Tier], Field(max_length=20), BeforeValidator(_unwrap_tiers)]]
Index = Annotated[int, Field(ge=0)]
Twelve = Field(min_length=12, max_length=12)
Schedule = Annotated[list[Annotated[list[Index], Field(min_length=24, max_length=24)]], Twelve]
Monthly = Annotated[list[Annotated[float, BeforeValidator(lambda value: value or 0)]], Twelve]


class Record(_Fields):
    """The fields that bear on a bill, under the names of version 8 of the API."""

    name: str | None = _also("name", "ratename")
    utility: str | None = _also("utility", "utilityname")
    uri: str | None = None
    dgrules: str = ""

    energyratestructure: Structure = _also("energyratestructure", "energyratestrux", default=[])
    energyweekdayschedule: Schedule | None = _also("energyweekdayschedule", "energyweekdaysched")
    energyweekendschedule: Schedule | None = _also("energyweekendschedule", "energyweekendsched")
    fueladjustmentsmonthly: Monthly | None = None

    flatdemandstructure: Structure = _also("flatdemandstructure", "flatdemandstrux", default=[])
    flatdemandmonths: Annotated[list[Index], Twelve] | None = None
    flatdemandunit: str = _also("flatdemandunit", "flatdemandunits", default="kW")
    demandratestructure: Structure = _also("demandratestructure", "demandratestrux", default=[])
    demandweekdayschedule: Schedule | None = _also("demandweekdayschedule", "demandweekdaysched")
    demandweekendschedule: Schedule | None = _also("demandweekendschedule", "demandweekendsched")
    demandrateunit: str = _also("demandrateunit", "demandrateunits", default="kW")

    demandratchetpercentage: Monthly | None = None
    lookbackpercent: float = 0.0
    lookbackrange: Annotated[int, Field(ge=0, le=60)] = 0
    lookbackmonths: Annotated[list[bool], Twelve] | None = None

    fixedchargefirstmeter: float = 0.0
    fixedchargeunits: str = "$/month"
    fixedmonthlycharge: float = 0.0
    mincharge: float = 0.0
    minchargeunits: str = "$/month"
    minmonthlycharge: float = 0.0
    annualmincharge: float = 0.0

    demandwindow: float = 0.0
    demandreactivepowercharge: float = _also(
        "demandreactivepowercharge", "demandreactpwrcharge", default=0.0
    )
    coincidentratestructure: Structure = _also(
        "coincidentratestructure", "coincidentratestrux", default=[]
    )
    energyattrs: Any = _also("energyattrs", "energykeyvals")
    demandattrs: Any = _also("demandattrs", "demandkeyvals")
    fixedattrs: Any = _also("fixedattrs", "fixedkeyvals")


def read_record(fields: dict[str, Any]) -> Record:
    try:
        return Record.model_validate(fields)
    except ValidationError as error:
        raise InputError(describe(error)) from error
