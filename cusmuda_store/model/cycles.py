"""Cycles in a graph. Each must lose probability, since what is lost is the discount."""

import graphlib
from collections.abc import Iterable, Mapping

from cusmuda_store.errors import InputError

Edges = Mapping[str, Mapping[str, float]]
_ROUNDING = 1e-9


def cycle_in(successors: Mapping[str, Iterable[str]]) -> str:
    """Some cycle, as the names of its nodes, or no text if there is none."""
    try:
        graphlib.TopologicalSorter(successors).prepare()
    except graphlib.CycleError as error:
        names = [repr(name) for name in reversed(error.args[1])]
        return " -> ".join(names if len(names) <= 30 else [*names[:20], "...", *names[-5:]])
    return ""


def refuse_endless_cycle(edges: Edges) -> None:
    """Every path must come to a discount or an end."""
    parents: dict[str, list[str]] = {name: [] for name in edges}
    for name, successors in edges.items():
        for successor in successors:
            parents[successor].append(name)
    endless = _undiscounted(edges)
    ending = [name for name in edges if name not in endless]
    for name in ending:
        ending += [parent for parent in parents[name] if endless.pop(parent, None)]
    if cycle := cycle_in(endless):
        raise InputError(
            f"the cycle {cycle} loses no probability, so its costs add up without end; "
            "give it a discount, as transition probabilities that sum to less than 1"
        )


def refuse_undiscounted_cycle(edges: Edges) -> None:
    """A risk measure may put all its weight on going round again, so a way out is not enough."""
    if cycle := cycle_in(_undiscounted(edges)):
        raise InputError(f"under risk aversion every cycle needs a discount, and {cycle} has none")


def _undiscounted(edges: Edges) -> dict[str, Mapping[str, float]]:
    return {name: successors for name, successors in edges.items() if sum(successors.values()) > 1 - _ROUNDING}
