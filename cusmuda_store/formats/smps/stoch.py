"""The stoch file: independent entries, blocks of entries, and scenarios."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from cusmuda_store.errors import InputError
from cusmuda_store.formats.smps.core import Core
from cusmuda_store.formats.smps.distributions import FAMILIES, Variate, variate
from cusmuda_store.formats.smps.entries import NO_BOUND, Entry, EntryNames, core_value
from cusmuda_store.formats.smps.lines import is_number, number, pairs, shown
from cusmuda_store.formats.smps.periods import Periods

_MODES = ("REPLACE", "ADD", "MULTIPLY")
_SPELLINGS = {"LOGNORMAL": "LOGNORM", "LINTRAN": "LINTR"}
_KINDS = {"INDEP": ("DISCRETE", *FAMILIES), "BLOCKS": ("DISCRETE", "LINTR"), "SCENARIOS": ("DISCRETE",)}


@dataclass
class Block:
    """Entries that vary together; an INDEP entry is a block of its own. `stage` is None where none is given.

    A discrete block has outcomes. A continuous one has a constant outcome, and weights for each of its variates.
    """

    label: str
    stage: int | None
    probabilities: list[float] = field(default_factory=list)
    outcomes: list[dict[Entry, float]] = field(default_factory=list)
    variates: list[tuple[Variate, dict[Entry, float]]] = field(default_factory=list)


@dataclass
class Scenario:
    """A path that leaves its parent's at `stage`. The parent is a place in the list, or None for the core."""

    name: str
    parent: int | None
    probability: float
    stage: int
    changes: dict[Entry, float] = field(default_factory=dict)


