"""How Stowatt's loops are compiled. Importing this imports numba, so do it when first needed."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

from numba import njit

FunctionT = TypeVar("FunctionT", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True, "nogil": True}


def _digest_of_compiled_sources() -> str:
    sources = (path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("*.py")))
    kept = (source for source in sources if b"@compiled" in source or b"@inner" in source)
    return hashlib.sha256(b"".join(kept)).hexdigest()[:8]


_DIGEST = _digest_of_compiled_sources()


def compiled(function: FunctionT) -> FunctionT:
    """Compile on the first call, and keep the result on disk for later processes.

    numba keeps it beside the source or, if that is read-only, in the user's cache folder.
    """
    # numba notices a change to the function's own file only, not to the kernels that it calls.
    function.__qualname__ += f"_{_DIGEST}"
    try:
        return cast(FunctionT, njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:  # Neither place can be written.
        return cast(FunctionT, njit(**_OPTIONS)(function))


def inner(function: FunctionT) -> FunctionT:
    """For a function that only compiled code calls. It compiles faster without a Python entry."""
    options: dict[str, Any] = {**_OPTIONS, "no_cpython_wrapper": True}
    return cast(FunctionT, njit(**options)(function))


@inner
def lesser(first: float, second: float) -> float:
    return first if first < second else second


@inner
def greater(first: float, second: float) -> float:
    return first if first > second else second


@inner
def clamp(value: float, low: float, high: float) -> float:
    value = value if value > low else low
    return value if value < high else high
