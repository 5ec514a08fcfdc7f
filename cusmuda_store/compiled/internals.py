"""All that relies on numba's private names. pyproject.toml allows only the versions that this was tried with."""

import hashlib
import pickle
from contextlib import suppress
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.typing.templates import AttributeTemplate as AttributeTemplate

NO_REFERENCE_COUNTS = {"_nrt": False}

_HASH_BYTES = 32


class LinkOnly(Compiler):
    """For functions that only compiled code calls. numba would optimise each one, and again within each caller.

    Leaving that to the function that Python calls halves the time to compile.
    """

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.state.library = _UnoptimisedLibrary(self.state.targetctx.codegen(), "link_only")


class _UnoptimisedLibrary(JITCodeLibrary):
    @property
    def codegen(self) -> Any:
        return SimpleNamespace(set_env=lambda *_: None) if self._finalized else self._codegen

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


def cache_on_disk(compiled: Any) -> None:
    with suppress(RuntimeError):  # no folder can be written, so each process compiles for itself
        compiled._cache = _CheckedCache(compiled.py_func)


class _CheckedCache(FunctionCache):
    """Each file has a hash, since loading damaged machine code would abort the process. It is then compiled again."""

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        self._cache_file.__class__ = _CheckedFiles

    def save_overload(self, *arguments: Any) -> None:
        with suppress(OSError):
            super().save_overload(*arguments)


class _CheckedFiles(IndexDataCacheFile):
    def _dump(self, content: Any) -> bytes:
        data = super()._dump(content)
        return data + hashlib.sha256(data).digest()  # pickle ignores what follows its data

    def _load_data(self, name: str) -> Any:
        data = Path(self._data_path(name)).read_bytes()
        if hashlib.sha256(data[:-_HASH_BYTES]).digest() != data[-_HASH_BYTES:]:
            raise OSError(f"{name} is damaged")
        return pickle.loads(data)

    def _load_index(self) -> dict[Any, str]:
        try:
            return super()._load_index()
        except Exception:  # unpickling can raise anything
            return {}
