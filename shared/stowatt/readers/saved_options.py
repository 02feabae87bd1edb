"""The readers' options as a small YAML or JSON file, to use again on the next download."""

import json
from os import PathLike
from pathlib import Path

import yaml
from pydantic import ValidationError

from stowatt.base.errors import InputError, describe
from stowatt.readers.limits import MAX_SITE_BYTES, read_bytes
from stowatt.readers.options import ReadOptions
from stowatt.readers.settings_text import Document
from stowatt.readers.text import decode


def load_options(path: str | PathLike[str]) -> ReadOptions:
    """The options in a file that `save_options` or `stowatt read --save-options` wrote."""
    return parse_options(read_bytes(path, MAX_SITE_BYTES), str(path))


def parse_options(data: bytes, name: str) -> ReadOptions:
    try:
        document = Document(decode(data))
        if not isinstance(document.value, dict):
            raise InputError("should hold a line for each option, such as `timezone: Europe/Rome`")
        # `meter: 007` is a name.
        for place in list(document.spellings):
            document.keep_as_written(place)
        fields = {key.replace("-", "_"): value for key, value in document.value.items()}
        return ReadOptions.model_validate(fields)
    except ValidationError as error:
        line = document.line_of(error.errors()[0]["loc"])
        raise InputError(describe(error), file=name, line=line) from None
    except InputError as error:
        raise type(error)(error.cause, file=name, line=error.line) from None


def save_options(options: ReadOptions, path: str | PathLike[str]) -> None:
    """Write the options that are set: as JSON if the name ends in .json, and otherwise as YAML."""
    fields = options.model_dump(mode="json", exclude_none=True)
    if Path(path).suffix.lower() == ".json":
        text = json.dumps(fields, ensure_ascii=False, indent=2) + "\n"
    else:
        text = yaml.safe_dump(fields, allow_unicode=True, sort_keys=False, width=10_000)
    try:
        Path(path).write_text(text, encoding="utf-8")
    except OSError as error:
        raise InputError(f"cannot be written: {error.strerror}", file=path) from error


def overruled(options: ReadOptions, by: ReadOptions) -> ReadOptions:
    """`options`, but for those that `by` sets."""
    given = by.model_dump(include=set(ReadOptions.model_fields), exclude_none=True)
    return options.model_copy(update=given)
