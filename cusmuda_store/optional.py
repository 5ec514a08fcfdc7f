"""Libraries that only some features need. Each has an extra of its own name."""

from importlib import import_module
from typing import Any

from cusmuda_store.errors import CusmudaError


class MissingExtraError(CusmudaError, ImportError):
    """An optional library is not installed."""


def require(module: str, extra: str | None = None) -> Any:
    """The module, or an error that says how to install it."""
    try:
        return import_module(module)
    except ImportError as error:
        command = f"pip install 'cusmuda-store[{extra or module}]'"
        raise MissingExtraError(f"this needs {module}, which cannot be imported ({error}): {command}") from error
