"""Feasibility has no discount and no probability, so a sample that meets no infeasible state shows little.

Where it is not proven, a search follows undiscounted paths that take the outcomes worst for it. The same search runs
before a stop, where it changes nothing, and now and then in training, which rules out the states that it finds.
"""

from collections.abc import Callable
from itertools import count, product
from typing import NamedTuple

import numpy as np

from cusmuda_store import tuning
from cusmuda_store.arrays import Floats, Ints
from cusmuda_store.errors import SolveError
from cusmuda_store.lp.answers import INFEASIBLE, WORK
from cusmuda_store.method.backward import BackwardPass
from cusmuda_store.method.forward import Departure
from cusmuda_store.method.graph import Branches, PolicyGraph, PolicyNode
from cusmuda_store.method.outcomes import END, Outcomes, Paths, advance, leave_root, solve_outcomes
from cusmuda_store.method.solver import GraphSolver
from cusmuda_store.model.subproblem import certain_parts

_COSTLIEST, _LOWEST, _HIGHEST, _NEAREST_TO_A_CUT, _ALONG_ONE_STATE = range(5)  # what each path of a search seeks
_FARTHEST = 1e6  # in scaled units; a state beyond it grows without limit, and a bound beyond it stands for none
_MOST_SEARCHES = 16  # in one iteration


def has_complete_recourse(solver: GraphSolver, budget: float) -> bool:
    """Whether it is proven that every state within its bounds has a decision in every outcome.

    The states that have one form a convex set, so the corners of the box of bounds settle it.
    """
    graph, boxes = solver.graph, dict[PolicyNode, Floats]()
    corners = 2.0 ** min(max(node.dimension for node in graph.nodes), 64)
    if graph.integer or corners > min(max(8, budget / graph.typical_pass_work), 1024):
        return False
    for node in graph.reachable:
        parts, columns = certain_parts(node.subproblem), node.subproblem.outgoing_columns
        box = np.array([parts.lower[columns], parts.upper[columns]])
        if node.branches.children and not (np.abs(box) <= _FARTHEST * _state_scales(node)).all():
            return False
        for child in node.branches.children:
            boxes[child] = _enclosing(box, boxes.get(child, box))
    try:
        answers = (solver.solve_all(node, np.array(list(product(*box.T))))[0] for node, box in boxes.items())
        return not any((each.status == INFEASIBLE).any() for each in answers)
    except SolveError:  # at a corner that no policy need reach
        return False


class Search(NamedTuple):
    paths: int
    steps: int  # of the longest
    failure: list[Departure]  # a path to a state at which some outcome has no decision; empty if none was found


