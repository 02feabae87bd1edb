"""Files that are too large, or built to become so."""

import gzip
import random
import subprocess
import sys
from contextlib import suppress

import pytest

from stowatt import InputError, read_load
from stowatt.readers import MAX_FILE_BYTES, TooLargeError
from tests.unit.stowatt.readers.support import read, workbook, zipped

ROWS = "Time,Import kW,Export kW\n" + "".join(f"27.10.2024 0{h}:00,{h}.5,1\n" for h in range(6))


def test_an_oversized_file_is_refused_unread(tmp_path):
    path = tmp_path / "huge.csv"
    with path.open("wb") as file:
        file.truncate(MAX_FILE_BYTES + 1)
    with pytest.raises(TooLargeError, match=r"huge\.csv: is larger than the limit of 100 MB"):
        read_load(path)


def test_oversized_bytes_are_refused():
    with pytest.raises(TooLargeError, match="100 MB"):
        read(bytes(MAX_FILE_BYTES + 1))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_xml_entities_are_refused(encoding):
    levels = "".join(f'<!ENTITY e{n + 1} "{f"&e{n};" * 10}">' for n in range(9))
    with pytest.raises(InputError, match="entities"):
        read(f'<!DOCTYPE feed [<!ENTITY e0 "ha">{levels}]><feed>&e9;</feed>'.encode(encoding))


def test_bombs_are_refused():
    filler = bytes(20_000_000)
    for bomb in (zipped({"a.csv": filler}), gzip.compress(filler), workbook(Data=" " * 20_000_000)):
        with pytest.raises(TooLargeError, match="unpacks to more than"):
            read(bomb)


def test_a_zip_that_understates_its_size_is_not_unpacked():
    size = 20_000_000
    lying = zipped({"a.csv": bytes(size)}).replace(size.to_bytes(4, "little"), b"\x10\0\0\0")
    with pytest.raises(InputError, match="damaged"):
        read(lying)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (zipped({"a.zip": zipped({"a.csv": ROWS})}), "archive inside an archive"),
        (workbook(Data='<row><c r="A1"><v>1</v></c><c r="ZZ999999"><v>1</v></c></row>'), "cells"),
        ("[" * 100_000, "nested too deeply"),
        ("a," * 5000, "columns"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "binary"),
        (workbook(Data=[[1, 2]])[:200], "damaged"),
        (zipped({"a.csv": ROWS}).replace(b"a.csv", b"", 1), "damaged"),
        (b"\xd0\xcf\x11\xe0" + bytes(600), "damaged"),
        (" \n", "is empty"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_other_unfit_files(content, cause):
    with pytest.raises(InputError, match=cause):
        read(content)


def test_a_damaged_table_is_read_or_refused_and_never_crashes():
    chance, sound = random.Random(4), 0
    for _ in range(150):
        damaged = list(ROWS)
        for _ in range(chance.randint(1, 3)):
            damaged[chance.randrange(len(damaged))] = chance.choice([*'019,.;:-"\n ', ""])
        with suppress(InputError):
            sound += len(read("".join(damaged), timezone="Europe/Berlin").series) > 0
    assert 0 < sound < 150


def test_importing_the_library_loads_no_table_engine():
    check = "import stowatt, sys; sys.exit('polars' in sys.modules or 'fastexcel' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", check], check=False).returncode == 0
