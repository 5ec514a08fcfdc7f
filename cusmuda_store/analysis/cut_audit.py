"""Solve the LPs behind logged cuts and bounds again, with HiGHS and from cold.

No cut may pass the value of its LP under all the cuts known at its iteration. Where the log tells exactly which cuts
that LP held, the cut must also touch the value at its own trial point.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pyarrow.compute as pc

from cusmuda_store.analysis.decision_audit import Fault, cut_name
from cusmuda_store.arrays import Floats
from cusmuda_store.journal.recorded import NodeCuts, NodeRecord, by_node, insert_cuts
from cusmuda_store.journal.rows import NO_SELECTIONS, SelectionRows, some_of
from cusmuda_store.journal.selecting.periods import replayed_through
from cusmuda_store.lp.answers import INFEASIBLE, OPTIMAL, Answers
from cusmuda_store.method.graph import Branches, PolicyGraph, PolicyNode
from cusmuda_store.method.sampling import TRAINING, Sampler
from cusmuda_store.method.settings import Settings
from cusmuda_store.method.solver import GraphSolver
from cusmuda_store.store.files.tables import matrix_of
from cusmuda_store.store.log import RunLog
from cusmuda_store.workers.threads import ThreadPool

TOLERANCE = 1e-6
_OTHER_POINTS = 2  # at which a wrong slope can show


class CutAudit:
    def __init__(
        self, log: RunLog, records: Sequence[NodeRecord], decisions: SelectionRows, through: int, threads: ThreadPool
    ) -> None:
        self.log, self.through, self.thread_pool = log, through, threads
        self.nodes, self._decisions = {record.position: record for record in records}, by_node(decisions)
        self.graph = PolicyGraph(log.problem(), replace(Settings.from_record(log.settings), engine="highs"))
        self.solved = 0
        self._points = log.read("trial_points", through=through).to_batches()
        self._troubled = {k for node in records for k in node.cuts.iterations[node.cuts.feasibility].tolist()}

    def faults(self, count: int, seed: int) -> Iterator[Fault]:
        """Among the best bound and so many cuts, drawn without repeats from those that the run made."""
        rng = np.random.default_rng(seed)
        own = {position: np.flatnonzero(~node.cuts.imported) for position, node in self.nodes.items()}
        total, start = sum(map(len, own.values())), 0
        drawn = np.sort(rng.choice(total, min(count, total), replace=False))
        for position, rows in own.items():
            node = self.graph.nodes[position]
            chosen = rows[drawn[(drawn >= start) & (drawn < start + len(rows))] - start]
            start += len(rows)
            points = self._points_of(node) if len(chosen) else {}
            for row in chosen:
                self.solved += 1
                cut = some_of(self.nodes[position].cuts, row)
                others = rng.choice(list(points), min(_OTHER_POINTS, len(points)), replace=False)
                states = np.array([points[number] for number in (int(cut.numbers), *others.tolist())])
                check = self._check_feasibility_cut if cut.feasibility else self._check_optimality_cut
                if cause := check(node, cut, states):
                    name = cut_name(node.name, int(cut.realizations), int(cut.numbers))
                    yield Fault(int(cut.iterations), "cuts", f"holds {name}, which {cause}")
        yield from self._check_bound()

    def _check_optimality_cut(self, node: PolicyNode, cut: NodeCuts, states: Floats) -> str | None:
        iteration, sign = int(cut.iterations), self.graph.problem.sign
        exact = self._was_one_pass(iteration)
        self._fill(node.branches, iteration, selected_only=exact)
        answers = self._solve(node, states, int(cut.realizations))
        weights = np.ones(1) if cut.realizations else node.probabilities
        values, solved = node.risk.measure(answers.value, weights), (answers.status == OPTIMAL).all(axis=1)
        heights, sizes = _heights(cut.coefficients, states)
        margins = TOLERANCE * (sizes + np.abs(answers.value).max(axis=1) + 1e-2 * node.lp.scales.unit)
        wrong = solved & ~(heights <= values + margins)
        wrong[0] |= exact and not (solved[0] and heights[0] >= values[0] - margins[0])
        for point in np.flatnonzero(wrong)[:1]:
            where = "another trial point" if point else "its trial point"
            value = f"{sign * values[point]:.10g}" if solved[point] else "no optimum"
            return f"is {sign * heights[point]:.10g} at {where}, where HiGHS finds {value}"
        return None

    def _check_feasibility_cut(self, node: PolicyNode, cut: NodeCuts, states: Floats) -> str | None:
        self._fill(node.branches, int(cut.iterations), selected_only=False)
        feasible = (self._solve(node, states, int(cut.realizations)).status != INFEASIBLE).all(axis=1)
        heights, sizes = _heights(cut.coefficients, states)
        if (feasible & ~(heights <= TOLERANCE * (1 + sizes))).any():
            return "rules out a trial point that HiGHS finds feasible"
        return None if heights[0] >= -TOLERANCE * (1 + sizes[0]) else "does not rule out its trial point"

    def _check_bound(self) -> Iterator[Fault]:
        graph, sign = self.graph, self.graph.problem.sign
        rows = self.log.read("iterations", through=self.through, columns=["iteration", "bound"]).drop_null()
        if not len(rows):
            return
        bounds = sign * rows["bound"].to_numpy()
        iteration, bound, values = rows["iteration"][bounds.argmax()].as_py(), bounds.max(), []
        for node in graph.root.children:
            self._fill(node.branches, iteration, selected_only=False)
            answers = self._solve(node, graph.initial_state, 0)
            values.append(np.where(answers.status[0] == OPTIMAL, answers.value[0], -np.inf))
        outcomes = np.concatenate(values)
        value = float(graph.root.measure(outcomes))
        size = np.abs(outcomes[np.isfinite(outcomes)]).max(initial=0) + 1e-2 * graph.nodes[0].lp.scales.unit
        if not bound <= value + TOLERANCE * size:
            cause = f"holds the bound {sign * bound:.10g}, where HiGHS finds {sign * value:.10g} under all the cuts"
            yield Fault(iteration, "iterations", cause)

    def _was_one_pass(self, iteration: int) -> bool:
        """Whether each node got just the points of the sampled paths, and so its cuts after its successors' last."""
        if iteration in self._troubled or iteration <= replayed_through(self.log):
            return False
        graph = self.graph
        if graph.cyclic or graph.integer:  # their cuts need not touch the value
            return False
        sampler, due = Sampler(graph.settings.seed, TRAINING, iteration), np.zeros(len(graph.nodes), np.int64)
        walking = [(graph.root, 0, np.arange(graph.settings.forward))]
        while walking:
            branches, stage, paths = walking.pop()
            taken = sampler.successors(stage, paths, branches.cumulative) if len(branches.children) > 1 else 0 * paths
            for index, child in enumerate(branches.children):
                due[child.position] += len(paths) if stage else 0
                if index in taken:
                    walking.append((child.branches, child.stage, paths[taken == index]))
        for position, node in self.nodes.items():
            first, end = np.searchsorted(node.history.iterations, [iteration, iteration + 1])
            due[position] -= end - first
        return not due.any()

    def _fill(self, branches: Branches, iteration: int, selected_only: bool) -> None:
        for child in branches.children[:1]:  # they share a pool
            child.pool.clear()
        for child in branches.children:
            if node := self.nodes.get(child.position):
                decisions = self._decisions.get(child.position, NO_SELECTIONS)
                rows = node.active_at(iteration, decisions) if selected_only else node.cuts.iterations <= iteration
                insert_cuts(child, some_of(node.cuts, rows))

    def _solve(self, node: PolicyNode, states: Floats, realization: int) -> Answers:
        """Shaped (states, realizations, columns), for one realization or for all if it is 0."""
        solver = GraphSolver(self.graph, self.thread_pool)
        if not realization:
            return solver.solve_all(node, states)[0]
        numbers = np.arange(len(states))
        answers, _ = solver.solve(node, states, np.column_stack([numbers, 0 * numbers + realization - 1, numbers]))
        return answers._replace(table=answers.table[:, None])

    def _points_of(self, node: PolicyNode) -> dict[int, Floats]:
        points: dict[int, Floats] = {}
        for batch in self._points:
            rows = batch.filter(pc.equal(batch["node"], node.name))
            points |= dict(zip(rows["point"].to_pylist(), matrix_of(rows["state"]), strict=True))
        return points


def _heights(cut: Floats, states: Floats) -> tuple[Floats, Floats]:
    """The cut at each state, and the size of the terms in that sum."""
    terms = cut[1:] * states
    return cut[0] + terms.sum(axis=1), abs(cut[0]) + np.abs(terms).sum(axis=1)
