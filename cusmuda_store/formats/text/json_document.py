"""Load JSON strictly, and take typed values out of it with errors that name their place."""

import json
import re
from collections.abc import Callable, Collection
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

import numpy as np

from cusmuda_store.errors import InputError
from cusmuda_store.formats.text.decoding import read_text

DEEPEST_NESTING = 100
_PIECE = 2**18  # characters whose nesting is measured at once

Object: TypeAlias = dict[str, Any]
_T = TypeVar("_T")

_TOKEN = re.compile(r'("[^"\\]*(?:\\.[^"\\]*)*")(\s*:)?|[\[\]{}]|NaN')
_SURROGATE = re.compile(r"\\u[dD][89a-fA-F]")
_NO_STRUCTURE = bytes(set(range(256)) - set(b'[]{}"'))
_STEPS = bytes.maketrans(b'[{]}"', b"\x01\x01\xff\xff\x00")
_KINDS = {dict: "an object", list: "a list", str: "text", float: "a number", int: "a number", bool: "true or false"}


class InvalidJson(Exception):
    """The parser met something that it cannot place. `_refuse_first_invalid` can."""


def load_json(path: str | Path, parse: Callable[[str], Any] | None = None) -> Any:
    """The document in a plain or gzipped file. All numbers are floats.

    `parse` is a `STRICT` parser for one kind of document. Where it fails, the general one has the last word.
    """
    text = read_text(Path(path))
    if not text or text.isspace():
        raise InputError(f"{path}: the file is empty")
    if _depth(text) > DEEPEST_NESTING:
        raise InputError(f"{path}: lists and objects are nested more than {DEEPEST_NESTING} deep")
    try:
        document = _parsed(text, parse)
    except json.JSONDecodeError as error:
        cause = error.msg.removesuffix(" at").removesuffix(" starting")
        cause = "the file ends too early" if error.pos >= len(text.rstrip()) else cause[0].lower() + cause[1:]
        raise InputError(f"{path}, line {error.lineno}, column {error.colno}: malformed JSON: {cause}") from None
    except InvalidJson:
        _refuse_first_invalid(text, path)
        raise InputError(f"{path}: a key appears twice, or a number is NaN") from None
    if _SURROGATE.search(text):
        _refuse_first_invalid(text, path)
    return document


def _object(pairs: list[tuple[str, Any]]) -> Object:
    members = dict(pairs)
    if len(members) < len(pairs):
        raise InvalidJson
    return members


def _constant(word: str) -> float:
    if word == "NaN":
        raise InvalidJson
    return float(word)


STRICT: Object = {"object_pairs_hook": _object, "parse_constant": _constant, "parse_int": float}


def _parsed(text: str, parse: Callable[[str], Any] | None) -> Any:
    if parse:
        with suppress(json.JSONDecodeError, InvalidJson):
            return parse(text)
    return json.loads(text, **STRICT)


def _depth(text: str) -> int:
    """Measured before parsing, because the parser recurses."""
    if "\\" in text:
        text = text.replace("\\\\", "").replace('\\"', "")
    depth, deepest, quoted = 0, 0, False
    for start in range(0, len(text), _PIECE):
        marks = text[start : start + _PIECE].encode(errors="replace").translate(_STEPS, _NO_STRUCTURE)
        if len(steps := np.frombuffer(marks, np.int8)):
            in_text = np.logical_xor.accumulate(steps == 0) ^ quoted
            depths = (steps * ~in_text).cumsum(dtype=np.int32)
            depth, deepest, quoted = depth + int(depths[-1]), max(deepest, depth + int(depths.max())), in_text[-1]
    return deepest


def _refuse_first_invalid(text: str, path: str | Path) -> None:
    keys: list[set[str]] = []
    for token in _TOKEN.finditer(text):
        cause = None
        if token[0] in ("[", "{"):
            keys.append(set())
        elif token[0] in ("]", "}"):
            keys.pop()
        elif token[0] == "NaN":
            cause = "NaN stands where a number is needed"
        elif re.search("[\ud800-\udfff]", word := json.loads(token[1])):
            cause = "the text holds half of a Unicode character"
        elif token[2]:
            cause = f"the key {word!r} appears twice in one object" if word in keys[-1] else None
            keys[-1].add(word)
        if cause:
            start = token.start()
            line, column = text.count("\n", 0, start) + 1, start - text.rfind("\n", 0, start)
            raise InputError(f"{path}, line {line}, column {column}: {cause}")


def expect(value: Any, kind: type[_T], what: str) -> _T:
    """`value`, which must be of the given kind."""
    if type(value) is kind:
        return value
    if kind is float and type(value) is int:
        return float(value)  # type: ignore[return-value]
    found = f"the text {value[:40]!r}" if isinstance(value, str) else _KINDS.get(type(value), "null")
    raise InputError(f"{what} must be {_KINDS[kind]}, not {found}")


def member(parent: Any, key: str, kind: type[_T], default: _T | None = None) -> _T:
    """`parent[key]`, which must be of the given kind. Without a default, it must be there."""
    if type(parent) is not dict:
        expect(parent, dict, f"what holds {key!r}")
    value = parent.get(key)
    if type(value) is kind:
        return value
    if value is None and default is not None:
        return default
    if key not in parent:
        raise InputError(f"{key!r} is missing")
    return expect(value, kind, repr(key))


def whole_number(parent: Any, key: str) -> int:
    value = member(parent, key, float)
    if not (value.is_integer() and 0 <= value < 2**31):
        raise InputError(f"{key!r} must be a whole number from 0 up, not {value:g}")
    return int(value)


def numbers_by_name(parent: Any, key: str) -> dict[str, float]:
    """An object of numbers. One that is left out is empty."""
    values = member(parent, key, dict, {})
    if set(map(type, values.values())) <= {float}:
        return values
    return {name: expect(value, float, f"{name!r} in {key!r}") for name, value in values.items()}


def refuse_other_keys(parent: Any, known: Collection[str]) -> None:
    """A misspelt optional key would otherwise change the problem in silence."""
    for key in expect(parent, dict, "it"):
        if key not in known:
            raise InputError(f"the key {key!r} is unknown; the keys here are {', '.join(known)}")