class Stoch:
    """The random data, filled in as the stoch file is parsed. Values are final: ADD and MULTIPLY are applied."""

    sections = ("INDEP", "BLOCKS", "SCENARIOS")

    def __init__(self, core: Core, periods: Periods) -> None:
        self.core, self.periods = core, periods
        self.title = self._section = self._kind = self._mode = ""
        self.notes: list[str] = []
        self.blocks: dict[object, Block] = {}
        self.scenarios: list[Scenario] = []
        self._names = EntryNames(core, self.notes)
        self._places: dict[str, int] = {}
        self._block: Block | None = None
        self._target: dict[Entry, float] | None = None  # where the values of the coming lines go

    def begin(self, section: str, words: list[str]) -> None:
        self._section, self._kind, self._mode, self._block, self._target = section, "DISCRETE", "REPLACE", None, None
        for word in (_SPELLINGS.get(word.upper(), word.upper()) for word in words):
            if word in _MODES:
                self._mode = word
            elif word in _KINDS[section]:
                self._kind = word
            else:
                known = ", ".join((*_KINDS[section], *_MODES))
                raise InputError(f"{section} {shown(word)} is not supported; {section} may be followed by {known}")

    def read(self, fields: list[str]) -> None:
        code = fields[0].upper()
        if fields[0] in self.core.columns and len(fields) in (3, 5) and fields[1] in self.core.row_types:
            code = ""
        if self._section == "INDEP":
            self._read_independent(fields)
        elif code == "SC" and self._section == "SCENARIOS":
            self._read_scenario(fields[1:])
        elif code == "BL" and self._section == "BLOCKS":
            self._read_block(fields[1:])
        elif code == "RV" and self._kind == "LINTR" and self._block:
            self._read_variate(self._block, fields[1:])
        elif self._target is None:
            raise InputError(f"values must follow a line that begins with {self._section[:2]}")
        else:
            for entry, value in self._values(fields):
                if self._block and self._block.variates:
                    self._block.outcomes[0].setdefault(entry, self._final(entry, 0.0))  # a constant that is left out
                    value = self._weight(entry, value)
                else:
                    value = self._final(entry, value)
                if self._target.setdefault(entry, value) != value:
                    raise InputError(f"{entry.name} has a second value here")

    def end(self) -> None:
        owners = {entry: "the scenarios" for scenario in self.scenarios for entry in scenario.changes}
        for block in self.blocks.values():
            for entry in entries_of([*block.outcomes, *(weights for _, weights in block.variates)]):
                if entry in owners:
                    raise InputError(f"{entry.name} is random twice: in {owners[entry]} and in {block.label}")
                owners[entry] = block.label

    def _values(self, fields: list[str]) -> Iterator[tuple[Entry, float]]:
        if bound := self._names.bound(fields):
            value = number(" ".join(bound[1]))
            return ((entry, value) for entry in bound[0])
        name, rest = (fields[0], fields[1:]) if len(fields) % 2 else (self._blank_name(fields), fields)
        return ((entry, value) for row, value in pairs(rest) for entry in self._names.in_row(name, row))

    def _blank_name(self, fields: list[str]) -> str:
        if any(self.core.vectors["RHS"]):
            raise InputError(f"expected a column, a row and a value, but found {shown(' '.join(fields))}")
        return "RHS"

    def _final(self, entry: Entry, value: float) -> float:
        if self._mode != "REPLACE":
            base = core_value(self.core, entry)
            value = base + value if self._mode == "ADD" else base * value
            if math.isnan(value):
                raise InputError(f"{entry.name} is {base:g} in the core file, so {self._mode} leaves it undefined")
        return value if abs(value) < NO_BOUND else math.copysign(NO_BOUND, value)

    def _weight(self, entry: Entry, value: float) -> float:
        return self._final(entry, value) if self._mode == "MULTIPLY" else float(np.clip(value, -NO_BOUND, NO_BOUND))

    def _read_independent(self, fields: list[str]) -> None:
        if len(fields) < 4:
            raise InputError(f"expected a column, a row, a value, a period and a number: {shown(' '.join(fields))}")
        entries, rest = self._names.bound(fields) or (self._names.in_row(fields[0], fields[1]), fields[2:])
        if len(rest) < 2:
            raise InputError(f"a value and a second number must follow the bound: {shown(' '.join(fields))}")
        value, stage = number(rest[0]), self._stage(rest[1:-1])
        if not entries:
            return
        block = self._find_block(entries, f"INDEP {entries[0].name}", stage)
        if block.variates or (block.outcomes and self._kind != "DISCRETE"):
            raise InputError(f"{entries[0].name} has a second distribution")
        if self._kind == "DISCRETE":
            block.probabilities.append(_probability(rest[-1]))
            block.outcomes.append({entry: self._final(entry, value) for entry in entries})
        else:
            block.outcomes.append({entry: self._final(entry, 0.0) for entry in entries})
            weights = {entry: self._weight(entry, 1.0) for entry in entries}
            block.variates.append((self._variate(self._kind, value, number(rest[-1])), weights))

    def _read_block(self, fields: list[str]) -> None:
        is_discrete = self._kind == "DISCRETE"
        if len(fields) < 1 + is_discrete:
            raise InputError("BL must be followed by the block's name, its period and a probability")
        stage = self._stage(fields[1:-1] if is_discrete else fields[1:])
        self._block = block = self._find_block((self._kind, fields[0]), f"block {shown(fields[0])}", stage)
        if is_discrete:
            block.probabilities.append(_probability(fields[-1]))
        elif block.outcomes:
            raise InputError(f"{block.label} is declared twice")
        self._target = {}
        block.outcomes.append(self._target)

    def _read_variate(self, block: Block, fields: list[str]) -> None:
        """`RV name family first [period] second`, followed by the weight of this variate in each entry."""
        words = [_SPELLINGS.get(field.upper(), field.upper()) for field in fields]
        place = next((place for place in (1, 0) if place < len(words) and words[place] in FAMILIES), None)
        if place is None or len(fields) < place + 3:
            raise InputError(f"RV must be followed by a name, one of {', '.join(FAMILIES)}, and its two parameters")
        if self._stage(fields[place + 2 : -1]) not in (None, block.stage):
            raise InputError(f"a variate must be of the period of its {block.label}")
        self._target = {}
        block.variates.append(
            (self._variate(words[place], number(fields[place + 1]), number(fields[-1])), self._target)
        )

    def _variate(self, family: str, first: float, second: float) -> Variate:
        self.notes.append(f"The parameters of {family} are read as the {FAMILIES[family].parameters}.")
        return variate(family, first, second)

    def _read_scenario(self, fields: list[str]) -> None:
        if len(fields) < 3 or (len(fields) == 3 and len(self.periods.names) > 2):
            raise InputError("SC must be followed by the scenario's name, its parent, its probability and a period")
        name, parent = fields[0].strip("'\""), fields[1].strip("'\"")
        if name in self._places:
            raise InputError(f"scenario {shown(name)} is declared twice")
        if parent not in self._places and parent.upper() != "ROOT":
            raise InputError(f"the parent of scenario {shown(name)}, {shown(parent)}, is not ROOT or an earlier one")
        stage = self._stage(fields[3:])
        scenario = Scenario(name, self._places.get(parent), _probability(fields[2]), 1 if stage is None else stage)
        self._places[name], self._target = len(self.scenarios), scenario.changes
        self.scenarios.append(scenario)

    def _find_block(self, key: object, label: str, stage: int | None) -> Block:
        block = self.blocks.setdefault(key, Block(label, stage))
        if stage is not None and block.stage not in (None, stage):
            raise InputError(f"{label} is given for two periods")
        block.stage = block.stage if stage is None else stage
        return block

    def _stage(self, words: list[str]) -> int | None:
        name = " ".join(words)
        stage = self.periods.stage(name)
        if stage is not None or not words:
            return stage
        if len(self.periods.names) != 2 or len(words) > 1 or (is_number(name) and not name.isdigit()):
            known = shown(", ".join(self.periods.names))
            raise InputError(f"{shown(name)} is no period of the time file, which has {known}")
        self.notes.append("The stoch file names a period that the time file lacks; it is read as the second of two.")
        return 1


def entries_of(changes: Iterable[Mapping[Entry, float]]) -> list[Entry]:
    """Every entry that is changed, once."""
    return list({entry: None for change in changes for entry in change})


def _probability(field: str) -> float:
    probability = number(field)
    if not 0 <= probability <= 1.02:
        raise InputError(f"{shown(field)} is no probability")
    return probability
