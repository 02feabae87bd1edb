"""YAML or JSON as plain values, with the line that each came from.

Scalars follow YAML 1.2, which has none of the older version's traps: `NO` and `17:00` are text,
`1e3` is a number, `010` is ten, and a date is left for the model to parse.
"""

import re
from collections.abc import Sequence
from typing import Any

import yaml

from stowatt.base.errors import InputError
from stowatt.readers.limits import check_count
from stowatt.readers.text import quoted

Place = tuple[str | int, ...]

_MOST_VALUES = 200_000
_CONSTANTS = {"": None, "~": None, "null": None, "true": True, "false": False}
# Digits may be grouped as in 10_000. 1_5 is more likely a slip, and stays text.
_INTEGER = re.compile(r"[-+]?(?:[0-9]{1,31}|[0-9][0-9_]{0,26}_[0-9]{3})")
_DECIMAL = re.compile(
    r"[-+]?(?:(?:[0-9]+|[0-9][0-9_]*_[0-9]{3})(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
)
_MERGE = "<<"
# By a part of what the parser says.
_SYNTAX_FAULTS = {
    "'\\t'": "it has a tab where YAML needs spaces",
    "escape": "a backslash between double quotes has a meaning; use single quotes",
    "quoted scalar": "a quotation mark is not closed",
    "flow": "a bracket is not closed, or a comma is missing",
    "mapping values": "this line is indented too far, or its value has a colon and needs quotes",
    "simple key": "a name needs a colon and a space after it",
    "single document": "it holds several documents, set apart by ---",
    "alias": "a value that begins with * needs quotes, unless it repeats one marked with &",
    "block ": "this line is not indented like the others of its section",
}


class Document:
    def __init__(self, text: str) -> None:
        self._lines: dict[Place, int] = {}
        self.spellings: dict[Place, str] = {}
        """How each number and truth value was written."""
        self._count = 0
        text = text.replace("\xa0", " ")
        if text.lstrip().startswith("{"):
            text = text.replace("\t", " ")
        try:
            root = yaml.compose(text, Loader=yaml.BaseLoader)
            self.value: Any = self._convert(root, ()) if root else None
        except yaml.MarkedYAMLError as error:
            raise _syntax_error(error) from error
        except yaml.YAMLError as error:
            raise InputError("is not valid YAML or JSON: it holds a control character") from error
        except RecursionError as error:
            raise InputError("is nested too deeply, or refers to itself") from error

    def line_of(self, place: Sequence[str | int]) -> int | None:
        """The line of a value, or else of the nearest section that should hold it."""
        within = (tuple(place[:depth]) for depth in range(len(place), 0, -1))
        return next(filter(None, map(self._lines.get, within)), None)

    def keep_as_written(self, place: Place) -> None:
        """Turn a number back into its text, for a field such as `id: 007`."""
        section = self.value
        for key in place[:-1]:
            section = section[key]
        section[place[-1]] = self.spellings.pop(place)

    def _convert(self, node: yaml.Node, place: Place) -> Any:
        # A few nested aliases can stand for billions of values.
        self._count += 1
        check_count(self._count, _MOST_VALUES, "values")
        self._lines.setdefault(place, node.start_mark.line + 1)
        if not re.fullmatch(r"tag:yaml.org,2002:(?:str|int|float|bool|null|seq|map)", node.tag):
            raise InputError(f"the tag {quoted(node.tag)} is not allowed", line=self.line_of(place))
        if isinstance(node, yaml.SequenceNode):
            return [self._convert(item, (*place, index)) for index, item in enumerate(node.value)]
        if isinstance(node, yaml.ScalarNode):
            return _joined(node.value) if node.style else self._scalar(node.value, place)
        return self._mapping(node, place)

    def _mapping(self, node: yaml.Node, place: Place) -> dict[str, Any]:
        fields: dict[str, Any] = {}
        for key, value in node.value:
            line = key.start_mark.line + 1
            if not isinstance(key, yaml.ScalarNode):
                raise InputError("a key must be a plain name", line=line)
            if key.value in fields:
                first = self._lines[*place, key.value]
                cause = f"{quoted(key.value)} is given twice; it is also on line {first}"
                raise InputError(cause, line=line)
            self._lines[*place, key.value] = line
            fields[key.value] = self._convert(value, (*place, key.value))
        merged = fields.pop(_MERGE, [])
        for section in merged if isinstance(merged, list) else [merged]:
            if not isinstance(section, dict):
                raise InputError("`<<` merges sections only", line=self._lines[*place, _MERGE])
            fields = section | fields
        return fields

    def _scalar(self, text: str, place: Place) -> object:
        value: object = text
        if text.lower() in _CONSTANTS:
            value = _CONSTANTS[text.lower()]
        elif _INTEGER.fullmatch(text):
            value = int(text.replace("_", ""))
        elif _DECIMAL.fullmatch(text):
            value = float(text.replace("_", ""))
        if isinstance(value, int | float) and _MERGE not in place:
            self.spellings[place] = text
        return value


def _joined(text: str) -> str:
    """JSON writes a rare character as two escapes, which YAML's parser leaves apart."""
    return text.encode("utf-16", "surrogatepass").decode("utf-16", "replace")


def _syntax_error(error: yaml.MarkedYAMLError) -> InputError:
    said = f"{error.context} {error.problem}"
    causes = (cause for part, cause in _SYNTAX_FAULTS.items() if part in said)
    cause = next(causes, "a value here begins with a sign, and needs quotes")
    # What was left open is found only further down, so the place where it began says more.
    opened = any(part in said for part in ("quoted scalar", "simple key"))
    mark = error.context_mark if opened else error.problem_mark
    line = mark.line + 1 if mark else None
    return InputError(f"is not valid YAML or JSON: {cause}", line=line)
