"""AVaR of the total cost, written into a problem as one more state, so that its stages stay risk-neutral.

For a total C and a threshold z, let s = z - C. By Rockafellar and Uryasev's formula,

    (1 - weight) E[C] + weight AVaR(C) = the least E[C + weight max(s, (1 - 1 / tail) s)] over z.

So z is chosen before any noise is seen, a state carries what is left of it, and the last stage pays a charge on what
is left then. Every stage keeps its own costs.
"""

from dataclasses import replace

import numpy as np

from cusmuda_store.arrays import Floats
from cusmuda_store.errors import InputError
from cusmuda_store.model.draft import SubproblemDraft
from cusmuda_store.model.editing import extended
from cusmuda_store.model.problem import Node, Problem
from cusmuda_store.model.risk.measures import AVaR
from cusmuda_store.model.subproblem import Subproblem

LEFT = "total:left"
"""The state: the threshold less the objective so far, in the problem's own sense and in the next stage's money."""
CHOOSER = "total:threshold"
"""The node that chooses the threshold, where the first stage is random."""
_CHARGE, _FREE = "total:charge", (-np.inf, np.inf)


def with_total_risk(problem: Problem, risk: AVaR | None) -> Problem:
    if risk is None:
        return problem
    if problem.cyclic:
        raise InputError("--risk total-avar needs a last stage, and the problem has a cycle; use a nested measure")
    if CHOOSER in problem.index or any(LEFT in node.subproblem.variables for node in problem.nodes):
        raise InputError(f"the problem has the state {LEFT!r} already; give total-avar the model as it was written")
    first = problem.nodes[problem.index[next(iter(problem.first))]]
    starts_at_random = len(problem.first) > 1 or len(first.probabilities) > 1
    made, nodes = dict[tuple[Subproblem, bool, float], Subproblem](), []
    for node, stage in zip(problem.nodes, problem.stages, strict=True):
        chooses, discount = stage == 1 and not starts_at_random, round(sum(node.successors.values()), 14)
        if (key := (node.subproblem, chooses, discount)) not in made:
            made[key] = _carrying(*key, risk, problem.sign)
        nodes.append(replace(node, subproblem=made[key]))
    note = f"For total-avar, the state {LEFT!r} carries a threshold less the objective so far."
    problem = replace(problem, nodes=tuple(nodes), notes=(*problem.notes, note))
    return _with_chooser(problem) if starts_at_random else problem


def without_chooser(problem: Problem, threshold: float) -> Problem:
    """The problem from its own first stage on, once the threshold is chosen."""
    chooser, *nodes = problem.nodes
    return replace(
        problem,
        initial_state={**problem.initial_state, LEFT: threshold},
        first=chooser.successors,
        nodes=tuple(nodes),
        unreachable={name: stage - 1 for name, stage in problem.unreachable.items()},
        labels=replace(problem.labels, dates=problem.labels.dates[1:]),
    )


def charges(risk: AVaR | None, sign: float, node: Node, states: Floats) -> Floats:
    """The part of a node's stage cost that is the measure's and not the model's, for rows of outgoing states."""
    if risk is None or node.successors:
        return np.zeros(len(states))
    left = sign * states[:, node.subproblem.outgoing.index(LEFT)]
    return np.max([slope * left for slope in _slopes(risk)], axis=0)


def _slopes(risk: AVaR) -> tuple[float, float]:
    return risk.weight, risk.weight * (1 - 1 / risk.tail)


def _carrying(old: Subproblem, chooses: bool, discount: float, risk: AVaR, sign: float) -> Subproblem:
    """With the state, its balance unless this node `chooses` it, and the charge if the `discount` is 0: at the end."""
    n, d, m = len(old.variables), len(old.incoming), len(old.constraints)
    variables = {LEFT: _FREE} | ({} if discount else {_CHARGE: (0.0, np.inf)})
    parts, added = old.split(old.data), len(variables)
    in_cost = old.noise_entries < n + d
    priced = np.union1d(np.flatnonzero(parts.cost), old.noise_entries[in_cost])
    terms = dict(zip((priced + added * (priced >= n)).tolist(), parts.cost[priced].tolist(), strict=True))
    terms |= {n: discount or 1.0, n + added + d: -1.0}
    rows = {} if chooses else {"total:balance": (terms, -parts.offset[0], -parts.offset[0])}
    for number, slope in enumerate(() if discount else _slopes(risk), start=1):
        rows[f"{_CHARGE}{number}"] = ({n: -sign * slope, n + 1: 1.0}, 0.0, np.inf)
    new = extended(old, variables, rows, () if chooses else (LEFT,))
    new = replace(new, outgoing=(*old.outgoing, LEFT), outgoing_columns=np.append(old.outgoing_columns, n))
    if not discount:
        new.data[n + 1] = sign
    if chooses:
        return new
    # The balance is random wherever the objective is.
    columns, in_offset = old.noise_entries[in_cost], old.noise_entries == n + d
    places = new.starts[6] + len(old.rows) + np.searchsorted(sorted(terms), columns + added * (columns >= n))
    sides = [np.full(in_offset.sum(), start + m) for start in new.starts[4:6]]
    entries = np.concatenate([new.noise_entries, places, *sides])
    noises = np.concatenate([old.noise_variables[own] for own in (..., in_cost, in_offset, in_offset)])
    weights = np.concatenate([old.noise_weights, old.noise_weights[in_cost], *[-old.noise_weights[in_offset]] * 2])
    order = np.argsort(entries, kind="stable")
    return replace(new, noise_entries=entries[order], noise_variables=noises[order], noise_weights=weights[order])


def _with_chooser(problem: Problem) -> Problem:
    draft = SubproblemDraft({state: f"{state}:in" for state in problem.initial_state})
    for state in problem.initial_state:
        draft.add_variable(state, problem.initial_state[state], problem.initial_state[state])
    draft.add_variable(LEFT)
    subproblem = draft.finish({state: state for state in draft.bounds})
    note = f"Node {CHOOSER!r} chooses that threshold before the random first stage, so the log's stages are 1 higher."
    return replace(
        problem,
        first={CHOOSER: 1.0},
        nodes=(Node(CHOOSER, subproblem, np.ones(1), np.zeros((1, 0)), problem.first), *problem.nodes),
        notes=(*problem.notes, note),
        unreachable={name: stage + 1 for name, stage in problem.unreachable.items()},
        labels=replace(problem.labels, dates=problem.labels.dates[:1] + problem.labels.dates),
    )
