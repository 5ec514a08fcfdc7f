"""Solve a problem without noise, or a small tree, as one LP or MILP. Then make the cuts that its policy needs."""

from collections.abc import Iterator

import numpy as np

from cusmuda_store import tuning
from cusmuda_store.arrays import Floats
from cusmuda_store.errors import InfeasibleError
from cusmuda_store.lp.answers import BOXED, OPTIMAL, SOLVES, WORK
from cusmuda_store.method.backward import BackwardPass
from cusmuda_store.method.deciding.looking_ahead import whole_milp
from cusmuda_store.method.deciding.solver import PolicySolver
from cusmuda_store.method.deciding.ties import node_lps
from cusmuda_store.method.distinct import distinct
from cusmuda_store.method.events import CutsMade, Event
from cusmuda_store.method.forward import Departure
from cusmuda_store.method.graph import PolicyGraph, PolicyNode
from cusmuda_store.method.plans.linked import Solved, subtree_cuts
from cusmuda_store.method.plans.timing import whole_iteration
from cusmuda_store.method.plans.tree import Tree
from cusmuda_store.method.solver import GraphSolver

_STILL = 3  # iterations without progress, after which an LP's tree is not worth solving


class Whole:
    """`solve` takes the place of a forward pass, and `make_cuts` that of a backward pass."""

    def __init__(self, graph: PolicyGraph) -> None:
        self.graph, self.iteration = graph, whole_iteration(graph)
        self._found: tuple[Tree, Solved] | None = None

    @property
    def solved(self) -> bool:
        """Whether this iteration's `solve` gave a solution."""
        return self._found is not None

    def solve(self, number: int, solver: GraphSolver, still: int) -> bool:
        """True if that was due and gave a solution. Otherwise the iteration is an ordinary one."""
        graph = self.graph
        if number != self.iteration or (still >= _STILL and not graph.integer):
            return False
        tree = whole_milp(graph).tree if graph.integer else Tree.of(graph)
        solved = whole_milp(graph).solved if graph.integer else tree.solve(tree.unit, graph.control)
        solver.counters[SOLVES] += 1
        solver.counters[WORK] += solved.work
        # Where the relaxation is infeasible too, feasibility cuts go on to name the conflict.
        if graph.integer and solved.bound == np.inf > tree.solve_relaxation(tree.unit, graph.control).bound:
            raise InfeasibleError("The problem is infeasible: its relaxation has solutions, but none is integer.")
        if solved.primal is not None and solved.duals is not None:  # so that it rests on no tolerance of HiGHS
            solved = solved._replace(bound=tree.dual_terms(solved.primal, solved.duals, tree.unit).bound)
        self._found = None if solved.primal is None else (tree, solved)
        return self.solved

    def make_cuts(self, backward_pass: BackwardPass) -> None:
        assert self._found is not None
        tree, (_, primal, duals, _, _) = self._found
        assert primal is not None
        if duals is None or tree.averse:
            leaving = zip(tree.nodes, tree.outgoing, strict=True)
            backward_pass.run([(node.branches, primal[columns][None]) for node, columns in leaving])
        else:
            for node, state, cuts in _optimal_cuts(tree, primal, duals):
                backward_pass.emit(CutsMade(backward_pass.iteration, node, state[None], cuts[None]))
                node_lps(self.graph).planned[node.name] = state
        if duals is not None:
            _follow_the_policy(backward_pass)

    def better(self, of_cuts: float | None, number: int) -> float | None:
        """The iteration's bound. No cuts carry a whole MILP's on to the later iterations, so it stays."""
        found, self._found = self._found, None
        if self.graph.integer and self.iteration is not None and number >= self.iteration:
            bound = whole_milp(self.graph).solved.bound
        else:
            bound = -np.inf if found is None else found[1].bound
        return bound if np.isfinite(bound) and (of_cuts is None or bound > of_cuts) else of_cuts


def whole_bound(graph: PolicyGraph) -> float:
    """What solving the problem whole shows, if the method does that. Otherwise -inf."""
    if whole_iteration(graph) is None:
        return -np.inf
    return (
        whole_milp(graph).solved if graph.integer else (tree := Tree.of(graph)).solve(tree.unit, graph.control)
    ).bound


def _optimal_cuts(tree: Tree, primal: Floats, duals: Floats) -> Iterator[tuple[PolicyNode, Floats, Floats]]:
    """Each successor of each copy, with the state that enters it, and a cut for each of its functions."""
    cuts = subtree_cuts(tree, tree.sources, tree.dual_terms(primal, duals, tree.unit))
    for parent, later, columns in zip(tree.nodes, tree.onward, tree.outgoing, strict=True):
        for child, start in zip(parent.branches.children, parent.branches.starts.tolist(), strict=False):
            found = [cut for copy in later[start : start + child.realizations] if (cut := cuts[copy]) is not None]
            if len(found) == child.realizations:
                own = np.array(found)
                mean = (child.probabilities[:, None] * own).sum(axis=0, keepdims=True)
                yield child, primal[columns], own if child.multicut else mean


def _follow_the_policy(backward_pass: BackwardPass) -> None:
    """Cut wherever the policy goes in the tree, until that raises no cut. The first cuts may leave ties."""
    graph, policy, made = (
        backward_pass.graph,
        PolicySolver(backward_pass.graph, backward_pass.solver.threads),
        list[Event](),
    )

    def emit(event: Event) -> None:
        if isinstance(event, CutsMade):
            before = np.array([event.node.heights(point) for point in event.points])
            after = event.cuts[:, :, 0] + (event.cuts[:, :, 1:] * event.points[:, None]).sum(axis=2)
            new = (after - 1e-9 * np.abs(after) > before).any(axis=1)
            if not new.any():
                return
            event = event._replace(points=event.points[new], cuts=event.cuts[new])
        made.append(event)
        backward_pass.emit(event)

    for _ in range(tuning.WHOLE_ROUNDS):
        made.clear()
        BackwardPass(backward_pass.iteration, backward_pass.solver, emit).run(_departures(graph, policy))
        if not made:
            break
    backward_pass.solver.counters += policy.take_counters()


def _departures(graph: PolicyGraph, policy: PolicySolver) -> list[Departure]:
    """The distinct states that leave each node, over the whole tree."""
    arrivals, departures = {node: [graph.initial_state] for node in graph.root.children}, []
    for node in graph.reachable:
        if node.branches.children and node in arrivals:
            answers, _ = policy.solve_all(node, distinct(np.concatenate(arrivals[node]))[0])
            if (decided := np.isin(answers.status, (OPTIMAL, BOXED))).any():
                departures.append((node.branches, leaving := distinct(answers.state[decided])[0]))
                for child in node.branches.children:
                    arrivals.setdefault(child, []).append(leaving)
    return departures
