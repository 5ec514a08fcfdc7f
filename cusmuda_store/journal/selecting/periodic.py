"""The selectors that judge a node's cuts all at once, at the end of an iteration: built-in ones, and users' functions.

Under the built-in ones a dropped cut stays out.
"""

from collections.abc import Callable

import numpy as np

from cusmuda_store.arrays import Flags, Ints
from cusmuda_store.journal.node_state import NodeState
from cusmuda_store.journal.selecting.bindings import BindingCounts
from cusmuda_store.journal.selecting.query import check_query
from cusmuda_store.model.problem import Problem
from cusmuda_store.model.ranges.states import state_ranges
from cusmuda_store.selection.functions import Candidates
from cusmuda_store.selection.selectors import Selector


def try_out(selector: Selector, problem: Problem, multicut: bool) -> None:
    """Refuse a user's query or function before anything is stored, if it fails or could not be repeated."""
    if selector.query is not None:
        check_query(selector)
    if selector.function:
        node = problem.nodes[-1]
        selector.function.try_out(node.name, int(problem.stages[-1]), int(multicut), len(node.subproblem.incoming))


def periodic_rule(selector: Selector, bindings: BindingCounts) -> Callable[[NodeState, int], Flags]:
    """A function that says which of a node's cuts to keep after an iteration, shaped (functions, cuts)."""
    ranges = state_ranges(bindings.graph.problem) if selector.kind == "useful" else {}

    def last_needed(state: NodeState, cuts: Ints) -> Ints:
        """The last iteration in which each of these cuts was made or binding."""
        return np.maximum(bindings.of(state.node, state.numbers[cuts]).last_iteration, state.history.iterations[cuts])

    def recent(state: NodeState, iteration: int) -> Flags:
        return state.selected & (last_needed(state, np.arange(state.history.count)) > iteration - selector.depth)

    def budget(state: NodeState, _: int) -> Flags:
        keep, cuts = state.selected.copy(), np.flatnonzero(state.selected.any(axis=0))
        if len(cuts) > selector.depth:
            order = np.where(keep[:, cuts], last_needed(state, cuts), -1).argsort(axis=1, kind="stable")
            np.put_along_axis(keep, cuts[order[:, : -selector.depth]], False, axis=1)
        return keep

    def function(state: NodeState, iteration: int) -> Flags:
        assert selector.function is not None
        history, node, cuts = state.history, state.node, np.arange(state.history.count)
        counts, idle = bindings.of(node, state.numbers[cuts]).count, iteration - last_needed(state, cuts)
        highest, keep = history.highest()[0] if selector.reads_highest else None, state.selected.copy()
        for own in range(node.functions):
            candidates = Candidates(
                cuts=history.coefficients[own, :, : history.count].T,
                points=history.points[:, : history.count].T,
                highest=None if highest is None else highest[own].astype(np.int64),
                binding_counts=counts[own],
                ages=iteration - history.iterations[cuts],
                idle=idle[own],
                active=keep[own],
                node=node.name,
                stage=int(node.stage),
                realization=own + node.multicut,
                iteration=iteration,
            )
            keep[own] = selector.function.keep(candidates)
        return keep

    def useful(state: NodeState, _: int) -> Flags:
        from cusmuda_store.lp.highs.usefulness import useful_cuts

        history, keep = state.history, state.selected.copy()
        box = np.array([ranges.get(name, (-np.inf, np.inf)) for name in state.node.subproblem.incoming]).reshape(-1, 2)
        for cuts, own in zip(history.coefficients, keep, strict=True):
            active = np.flatnonzero(own)
            if len(active) > 1:
                found = cuts[:, active].T, history.points[:, active].T
                own[active] = useful_cuts(*found, box[:, 0], box[:, 1], bindings.graph.control)
        return keep

    return {"recent": recent, "budget": budget, "useful": useful, "function": function}[selector.kind]
