"""Describe all that an outside program can depend on."""

import argparse
import inspect
import re
from importlib import import_module
from importlib.metadata import distribution
from pathlib import Path
from pkgutil import resolve_name
from types import ModuleType
from unittest.mock import MagicMock

from pydantic import BaseModel

from stowatt_cli.main import COMMANDS
from stowatt_gateway.app import build
from stowatt_gateway.asyncapi import describe_topics
from stowatt_gateway.limits import Limits
from stowatt_runtime.settings import Settings

DOCS = Path(__file__).parents[2] / "docs"
PUBLIC_MODULES = ("stowatt", "stowatt.strategies", "stowatt.drivers", "stowatt_client")
_ALSO_PUBLIC = ("stowatt_runtime.answers",)  # What the client returns.


def describe_surface(python_names=None):
    """`python_names` are looked up in place of those that are public now."""
    return {
        "openapi": build(MagicMock(), Limits.model_construct()).openapi(),
        "asyncapi": describe_topics(Settings.model_construct()),
        "commands": _commands(),
        "plugins": _plugins(),
        "settings": {kind.__name__: kind.model_json_schema() for kind in (Settings, Limits)},
        "python": describe_python(python_names or _public_names()),
    }


def _commands():
    described = {}
    for name in COMMANDS:
        parser = argparse.ArgumentParser()
        import_module(f"stowatt_cli.commands.{name.replace('-', '_')}").configure(parser)
        described |= describe_parser(f"stowatt {name}", parser)
    return described


def describe_parser(name, parser):
    """The arguments of a command and of each beneath it. A positional one is named by its place."""
    described = {name: {}}
    positional = [action for action in parser._actions if not action.option_strings]
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for word, inner in action.choices.items():
                described |= describe_parser(f"{name} {word}", inner)
        for spelling in action.option_strings or [f"argument {positional.index(action) + 1}"]:
            is_plain = isinstance(action.default, str | int | float) and action.dest != "help"
            described[name][spelling] = {
                "required": action.required,
                "takes_value": action.nargs != 0,
                "repeats": isinstance(action, argparse._AppendAction) or action.nargs in ("*", "+"),
                "choices": action.choices and list(map(str, action.choices)),
                "default": action.default if is_plain else None,
            }
    return described


def _plugins():
    """The options of each built-in one, which site files and feed settings hold."""
    return {
        f"{entry.group} {entry.name}": entry.load().model_json_schema()
        for entry in distribution("stowatt").entry_points
        if entry.group.startswith("stowatt.")
    }


def _public_names():
    names = set()
    for module in map(import_module, (*PUBLIC_MODULES, *_ALSO_PUBLIC)):
        own = [
            name
            for name, value in vars(module).items()
            if name[0] != "_" and getattr(value, "__module__", None) == module.__name__
        ]
        names |= {f"{module.__name__}.{name}" for name in getattr(module, "__all__", own)}
    for page in DOCS.rglob("*.md"):
        text = page.read_text()
        names |= set(re.findall(r"\bstowatt(?:_client)?(?:\.\w+)+", text))
        for module, imported in re.findall(r"^from (stowatt[\w.]*) import ([\w, ]+)", text, re.M):
            names |= {f"{module}.{name.split()[0]}" for name in imported.split(",")}
    return sorted(names)


def describe_python(names):
    """The parameters of each name that exists, or None if it takes none; and so for its members."""
    described = {}
    for name in names:
        try:
            described[name] = _parameters(value := resolve_name(name))
        except (ImportError, AttributeError, ValueError):
            owner, _, field = name.rpartition(".")
            if owner in described and field in _members(resolve_name(owner)):
                described[name] = None
            continue
        for member in _members(value):
            described[f"{name}.{member}"] = _parameters(getattr(value, member, None))
    return described


def _members(value):
    """Without what a class inherits from other projects."""
    if not isinstance(value, type):
        return []
    ours = [base for base in value.__mro__ if base.__module__.startswith(("stowatt", "tests"))]
    names = {name for base in ours for name in (*vars(base), *inspect.get_annotations(base))}
    return sorted(name for name in names if not name.startswith(("_", "model_")))


def _parameters(value):
    is_model = isinstance(value, type) and issubclass(value, BaseModel)
    if isinstance(value, ModuleType) or not callable(value):
        return None
    try:
        parameters = inspect.signature(value).parameters.values()
    except ValueError:  # An exception without an __init__ of its own.
        return None
    return [
        {"name": one.name, "kind": one.kind.name, "required": one.default is one.empty}
        for one in parameters
        if not (is_model and one.kind is one.VAR_KEYWORD)
    ]
