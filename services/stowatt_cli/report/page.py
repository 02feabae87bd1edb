"""One HTML page from sections of text, tables and charts."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from stowatt import InputError


@dataclass(frozen=True)
class Table:
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    is_prose: bool = False
    """Its cells are phrases, set from the left, and its header is not shown."""


@dataclass(frozen=True)
class Section:
    title: str
    text: str = ""
    table: Table | None = None
    charts: Sequence[Markup] = ()
    remarks: Sequence[str] = ()


@dataclass(frozen=True)
class Page:
    title: str
    summary: str
    headlines: Sequence[tuple[str, str]]
    """The few figures that matter most, each with its label."""
    sections: Sequence[Section]
    warnings: Sequence[str] = ()
    """Shown before any figure."""

    def write(self, path: Path) -> None:
        templates = Environment(
            loader=PackageLoader(__package__, "."), autoescape=True, undefined=StrictUndefined
        )
        try:
            path.write_text(templates.get_template("page.html").render(page=self), "utf-8")
        except OSError as error:
            raise InputError(f"cannot be written: {error.strerror}", file=path) from error


def percent(share: float | None) -> str:
    return "-" if share is None else f"{share:z,.1%}"
