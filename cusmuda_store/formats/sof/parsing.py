"""Parse the JSON of a StochOptFormat file with one subproblem in memory at a time.

Subproblems mostly repeat the one before. Text that does so is not parsed again, and its value is shared.
"""

import json
import re
from collections.abc import Callable
from typing import Any

from cusmuda_store.formats.text.json_document import STRICT, InvalidJson, Object

_SPACE = re.compile(r"[ \t\n]*")
_KEY = re.compile(r'[ \t\n]*([{,])[ \t\n]*("[^"\\]*(?:\\.[^"\\]*)*")[ \t\n]*:[ \t\n]*')
_OBJECT_END = re.compile(r"[ \t\n]*}[ \t\n]*")
_LIST_OF_OBJECTS = re.compile(r"\[[ \t\n]*{")
_ITEM_END = re.compile(r"[ \t\n]*[,\]]")


def parse_sof(text: str, convert: Callable[[Object, Any], Any]) -> Any:
    """The document, with `convert(the document so far, entry)` in place of each entry of its subproblems."""
    parser = _Parser(text, convert)
    document, end = parser.members(0, parser.top, parser.document)
    if end < len(text):
        raise InvalidJson
    return document


class _Parser:
    """Each method takes the position at which a value starts, and returns the value and where it ends."""

    def __init__(self, text: str, convert: Callable[[Object, Any], Any]) -> None:
        self.text, self.convert = text, convert
        self.decode = json.JSONDecoder(**STRICT).raw_decode
        self.document: Object = {}
        self.parts: dict[str, tuple[str, Any]] = {}  # the last text and value under each key
        self.items: dict[int, tuple[str, Any]] = {}  # and of each constraint, by its number

    def members(self, position: int, parse: Callable[[str, int], tuple[Any, int]], members: Object) -> tuple[Any, int]:
        while (found := _KEY.match(self.text, position)) and found[1] == ("," if members else "{"):
            if (key := json.loads(found[2])) in members:
                raise InvalidJson
            members[key], position = parse(key, found.end())
        if not members:
            return self.decode(self.text, position)
        return members, self._after(_OBJECT_END, position)

    def top(self, key: str, position: int) -> tuple[Any, int]:
        return self.members(position, self.entry, {}) if key == "subproblems" else self.decode(self.text, position)

    def entry(self, _: str, position: int) -> tuple[Any, int]:
        entry, end = self.members(position, self.part, {})
        return self.convert(self.document, entry), end

    def part(self, key: str, position: int) -> tuple[Any, int]:
        if key == "subproblem":
            return self.members(position, self.part, {})
        if key == "constraints" and _LIST_OF_OBJECTS.match(self.text, position):
            return self.constraints(position)
        source, value = self.parts.get(key, ("", None))
        # Only a bracket shows that a value ends where the last one did: 1 is also the beginning of 12.
        if not (source.endswith(("]", "}")) and self.text.startswith(source, position)):
            value, end = self.decode(self.text, position)
            source = self.text[position:end]
            self.parts[key] = source, value
        return value, position + len(source)

    def constraints(self, position: int) -> tuple[Any, int]:
        """An item's text goes up to and includes the comma or bracket after it."""
        text, items, values = self.text, self.items, list[Any]()
        position += 1
        while not values or text[position - 1] == ",":
            item = items.get(len(values))
            if not (item and text.startswith(item[0], position)):
                value, end = self.decode(text, self._after(_SPACE, position))
                item = items[len(values)] = text[position : self._after(_ITEM_END, end)], value
            values.append(item[1])
            position += len(item[0])
        return values, position

    def _after(self, pattern: re.Pattern[str], position: int) -> int:
        if not (found := pattern.match(self.text, position)):
            raise InvalidJson
        return found.end()