def search(solver: GraphSolver, iteration: int) -> Search:
    """Round a cycle, paths go on while they reach new ground. Later iterations afford more paths, and longer ones."""
    graph = solver.graph
    passes = graph.settings.paths_through(iteration) // 16
    states = max(node.dimension for node in graph.nodes)
    affordable = max(2, passes, tuning.SMALL_WORK // graph.typical_pass_work, 16 * has_met_infeasibility(graph))
    size = _ALONG_ONE_STATE + min(2 * states * (states > 1), affordable, 64)
    order = np.random.default_rng(graph.settings.seed).permutation(max(states, 1))
    stages = max(node.stage for node in graph.reachable)
    step_work = 2 * tuning.STEP_WORK + size * graph.typical_pass_work / stages
    longest = max(3 * stages, max(tuning.SEARCH_WORK, passes * graph.typical_pass_work) / step_work)
    groups, trail, ground, last_new = leave_root(graph, size), list[list[Paths]](), dict[Branches, Floats](), 0
    for step in count(1):
        trail.append(groups)
        solver.counters[WORK] += 2 * tuning.STEP_WORK
        solved = solve_outcomes(solver, groups)
        for outcomes in solved:
            for path in outcomes.paths.numbers[(outcomes.status == INFEASIBLE).any(axis=1)][:1]:
                own = [(group, group.numbers == path) for earlier in trail for group in earlier]
                return Search(size, step, [(group.branches, group.states[row]) for group, row in own if row.any()])
        groups = advance([(outcomes, _worst_outcomes(outcomes, order)) for outcomes in solved])
        if graph.cyclic and any([_is_new_ground(ground, group) for group in groups]):  # noqa: C419  # each is recorded
            last_new = step
        if not groups or (graph.cyclic and (step >= longest or step > last_new + 2 * stages + 8)):
            break
    return Search(size, step, [])


def search_is_due(graph: PolicyGraph, iteration: int) -> bool:
    """In training: at iterations 2, 3, 4, 6, 8, 12 and so on, or far more seldom until infeasibility has been met."""
    if iteration < 2 or iteration // (iteration & -iteration) > 3:
        return False
    seldom = iteration.bit_count() == 1 and iteration.bit_length() % 2 == 0
    enough_paths = graph.settings.paths_through(iteration) >= tuning.FIRST_SEARCH_PATHS
    return (seldom and enough_paths) or has_met_infeasibility(graph)


def has_met_infeasibility(graph: PolicyGraph) -> bool:
    return any(node.pool.cuts.counts[node.first + node.functions] for node in graph.nodes if node.takes_cuts)


def rule_out_infeasible_states(backward: BackwardPass, policy: Callable[[], GraphSolver]) -> None:
    """Search, and push the feasibility cuts back until none is new. `policy` gives a solver such as checks have."""
    for _ in range(_MOST_SEARCHES):
        solver = policy()
        failure = search(solver, backward.iteration).failure
        backward.solver.counters += solver.take_counters()
        if not (failure and _push_back(backward, failure)):
            return


def _push_back(backward: BackwardPass, path: list[Departure]) -> bool:
    """False if no cut was new."""
    graph, violations = backward.graph, dict[tuple[PolicyNode, bytes], float]()

    def cut_off(nodes: list[PolicyNode], state: Floats) -> bool:
        new = False
        for node in (node for node in nodes if node.takes_cuts):
            answers = backward.solver.solve_all(node, state)[0]
            violation = answers.value[answers.status == INFEASIBLE].max(initial=-np.inf)
            if violation > (1 + 1e-6) * violations.get((node, state.tobytes()), -np.inf):
                violations[node, state.tobytes()], new = max(violation, 0.0), True
                backward.make_cuts(node, state)
        return new

    # What the last state lacks at its own node, it may lack still more for those that follow, and round a cycle again.
    *earlier, (branches, state) = path
    first = min(branches.children, key=lambda child: child.stage)
    alike = [node for node in reversed(graph.reachable) if node.subproblem.incoming == first.subproblem.incoming]
    later = [node for node in alike if graph.cyclic or node.stage >= first.stage]
    for _ in range(max(64, 2 * len(path)) if graph.cyclic else 1):
        if not cut_off(later, state):
            break
    for branches, state in reversed(earlier):
        if not cut_off(branches.children, state):
            break
    return bool(violations)


def _worst_outcomes(outcomes: Outcomes, order: Ints) -> Ints:
    """For each path, the outcome that goes furthest in what it seeks, and the costliest of those."""
    paths, scores = outcomes.paths, []
    for child, (answers, rows) in zip(paths.branches.children, outcomes.solved, strict=True):
        if not child.branches.children:
            scores.append(np.full((len(rows), child.realizations), -np.inf))
            continue
        states, scales = answers.state[rows], _state_scales(child)
        directions = np.zeros((len(rows), len(scales)))
        directions[paths.numbers == _LOWEST], directions[paths.numbers == _HIGHEST] = -1, 1
        if len(scales):
            (single,) = np.nonzero(paths.numbers >= _ALONG_ONE_STATE)
            turn, upward = np.divmod(paths.numbers[single] - _ALONG_ONE_STATE, 2)
            directions[single, order[turn] % len(scales)] = 2 * upward - 1
        score = (states * (directions / scales)[:, None]).sum(axis=2)
        for row in np.flatnonzero(paths.numbers == _NEAREST_TO_A_CUT):
            score[row] = _feasibility_heights(child.branches, states[row])
        scores.append(np.where((np.abs(states) <= _FARTHEST * scales).all(axis=2), score, -np.inf))
    score = np.where(outcomes.decided, np.hstack(scores), -np.inf)
    best = score.max(axis=1, keepdims=True)
    chosen = np.where(score >= best - 1e-9 * (1 + np.abs(best)), outcomes.values, -np.inf).argmax(axis=1)
    return np.where(best[:, 0] > -np.inf, chosen, END)


def _feasibility_heights(branches: Branches, states: Floats) -> Floats:
    """The highest of the successors' feasibility cuts at each state, or 0 if they have none."""
    heights = [np.zeros((len(states), 0))]
    for child in branches.children:
        cuts, function = child.pool.cuts, child.first + child.functions
        own = cuts.coefficients[function, :, : cuts.counts[function]]
        heights.append(own[0] + np.einsum("sd,dc->sc", states, own[1:]))
    return np.hstack(heights).max(axis=1) if any(each.size for each in heights) else np.zeros(len(states))


def _is_new_ground(ground: dict[Branches, Floats], paths: Paths) -> bool:
    """Whether the paths have left the box around all states that were seen here before. It grows to hold them."""
    before = ground.get(paths.branches)
    after = ground[paths.branches] = _enclosing(paths.states, paths.states if before is None else before)
    return before is None or not (np.abs(after - before) <= 1e-6 * np.abs(after).max(axis=0)).all()


def _enclosing(*states: Floats) -> Floats:
    return np.array([np.vstack(states).min(axis=0), np.vstack(states).max(axis=0)])


def _state_scales(node: PolicyNode) -> Floats:
    return node.lp.scales.columns[node.subproblem.outgoing_columns]
