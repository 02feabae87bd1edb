"""Read price and meter files, recognised by their content."""

from stowatt.readers.api import (
    parse_file,
    parse_load,
    parse_prices,
    read_file,
    read_load,
    read_prices,
)
from stowatt.readers.limits import MAX_FILE_BYTES
from stowatt.readers.options import AmbiguityError, NoDataError, ReadOptions, TooLargeError
from stowatt.readers.reading import Kind, Reading
from stowatt.readers.saved_options import load_options, save_options

__all__ = [
    "MAX_FILE_BYTES",
    "AmbiguityError",
    "Kind",
    "NoDataError",
    "ReadOptions",
    "Reading",
    "TooLargeError",
    "load_options",
    "parse_file",
    "parse_load",
    "parse_prices",
    "read_file",
    "read_load",
    "read_prices",
    "save_options",
]
