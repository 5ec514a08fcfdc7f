"""How the hot loops are compiled.

Compiled functions allocate nothing, so numba's reference counting is off: with it, passing a tuple of arrays
costs more than a pivot.
"""

import hashlib
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

from cusmuda_store.compiled.internals import NO_REFERENCE_COUNTS, LinkOnly, cache_on_disk

Function = TypeVar("Function", bound=Callable[..., Any])

_COMMON = {"nogil": True, "error_model": "numpy", "fastmath": False, "no_cfunc_wrapper": True, **NO_REFERENCE_COUNTS}
_LINKED = {"no_cpython_wrapper": True, "pipeline_class": LinkOnly, **_COMMON}


def entry(function: Function) -> Function:
    """Compile a function that Python calls, and cache it on disk. Its arithmetic is strict IEEE."""
    # numba checks only the function's own file before it trusts its cache, so the name vouches for the others.
    function.__qualname__ += f"_{_fingerprint(Path(function.__code__.co_filename))}"
    cache_on_disk(compiled := numba.njit(**_COMMON)(function))
    return cast(Function, compiled)


def inner(function: Function) -> Function:
    """Compile a function that only compiled code calls. Its arithmetic is strict IEEE."""
    return cast(Function, numba.njit(forceinline=True, **_LINKED)(function))


def outlined(function: Function) -> Function:
    """Like `inner`, for a large function with several callers, which are quicker to compile without copies of it."""
    return cast(Function, numba.njit(**_LINKED)(function))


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
