"""The readers' options as command-line flags, such as `--column` or `--load-column`."""

import argparse
import shlex
from collections.abc import Mapping
from pathlib import Path
from typing import Literal, get_args, get_origin

from pydantic import ValidationError

from stowatt import InputError
from stowatt.base.plain_causes import plain_cause
from stowatt.readers import AmbiguityError, ReadOptions, load_options
from stowatt.readers.saved_options import overruled

# The market is the site's to name.
_OPTIONS = {name: field for name, field in ReadOptions.model_fields.items() if name != "market"}
# Left in place, a blank must match no name in the file.
_BLANKS = {"column": "COLUMN_NAME", "meter": "METER_NAME", "sheet": "SHEET_NAME"}


def add_file_options(parser: argparse.ArgumentParser, title: str, prefix: str = "") -> None:
    group = parser.add_argument_group(title)
    group.add_argument(
        f"--{prefix}options",
        metavar="FILE",
        type=Path,
        help="options that `stowatt read --save-options` saved; a flag overrules them",
    )
    for name, field in _OPTIONS.items():
        stated = get_args(field.annotation)[0]
        choices = get_args(stated) if get_origin(stated) is Literal else None
        group.add_argument(
            _flag(name, prefix),
            choices=choices,
            metavar=None if choices else name.upper(),
            help=f"as `stowatt read {_flag(name)}`" if prefix else field.description,
        )


def given_options(
    args: argparse.Namespace, prefix: str = "", **defaults: str | None
) -> ReadOptions:
    """The flags with this prefix; failing those, the saved options; failing those, `defaults`."""
    stem = prefix.replace("-", "_")
    try:
        flags = ReadOptions(**{name: getattr(args, stem + name, None) for name in _OPTIONS})
    except ValidationError as error:
        problem = error.errors()[0]
        cause = f"{_flag(str(problem['loc'][0]), prefix)}: {plain_cause(problem)}"
        raise InputError(cause) from error
    saved = load_options(path) if (path := getattr(args, f"{stem}options", None)) else ReadOptions()
    return overruled(overruled(ReadOptions.model_validate(defaults), saved), flags)


def refusal(args: argparse.Namespace, doubts: Mapping[str, AmbiguityError]) -> InputError:
    """All that files leave open, by their flags' prefix, and the command that would settle it."""
    causes, answers, blanks = [], {}, []
    for prefix, error in doubts.items():
        cause = error.causes_naming(lambda option: _flag(option, prefix))  # noqa: B023
        causes.append(str(InputError(cause, file=error.file, line=error.line)))
        for doubt in (error, *error.others):
            # Where the file gives no hint, a guess that ran would be a misreading.
            blank = _BLANKS.get(doubt.option, doubt.option.upper())
            answers[_flag(doubt.option, prefix)] = doubt.answer or blank
            blanks += [] if doubt.answer else [blank]
    words = _without(getattr(args, "argv", ()), answers)
    for flag, answer in answers.items():
        words += [f"{flag}={answer}"] if answer.startswith("-") else [flag, answer]
    fill = f"Fill in {', '.join(dict.fromkeys(blanks))} and run" if blanks else "For example"
    return InputError(f"{'. '.join(causes)}. {fill}: stowatt {shlex.join(words)}")


def _flag(option: str, prefix: str = "") -> str:
    return f"--{prefix}{option.replace('_', '-')}"


def _without(argv: tuple[str, ...], flags: Mapping[str, str]) -> list[str]:
    """A command line without these flags and their values."""
    pairs = zip(("", *argv), argv, strict=False)
    return [w for before, w in pairs if before not in flags and w.partition("=")[0] not in flags]
