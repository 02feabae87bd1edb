"""Open zip and gzip files, within limits."""

import gzip
import io
import zipfile
import zlib
from pathlib import PurePosixPath

from stowatt.base.errors import InputError
from stowatt.readers.context import Context, pick, several
from stowatt.readers.limits import (
    MAX_ARCHIVE_FILES,
    MAX_FILE_BYTES,
    MAX_PACKING_RATIO,
    MAX_UNPACKED_BYTES,
    MEGABYTE,
    check_count,
)
from stowatt.readers.options import TooLargeError

_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, NotImplementedError, ValueError)


def gunzip(data: bytes) -> bytes:
    limit = _allowance(data, MAX_FILE_BYTES)
    try:
        content = gzip.GzipFile(fileobj=io.BytesIO(data)).read(limit + 1)
    except _DAMAGE as error:
        raise InputError("is a damaged gzip file; it may be cut short") from error
    _check_unpacked(len(content), limit)
    return content


def unzip(data: bytes) -> dict[str, bytes]:
    """Every file in an archive, by name. None is read past the size that it declares."""
    check_count(data.count(b"PK\x01\x02"), MAX_ARCHIVE_FILES, "files")
    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
        members = [member for member in archive.infolist() if not member.is_dir()]
        declared = sum(member.file_size for member in members)
        _check_unpacked(declared, _allowance(data, MAX_UNPACKED_BYTES))
        return {member.filename: _content(archive, member) for member in members}
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError("is a damaged zip file or workbook; it may be cut short") from error


def data_file(context: Context, files: dict[str, bytes]) -> bytes:
    """The one file of an archive that holds the data."""
    names = [name for name in files if not PurePosixPath(name).name.startswith(".")]
    if not names:
        raise InputError("is an empty archive")
    if len(names) == 1:
        return files[names[0]]
    if context.options.sheet:
        return files[pick(context.options.sheet, names, "files", "sheet")]
    raise several(names, "files", "sheet")


def _content(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> bytes:
    if member.flag_bits & 1:
        raise InputError("is protected by a password")
    # Python bounds the output of these two methods only.
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise InputError("is packed by an unusual method; unpack it first")
    with archive.open(member) as file:
        return file.read(member.file_size + 1)


def _allowance(packed: bytes, most: int) -> int:
    return min(most, max(10 * MEGABYTE, len(packed) * MAX_PACKING_RATIO))


def _check_unpacked(size: int, limit: int) -> None:
    if size > limit:
        raise TooLargeError(
            f"unpacks to more than {limit // MEGABYTE} MB, the limit for an archive of its size"
        )
