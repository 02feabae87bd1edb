"""Tell a file's format from its content, never from its name."""

from dataclasses import replace
from typing import TYPE_CHECKING

from stowatt.base.errors import InputError
from stowatt.base.series import PriceSeries
from stowatt.readers.archives import data_file, gunzip, unzip
from stowatt.readers.context import Context
from stowatt.readers.coverage import check_coverage
from stowatt.readers.doubts import read_or_list_doubts
from stowatt.readers.edifact import is_edifact
from stowatt.readers.entsoe import read_entsoe, refusal
from stowatt.readers.green_button import read_green_button
from stowatt.readers.limits import check_size
from stowatt.readers.mscons import read_mscons
from stowatt.readers.options import AmbiguityError, ReadOptions
from stowatt.readers.own_csv import read_own_csv
from stowatt.readers.price_json import read_json
from stowatt.readers.reading import Kind, Reading
from stowatt.readers.text import decode, likely_encoding, listed, quoted
from stowatt.readers.xml_tree import parse_xml
from stowatt.tariffs.price_levels import doubt_prices

if TYPE_CHECKING:
    from stowatt.readers.table.sheet import Sheet

_ZIP, _GZIP, _XLS = (b"PK\x03\x04", b"PK\x05\x06"), b"\x1f\x8b", b"\xd0\xcf\x11\xe0"
_NAMING_OPTIONS = ("column", "meter", "time_column", "import_column", "export_column")
_TABLE_OPTIONS = (
    "header_row",
    "time_column",
    "time_format",
    "period_column",
    "meter_column",
    "status_column",
    "missing",
    "blanks",
    "day",
)
Sheets = dict[object, "Sheet"]


def recognise(
    data: bytes, options: ReadOptions, kind: Kind | None, *, expects_generation: bool = False
) -> Reading:
    sheets: Sheets = {}

    def read(options: ReadOptions) -> Reading:
        context = Context(options, kind, expects_generation=expects_generation)
        reading = _read(context, data, sheets)
        check_coverage(context, reading.series)
        if isinstance(reading.series, PriceSeries) and (doubt := doubt_prices(reading.series)):
            context.note(doubt)
        if options.column and reading.column is None:
            context.note(f"it holds one series, so {quoted(options.column)} selects nothing")
        idle = [name for name in _TABLE_OPTIONS if getattr(options, name) is not None]
        if idle and not reading.format.endswith(("CSV", "workbook")):
            context.note(f"it is no table, so the option(s) {listed(idle)} had no effect")
        if context.meter:
            context.note(f"it names no meters, so {quoted(context.meter)} selects nothing")
        return replace(reading, notes=tuple(context.notes))

    return read_or_list_doubts(read, options)


def _read(context: Context, data: bytes, sheets: Sheets, *, unpacked: bool = False) -> Reading:
    files = unzip(data) if data.startswith(_ZIP) else {}
    if "[Content_Types].xml" in files or "mimetype" in files or data.startswith(_XLS):
        return _read_cells(context, files or data, sheets)
    if data.startswith((*_ZIP, _GZIP)):
        if unpacked:
            raise InputError("is an archive inside an archive; unpack it first")
        content = gunzip(data) if data.startswith(_GZIP) else data_file(context, files)
        check_size(len(content))
        return _read(context, content, sheets, unpacked=True)
    text = decode(data, context.options.encoding)
    opening = text[:10_000].lstrip()
    if opening.startswith("<"):
        return _read_xml(context, text)
    if opening.startswith("{") or (opening[:1] == "[" and opening[1:].lstrip()[:1] in '{["]'):
        return read_json(context, text)
    if is_edifact(opening):
        return read_mscons(context, text)
    try:
        return read_own_csv(context, text) or _read_cells(context, text, sheets)
    except AmbiguityError as error:
        if error.option not in _NAMING_OPTIONS or context.options.encoding:
            raise
        if not (encoding := likely_encoding(data)):
            raise
        doubt = "its names are in a code page that it does not state"
        raise AmbiguityError(doubt, "encoding", f"perhaps {encoding}", answer=encoding) from None


def _read_xml(context: Context, text: str) -> Reading:
    if "<html" in text[:1000].lower():
        raise InputError("is a web page, not a data file; the download may have failed")
    root = parse_xml(text)
    if root.tag == "Acknowledgement_MarketDocument":
        raise refusal(root)
    if root.tag.endswith("_MarketDocument"):
        return read_entsoe(context, root)
    if root.tag in ("feed", "entry"):
        return read_green_button(context, root)
    raise InputError(f"is XML with the root {quoted(root.tag)}: neither ENTSO-E nor Green Button")


def _read_cells(
    context: Context, source: str | bytes | dict[str, bytes], sheets: Sheets
) -> Reading:
    """`sheets` keeps what is loaded, since a file that leaves several things open is read again."""
    # These bring polars, which a service that reads only XML and JSON never needs.
    from stowatt.readers.nem12 import is_nem12, read_nem12
    from stowatt.readers.table.read import read_table
    from stowatt.readers.table.sheet import from_text
    from stowatt.readers.table.workbook import from_workbook

    options = context.options
    if (key := (options.encoding, options.delimiter, options.sheet)) not in sheets:
        sheets.clear()
        sheets[key] = (
            from_text(source, options.delimiter)
            if isinstance(source, str)
            else from_workbook(context, source)
        )
    sheet = sheets[key]
    return read_nem12(context, sheet) if is_nem12(sheet) else read_table(context, sheet)
