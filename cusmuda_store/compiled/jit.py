"""How the hot loops are compiled.

Compiled functions allocate nothing, so numba's reference counting is off: with it, passing a tuple of arrays
costs more than a pivot.
"""

import hashlib
import re
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

from cusmuda_store.compiled.cache import CheckedCache

Function = TypeVar("Function", bound=Callable[..., Any])

_COMMON = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def entry(function: Function) -> Function:
    """Compile a function that Python calls, and cache it on disk. Its arithmetic is strict IEEE."""
    # numba checks only the function's own file before it trusts its cache, so the name vouches for the others.
    function.__qualname__ += f"_{_fingerprint(Path(function.__code__.co_filename))}"
    compiled = numba.njit(fastmath=False, **_COMMON)(function)
    with suppress(RuntimeError):  # no folder can be written, so each process compiles for itself
        compiled._cache = CheckedCache(function)
    return cast(Function, compiled)


def inner(function: Function) -> Function:
    """Compile a function that only compiled code calls. Its arithmetic is strict IEEE."""
    return cast(Function, numba.njit(no_cpython_wrapper=True, forceinline=True, fastmath=False, **_COMMON)(function))


def spliced(function: Function) -> Function:
    """Like `inner`, for a thin layer around much code, which LLVM would otherwise optimise once more."""
    return cast(Function, numba.njit(inline="always", **_COMMON)(function))


@cache
def _fingerprint(file: Path) -> str:
    """Of a file, and of all that it imports from this package, directly or not."""
    package, files, sources = Path(__file__).parents[1], [Path(__file__), file], []
    for path in files:
        sources.append(path.read_bytes())
        for module, names in re.findall(
            r"^from cusmuda_store\.([\w.]+) import (\([^)]*|.*)", sources[-1].decode(), re.M
        ):
            stem = package.joinpath(*module.split("."))
            stems = [stem / name for name in re.findall(r"\w+", names)] if stem.is_dir() else [stem]
            files += [found for own in stems if (found := own.with_suffix(".py")).exists() and found not in files]
    return hashlib.sha256(b"".join(sources)).hexdigest()[:8]
