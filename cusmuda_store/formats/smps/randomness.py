"""What is random in a problem, and at which stage each entry is revealed."""

from collections.abc import Iterable, Sequence

import numpy as np

from cusmuda_store.arrays import Floats
from cusmuda_store.errors import InputError
from cusmuda_store.formats.smps.distributions import MOST_NUMBERS, Continuous, Distribution, discrete, normalised
from cusmuda_store.formats.smps.entries import NO_BOUND, Entry, core_value
from cusmuda_store.formats.smps.stoch import Block, Stoch, entries_of
from cusmuda_store.formats.smps.tree import Tree
from cusmuda_store.model.problem import normalisation_notes


class Randomness:
    """Independent `distributions` and perhaps a `tree`, over the entries of `known_at`.

    `constants` are entries that blocks or scenarios list, but with the same value throughout: a solver does better
    without them. `extremes` has the least and the greatest value of each entry whose distribution is discrete.
    """

    def __init__(self, stoch: Stoch) -> None:
        self.core, self.periods, self.notes = stoch.core, stoch.periods, list(stoch.notes)
        self.known_at: dict[Entry, int] = {}
        self.constants: dict[Entry, float] = {}
        self.extremes: dict[Entry, tuple[float, float]] = {}
        self._sums: list[float] = []
        in_scenarios = entries_of(scenario.changes for scenario in stoch.scenarios)
        in_blocks = [
            (block, entries_of([*block.outcomes, *(weights for _, weights in block.variates)]))
            for block in stoch.blocks.values()
        ]
        self.row_stages = self._stage_rows([*in_scenarios, *(entry for _, entries in in_blocks for entry in entries)])
        made = (self._distribution(block, entries) for block, entries in in_blocks if entries)
        self.distributions = [distribution for distribution in made if distribution.entries]
        self.tree = self._tree(stoch, in_scenarios) if stoch.scenarios else None
        self._add_notes()

    def needed_at(self, entry: Entry) -> int:
        """The stage whose program holds the entry."""
        return self.row_stages.get(entry.row, 0) if entry.row else self.periods.of_column[entry.column]

    def _stage_rows(self, entries: Iterable[Entry]) -> dict[str, int]:
        """A row belongs to its own period, or to that of its latest column."""
        of_column, core = self.periods.of_column, self.core
        stages = {
            row: max([self.periods.of_row[row], *(of_column[name] for name, value in terms.items() if value)])
            for row, terms in core.terms.items()
            if core.row_types[row] != "N"
        }
        for entry in entries:
            if entry.kind == "coefficient":
                stages[entry.row] = max(stages[entry.row], of_column[entry.column])
        if moved := [row for row, stage in stages.items() if stage > self.periods.of_row[row]]:
            self.notes.append(f"Rows that use a later period's column, such as {moved[0]!r}, moved to that period.")
        return stages

    def _core_values(self, entries: Iterable[Entry]) -> dict[Entry, float]:
        return {entry: min(max(core_value(self.core, entry), -NO_BOUND), NO_BOUND) for entry in entries}

    def _distribution(self, block: Block, entries: list[Entry]) -> Distribution:
        stage = block.stage
        if stage is None:
            # Unless the file says otherwise, the first decision comes before any randomness.
            stage = min(max(1, min(map(self.needed_at, entries))), len(self.periods.names) - 1)
        if len(entries) * (len(block.outcomes) + len(block.variates)) > MOST_NUMBERS:
            raise InputError(f"{block.label} passes the limit of {MOST_NUMBERS:,} numbers")
        # What a later outcome does not list is as in the first.
        first = self._core_values(entries) | block.outcomes[0]
        values = np.array([list((first | outcome).values()) for outcome in block.outcomes])
        distribution: Distribution
        if block.variates:
            weights = np.array([[weights.get(entry, 0.0) for entry in entries] for _, weights in block.variates])
            distribution = Continuous(
                tuple(entries), stage, tuple(variate for variate, _ in block.variates), values[0], weights
            )
        else:
            probabilities = normalised(block.probabilities or [1.0], block.label, self._sums)
            kept = self._varying(entries, values[probabilities > 0])
            distribution = discrete([entries[place] for place in kept], stage, probabilities, values[:, kept])
        self.known_at.update(dict.fromkeys(distribution.entries, stage))
        return distribution

    def _tree(self, stoch: Stoch, entries: list[Entry]) -> Tree:
        needed_at = {entry: self.needed_at(entry) for entry in entries}
        tree = Tree(stoch.scenarios, self._core_values(entries), needed_at, len(self.periods.names), self._sums)
        self.known_at.update(
            (entries[place], tree.known_at[entries[place]]) for place in self._varying(entries, tree.values)
        )
        if sum(scenario.stage == 0 for scenario in stoch.scenarios) > len(tree.members(0)):
            self.notes.append("Scenarios that branch in the first period with the same data there share its decision.")
        return tree

    def _varying(self, entries: Sequence[Entry], values: Floats) -> list[int]:
        """The places of the entries that vary. The others become constants."""
        places = []
        for place, (entry, least, greatest) in enumerate(zip(entries, values.min(0), values.max(0), strict=True)):
            self.extremes[entry] = (float(least), float(greatest))
            if least == greatest:
                self.constants[entry] = float(least)
            else:
                places.append(place)
        return places

    def _add_notes(self) -> None:
        self.notes += normalisation_notes(self._sums)
        placed = {entry: stage for entry, stage in self.known_at.items() if entry.row != self.core.objective}
        if early := [entry for entry, stage in placed.items() if stage < self.needed_at(entry)]:
            self.notes.append(f"Some data, such as {early[0].name}, are revealed before the period that uses them.")
        if late := [entry for entry, stage in placed.items() if stage > self.needed_at(entry)]:
            self.notes.append(
                f"Some data, such as {late[0].name}, are revealed after their own period, which decides without them."
            )
