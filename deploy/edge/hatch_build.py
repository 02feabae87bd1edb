"""Build the edge agent's wheel from the repository's packages and its pyproject.toml."""

import re
import tomllib
from pathlib import Path

from hatchling.builders.hooks.plugin.interface import BuildHookInterface
from hatchling.metadata.plugin.interface import MetadataHookInterface

ROOT = Path(__file__).resolve().parents[2]


class Metadata(MetadataHookInterface):
    def update(self, metadata):
        whole = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
        requirements = {re.match(r"[\w.-]+", one)[0]: one for one in whole["dependencies"]}
        wanted = tuple(self.config["plugins"])
        plugins = {
            group: {name: target for name, target in entries.items() if target.startswith(wanted)}
            for group, entries in whole["entry-points"].items()
        }
        metadata |= {name: whole[name] for name in ("version", "requires-python", "scripts")}
        metadata["dependencies"] = [requirements[name] for name in self.config["dependencies"]]
        metadata["entry-points"] = {group: entries for group, entries in plugins.items() if entries}


class Build(BuildHookInterface):
    def initialize(self, version, build_data):
        for package in map(ROOT.joinpath, self.config["packages"]):
            build_data["force_include"][str(package)] = package.name
