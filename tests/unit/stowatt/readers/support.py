"""Small synthetic files, and a short way to say what should be read from them."""

import io
import zipfile
from datetime import UTC, datetime, timedelta
from xml.sax.saxutils import escape
from zoneinfo import ZoneInfo

import pytest

from stowatt.base.timeline import to_text
from stowatt.readers import AmbiguityError, ReadOptions, parse_file

BERLIN = "Europe/Berlin"


def read(content, **options):
    data = content.encode() if isinstance(content, str) else content
    return parse_file(data, "file", ReadOptions(**options))


def rows(reading):
    """Each interval as (start, minutes, value)."""
    series = reading.series
    columns = zip(series.starts, series.minutes.tolist(), series.values.tolist(), strict=True)
    return [(to_text(start)[:16], minutes, round(value, 9)) for start, minutes, value in columns]


def values(reading):
    return [value for *_, value in rows(reading)]


def doubt(content, **options):
    """The option that the reader asks for."""
    with pytest.raises(AmbiguityError) as caught:
        read(content, **options)
    return caught.value.option


def instants(first, count, minutes=15, zone="UTC"):
    start = datetime.fromisoformat(first).replace(tzinfo=UTC)
    times = (start + timedelta(minutes=minutes * index) for index in range(count))
    return [time.astimezone(ZoneInfo(zone)) for time in times]


def expected(first, numbers, minutes=15):
    times = instants(first, len(numbers), minutes)
    pairs = zip(times, numbers, strict=True)
    return [(f"{time:%Y-%m-%dT%H:%M}", minutes, round(number, 9)) for time, number in pairs]


def wavy(count):
    return [1 + index * 7 % 11 / 4 for index in range(count)]


def zipped(files):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return packed.getvalue()


def workbook(**sheets):
    """An .xlsx of text, numbers, datetimes and timedeltas. A sheet may also be its raw XML."""
    main = "http://schemas.openxmlformats.org/spreadsheetml/2006/main"
    links = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
    parts, listing, relations = {"[Content_Types].xml": "<Types/>"}, "", ""
    for number, (name, grid) in enumerate(sheets.items(), start=1):
        data = grid if isinstance(grid, str) else _sheet_data(grid)
        parts[f"xl/worksheets/sheet{number}.xml"] = (
            f'<worksheet xmlns="{main}"><sheetData>{data}</sheetData></worksheet>'
        )
        listing += f'<sheet name="{name}" sheetId="{number}" r:id="r{number}"/>'
        relations += (
            f'<Relationship Id="r{number}" Type="{links}/worksheet" '
            f'Target="worksheets/sheet{number}.xml"/>'
        )
    parts["_rels/.rels"] = (
        f'<Relationships><Relationship Id="r" Type="{links}/officeDocument" '
        'Target="xl/workbook.xml"/></Relationships>'
    )
    parts["xl/_rels/workbook.xml.rels"] = f"<Relationships>{relations}</Relationships>"
    parts["xl/workbook.xml"] = (
        f'<workbook xmlns="{main}" xmlns:r="{links}"><sheets>{listing}</sheets></workbook>'
    )
    parts["xl/styles.xml"] = (
        f'<styleSheet xmlns="{main}"><cellXfs><xf numFmtId="0"/><xf numFmtId="22"/>'
        '<xf numFmtId="20"/></cellXfs></styleSheet>'
    )
    return zipped(parts)


def _sheet_data(grid):
    return "".join(
        f'<row r="{number}">'
        + "".join(_cell(f"{chr(65 + at)}{number}", cell) for at, cell in enumerate(row))
        + "</row>"
        for number, row in enumerate(grid, start=1)
    )


def _cell(place, cell):
    day = timedelta(days=1)
    if isinstance(cell, str):
        return f'<c r="{place}" t="inlineStr"><is><t>{escape(cell)}</t></is></c>'
    if isinstance(cell, datetime):
        serial = (cell.replace(tzinfo=UTC) - datetime(1899, 12, 30, tzinfo=UTC)) / day
        return f'<c r="{place}" s="1"><v>{serial}</v></c>'
    if isinstance(cell, timedelta):
        return f'<c r="{place}" s="2"><v>{cell / day}</v></c>'
    return f'<c r="{place}"><v>{cell}</v></c>'
