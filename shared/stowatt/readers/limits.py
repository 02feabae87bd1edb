"""Size limits. Each is far above any real file, and keeps a bad one from exhausting memory."""

from os import PathLike
from pathlib import Path

from stowatt.base.errors import InputError
from stowatt.readers.options import TooLargeError

MEGABYTE = 1_000_000
MAX_FILE_BYTES = 100 * MEGABYTE
MAX_UNPACKED_BYTES = 250 * MEGABYTE
MAX_PACKING_RATIO = 200
MAX_ARCHIVE_FILES = 10_000
MAX_NODES = 8_000_000
MAX_SITE_BYTES = MEGABYTE
MAX_INTERVALS = 3_000_000
MAX_CELLS = 20_000_000
MAX_COLUMNS = 2_000
MAX_HEADERS = 100


def read_bytes(path: str | PathLike[str], limit: int = MAX_FILE_BYTES) -> bytes:
    """A file's content. A pipe states no size, so the read itself is bounded too."""
    try:
        check_size(Path(path).stat().st_size, limit)
        with Path(path).open("rb") as file:
            data = file.read(limit + 1)
        check_size(len(data), limit)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}", file=path) from error
    except TooLargeError as error:
        raise TooLargeError(error.cause, file=path) from None
    return data


def check_size(size: int, limit: int = MAX_FILE_BYTES) -> None:
    if size > limit:
        raise TooLargeError(f"is larger than the limit of {limit // MEGABYTE} MB")


def check_count(count: int, limit: int, what: str) -> None:
    if count > limit:
        raise TooLargeError(f"holds more than the limit of {limit:,} {what}")
