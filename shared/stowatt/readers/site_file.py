"""Read a site from YAML or JSON."""

from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path

from pydantic import ValidationError

from stowatt.base.errors import InputError, describe
from stowatt.readers.family_file import inline_families
from stowatt.readers.limits import MAX_SITE_BYTES, read_bytes
from stowatt.readers.settings_text import Document
from stowatt.readers.text import decode
from stowatt.site import Site
from stowatt.site.unsized import with_stand_in_size
from stowatt.strategies import strategy_for
from stowatt.tariffs import inline_files


def load_site(path: str | PathLike[str], *, for_sizing: bool = False) -> Site:
    """Read and check a site file, its strategy's options included.

    With `for_sizing`, the battery section need not state a capacity or a power.
    """
    data = read_bytes(path, MAX_SITE_BYTES)
    try:
        document = Document(decode(data))
        fields = document.value
        if not isinstance(fields, dict):
            raise InputError("is not a site file: it should set id, timezone and tariff")
        if "tariff" in fields:
            with _at(document, "tariff", "urdb"):
                fields["tariff"] = inline_files(fields["tariff"], Path(path).parent)
        if "device" in fields:
            with _at(document, "device"):
                fields["device"] = inline_families(fields["device"], Path(path).parent)
        if for_sizing:
            fields |= with_stand_in_size(fields)
        site = _validated(document)
        with _at(document, "strategy"):
            strategy_for(site)
    except InputError as error:
        raise type(error)(error.cause, file=path, line=error.line) from error
    return site


@contextmanager
def _at(document: Document, *place: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(error.cause, line=document.line_of(place)) from error


def _validated(document: Document) -> Site:
    try:
        return Site.model_validate(document.value)
    except ValidationError as error:
        problems = error.errors()
        numbers = {p["loc"] for p in problems if p["type"] == "string_type"}
        if not (numbers := numbers & document.spellings.keys()):
            # A misspelt key is also reported as a missing one, but only the former has a line.
            first = min(problems, key=lambda problem: problem["type"] == "missing")
            raise InputError(describe(error), line=document.line_of(first["loc"])) from error
    for place in numbers:
        document.keep_as_written(place)
    return _validated(document)
