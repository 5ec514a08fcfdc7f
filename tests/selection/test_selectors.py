import itertools
import subprocess
import sys

import numpy as np
import pytest

from cusmuda_store.errors import InputError
from cusmuda_store.selection.selectors import is_builtin, parse_selector


def two_oldest(m):
    return {1, min(m, 2)}


@pytest.mark.parametrize(
    ("spec", "name"), [("none", "none"), (" Level1", "level1"), ("LML1", "lml1"), ("level:03", "level:3")]
)
def test_builtin_names_are_canonical(spec, name):
    selector = parse_selector(spec)
    assert (selector.name, selector.builtin, is_builtin(name)) == (name, True, True)


@pytest.mark.parametrize("rule", [two_oldest, lambda m: np.arange(1, m + 1), lambda m: (p for p in [1, 1])])
def test_a_function_is_named_after_its_module(rule):
    selector = parse_selector(rule)
    assert selector.name == f"{__name__}:{rule.__qualname__}"
    assert not selector.builtin
    assert not is_builtin(selector.name)


def test_rules_are_imported_from_the_current_folder_and_from_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a b").mkdir()
    for path in ("own_rules.py", "a b/select.py"):
        (tmp_path / path).write_text("class Rules:\n    first = staticmethod(lambda m: [1])\n")
    search_path = list(sys.path)
    assert not is_builtin("own_rules:Rules.first")
    assert "own_rules" not in sys.modules
    for spec in ("own_rules:Rules.first", "a b/select.py:Rules.first", f"{tmp_path / 'own_rules.py'}:Rules.first"):
        assert parse_selector(spec).name == spec
    assert sys.path == search_path
    del sys.modules["own_rules"]


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("level2", "unknown selector 'level2': choose none, level1"),
        ("", "unknown selector"),
        ("level:0", "H must be a whole number"),
        ("level:1.5", "H must be a whole number"),
        ("level:H", "H must be a whole number"),
        ("absent_rules:first", "cannot be imported: ModuleNotFoundError"),
        ("absent.py:first", "cannot be imported: FileNotFoundError"),
        ("math:first", "cannot be imported: AttributeError"),
        ("math:pi", "must be a function"),
        (3, "a selector is a function"),
        (lambda m: [m], r"breaks \(H3\).*position 1 is in S\(1\) = \{1\} but not in S\(2\) = \{2\}"),
        (lambda m: range(1, m + 1) if m < 200 else [1], r"position 2 is in S\(199\) = \{1, 2, .*, 199\}"),
        (lambda m: [], "m = 1 it selects nothing"),
        (lambda m: range(m), "m = 1 it gives 0"),
        (lambda m: [1, 2], "m = 1 it gives 2"),
        (lambda m: [1, 10**30], f"m = 1 it gives {10**30}"),
        (lambda m: [1.0], "1.0, which is no integer"),
        (lambda m: [True], "True, which is no integer"),
        (lambda m: 1, "returns 1, which is no list"),
        (lambda m: itertools.repeat(1), "or more of them"),
        (lambda m: [1 + 0 // (m - 7)], "fails for m = 7: ZeroDivisionError"),
        (lambda m: sys.exit(3), "fails for m = 1: SystemExit"),
    ],
)
def test_a_bad_selector_is_refused_with_its_fault(spec, message):
    with pytest.raises(InputError, match=message):
        parse_selector(spec)


def test_parsing_does_not_load_numba():
    code = (
        "import sys, cusmuda_store.selection.selectors as s; s.parse_selector('level:2'); print('numba' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "False\n"
