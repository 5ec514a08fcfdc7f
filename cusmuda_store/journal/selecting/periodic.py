"""The built-in selectors that judge all of a node's cuts at once, every few iterations. A dropped cut stays out."""

from collections.abc import Callable

import numpy as np

from cusmuda_store.arrays import Flags
from cusmuda_store.journal.node_state import NodeState
from cusmuda_store.journal.selecting.bindings import BindingCounts
from cusmuda_store.model.ranges.states import state_ranges
from cusmuda_store.selection.selectors import Selector


def periodic_rule(selector: Selector, bindings: BindingCounts) -> Callable[[NodeState], Flags]:
    """A function that says which of a node's cuts to keep, shaped (functions, cuts)."""
    ranges = state_ranges(bindings.graph.problem) if selector.kind == "useful" else {}

    def last_needed(state: NodeState) -> np.ndarray:
        """The last iteration in which each active cut was made or binding, and -1 for the others."""
        history = state.history
        last = bindings.of(state.node, state.numbers[: history.count]).last_iteration
        return np.where(state.selected, np.maximum(last, history.iterations[: history.count]), -1)

    def recent(state: NodeState) -> Flags:
        return last_needed(state) > max(bindings.logged_at - selector.depth, 0)

    def budget(state: NodeState) -> Flags:
        ranks = last_needed(state).argsort(axis=1, kind="stable").argsort(axis=1)
        return state.selected & (ranks >= state.history.count - selector.depth)

    def useful(state: NodeState) -> Flags:
        from cusmuda_store.lp.highs.usefulness import useful_cuts

        history, keep = state.history, state.selected.copy()
        box = np.array([ranges.get(name, (-np.inf, np.inf)) for name in state.node.subproblem.incoming]).reshape(-1, 2)
        for cuts, own in zip(history.coefficients, keep, strict=True):
            active = np.flatnonzero(own)
            if len(active) > 1:
                found = cuts[:, active].T, history.points[:, active].T
                own[active] = useful_cuts(*found, box[:, 0], box[:, 1], bindings.graph.control)
        return keep

    return {"recent": recent, "budget": budget, "useful": useful}[selector.kind]
