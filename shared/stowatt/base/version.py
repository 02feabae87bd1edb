"""Which release this is."""

from functools import cache
from importlib.metadata import PackageNotFoundError, version


@cache
def installed_version() -> str:
    try:
        return version("stowatt")
    except PackageNotFoundError:
        return version("stowatt-edge")
