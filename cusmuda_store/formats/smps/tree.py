"""The tree that a SCENARIOS section describes."""

from collections.abc import Mapping, Sequence

import numpy as np

from cusmuda_store.arrays import Floats, Ints
from cusmuda_store.errors import InputError
from cusmuda_store.formats.smps.distributions import MOST_NUMBERS, normalised
from cusmuda_store.formats.smps.entries import Entry
from cusmuda_store.formats.smps.stoch import Scenario


class Tree:
    """The scenarios that can happen, with the value of every entry in each, and the nodes that they pass.

    `nodes[s, t]` is the first scenario that shares stage t with scenario s. `known_at` is the stage at which each
    entry is revealed: the one that `needed_at` gives, or later if scenarios that differ in it have not yet parted.
    """

    def __init__(
        self,
        scenarios: Sequence[Scenario],
        core_values: Mapping[Entry, float],
        needed_at: Mapping[Entry, int],
        stages: int,
        sums: list[float],
    ) -> None:
        self.entries = tuple(core_values)
        if len(scenarios) * max(len(self.entries), stages) > MOST_NUMBERS:
            raise InputError(
                f"{len(scenarios):,} scenarios of {len(self.entries):,} entries and {stages:,} periods pass the "
                f"limit of {MOST_NUMBERS:,} numbers"
            )
        probabilities = normalised([scenario.probability for scenario in scenarios], "the scenarios", sums)
        values, nodes = _inherit(scenarios, core_values, stages)
        possible = np.flatnonzero(probabilities)
        self.names = [scenarios[place].name for place in possible.tolist()]
        self.probabilities, self.values, self.nodes = probabilities[possible], values[possible], nodes[possible]
        needed = np.array([needed_at[entry] for entry in self.entries], dtype=np.int64)
        self._share_first_stage(needed)
        self.known_at = dict(zip(self.entries, self._reveal(needed).tolist(), strict=True))

    def _share_first_stage(self, needed: Ints) -> None:
        """Files say that scenarios branch in the first period, and yet mean one first decision for the same data."""
        for stage in range(self.nodes.shape[1]):
            _, first, group = np.unique(self.nodes[:, stage], return_index=True, return_inverse=True)
            self.nodes[:, stage] = first[group]
        first_data = self.values[:, needed == 0] + 0.0
        firsts: dict[bytes, int] = {}
        self.nodes[:, 0] = [firsts.setdefault(first_data[node].tobytes(), node) for node in self.nodes[:, 0]]

    def _reveal(self, needed: Ints) -> Ints:
        known = needed.copy()
        for stage in range(self.nodes.shape[1]):
            due = np.flatnonzero(known == stage)
            values = self.values[:, due]
            known[due[(values != values[self.nodes[:, stage]]).any(axis=0)]] += 1
        if (known == self.nodes.shape[1]).any():
            raise InputError(f"scenarios differ in {self.entries[known.argmax()].name}, but never part")
        return known

    def members(self, stage: int) -> dict[int, list[int]]:
        """The scenarios that pass each node of a stage."""
        members: dict[int, list[int]] = {}
        for scenario, node in enumerate(self.nodes[:, stage].tolist()):
            members.setdefault(node, []).append(scenario)
        return members


def _inherit(scenarios: Sequence[Scenario], core_values: Mapping[Entry, float], stages: int) -> tuple[Floats, Ints]:
    """What a scenario does not list is its parent's. The last row stands for the core."""
    column = {entry: place for place, entry in enumerate(core_values)}
    values = np.tile(np.array(list(core_values.values())), (len(scenarios) + 1, 1))
    nodes = np.full((len(scenarios) + 1, stages), -1)
    for place, scenario in enumerate(scenarios):
        parent = -1 if scenario.parent is None else scenario.parent
        values[place], nodes[place] = values[parent], nodes[parent]
        values[place, [column[entry] for entry in scenario.changes]] = list(scenario.changes.values())
        nodes[place, scenario.stage :] = place
    return values, nodes
