"""A user's own code in a run: a selector, a risk measure, a sampler, a stopping rule or an LP engine.

A run stores only the code's name. Opening a run never imports the module that it names, so the user gives the code
again wherever it is needed.
"""

import importlib
import sys
from functools import reduce
from pathlib import Path
from types import ModuleType
from typing import Any

from cusmuda_store.errors import InputError


def names_code(text: str) -> bool:
    """Whether the text has the form `module:object` or `FILE.py:object`."""
    source, _, attribute = text.strip().rpartition(":")
    dotted = attribute if source.lower().endswith(".py") else f"{source}.{attribute}"
    return all(part.isidentifier() for part in dotted.split("."))


def load(kind: str, spec: Any) -> Any:
    """The object that the user gave, or named as `module:object` or `FILE.py:object`. `kind` is for messages."""
    if not isinstance(spec, str):
        return spec
    source, _, attribute = spec.strip().rpartition(":")
    path = Path(source).expanduser().absolute() if source.lower().endswith(".py") else None
    folder = str(path.parent if path else Path.cwd())
    sys.path.insert(0, folder)
    try:
        importlib.invalidate_caches()
        return reduce(getattr, attribute.split("."), _run_file(path) if path else importlib.import_module(source))
    except (Exception, SystemExit) as error:
        raise InputError(f"{kind} {spec} cannot be imported: {type(error).__name__}: {error}") from error
    finally:
        if folder in sys.path:
            sys.path.remove(folder)


def name_of(code: Any) -> str:
    """`own:` and the name of a function or of an object's class. It stays the same if the file moves."""
    name = getattr(code, "__name__", type(code).__name__)
    return "own:" + ("".join(letter for letter in str(name) if letter.isalnum() or letter == "_") or "code")


def not_given(kind: str, name: str, option: str) -> InputError:
    """The error for a run that needs code which the user has not given again."""
    return InputError(
        f"the run uses your own {kind} {name!r}, and opening a run never imports code; "
        f"give it again with --{option.replace('_', '-')}"
    )


def _run_file(path: Path) -> ModuleType:
    # A name of its own, so that a file called select.py hides no real module.
    module = ModuleType(f"_cusmuda_own_{path.stem}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    exec(compile(path.read_bytes(), path, "exec"), module.__dict__)
    return module
