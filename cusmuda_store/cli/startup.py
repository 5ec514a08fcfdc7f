"""Arrow looks for pandas, and numba for SciPy's BLAS. A solve uses neither, and they take a fifth of a small one."""

import sys
from importlib import import_module

_UNUSED = ("pandas", "scipy.linalg")


class _Hiding:
    def find_spec(self, name: str, *_: object) -> None:
        if name in _UNUSED:
            raise ImportError(name)


def skip_unused_imports() -> None:
    """Let both look while there is nothing to find. Anyone can still import these modules afterwards."""
    if sys.modules.keys() & {*_UNUSED, "pyarrow", "numba"}:
        return
    sys.meta_path.insert(0, hiding := _Hiding())
    try:
        import_module("pyarrow").array([0])
        import_module("numba.np.arraymath")
    finally:
        sys.meta_path.remove(hiding)
