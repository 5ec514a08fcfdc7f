"""Solve the LPs behind logged cuts and bounds again, with HiGHS and from cold.

No cut may pass the value of its LP under all the cuts known at its iteration. Where the log tells exactly which cuts
that LP held, the cut must also touch the value at its own trial point.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cusmuda_store.analysis.decision_audit import Fault, cut_name
from cusmuda_store.arrays import Flags, Floats
from cusmuda_store.journal.recorded import NodeCuts, NodeRecord, by_node, insert_cuts, load_risk_sets
from cusmuda_store.journal.rows import NO_SELECTIONS, SelectionRows, some_of
from cusmuda_store.journal.selecting.periods import replayed_through
from cusmuda_store.lp.answers import INFEASIBLE, OPTIMAL, Answers
from cusmuda_store.method.auto.whole import whole_bound
from cusmuda_store.method.graph import Branches, PolicyGraph, PolicyNode
from cusmuda_store.method.solver import GraphSolver
from cusmuda_store.model.risk.own import MeasureNotGiven
from cusmuda_store.selection.decisions import PERIODIC
from cusmuda_store.store.files.tables import matrix_of
from cusmuda_store.store.log import RunLog
from cusmuda_store.workers.threads import ThreadPool

TOLERANCE = 1e-6
_OTHER_POINTS = 2  # at which a wrong slope can show


class CutAudit:
    def __init__(
        self,
        log: RunLog,
        graph: PolicyGraph,
        records: Sequence[NodeRecord],
        decisions: SelectionRows,
        through: int,
        threads: ThreadPool,
    ) -> None:
        self.log, self.through, self.thread_pool = log, through, threads
        self.nodes, self._decisions = {record.position: record for record in records}, by_node(decisions)
        self.graph = PolicyGraph(graph.problem, replace(graph.settings, engine="highs"))
        self.solved = self.unchecked = 0  # the latter for want of the user's own risk measure
        load_risk_sets(self.graph, log, through)
        self._points = log.read("trial_points", through=through).to_batches()
        self._made = log.read("cuts", through=through, columns=["iteration", "node", "cut", "kind", "family"])
        # Older formats do not mark the cuts of a plan, which were all made in the first iteration.
        self._unknown_through = max(
            replayed_through(log), int(log.metadata.format < 3 and graph.settings.method == "auto")
        )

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
                cut = some_of(self.nodes[position].cuts, row)
                others = rng.choice(list(points), min(_OTHER_POINTS, len(points)), replace=False)
                states = np.array([points[number] for number in (int(cut.numbers), *others.tolist())])
                check = self._check_feasibility_cut if cut.feasibility else self._check_optimality_cut
                try:
                    cause = check(node, cut, states)
                except MeasureNotGiven:
                    self.unchecked += 1
                    continue
                self.solved += 1
                if cause:
                    name = cut_name(node.name, int(cut.realizations), int(cut.numbers))
                    yield Fault(int(cut.iterations), "cuts", f"holds {name}, which {cause}")
        try:
            yield from self._check_bound()
        except MeasureNotGiven:
            self.unchecked += 1

    def _check_optimality_cut(self, node: PolicyNode, cut: NodeCuts, states: Floats) -> str | None:
        iteration, sign = int(cut.iterations), self.graph.problem.sign
        exact = self._held_cuts_are_known(node, cut)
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
        if not bound <= value + TOLERANCE * size and not bound <= whole_bound(graph) + TOLERANCE * size:
            cause = f"holds the bound {sign * bound:.10g}, where HiGHS finds {sign * value:.10g} under all the cuts"
            yield Fault(iteration, "iterations", cause)

    def _held_cuts_are_known(self, node: PolicyNode, cut: NodeCuts) -> bool:
        """Whether the cut came from the node's own LPs, after its successors' last cuts of that iteration.

        Optimality cuts are logged in the order made, so this needs no knowledge of how trial points are chosen.
        """
        iteration, children = int(cut.iterations), [child.name for child in node.branches.children]
        if iteration <= self._unknown_through:
            return False
        rows = self._made.filter(pc.equal(self._made["iteration"], iteration))
        of_children = pc.is_in(rows["node"], pa.array(children, pa.string())).to_numpy()
        own = pc.and_(pc.equal(rows["node"], node.name), pc.equal(rows["cut"], int(cut.numbers))).to_numpy().argmax()
        in_order = pc.equal(rows["kind"], "optimality").to_numpy() & (np.arange(len(rows)) < own)
        return not rows["family"][own].is_valid and bool(in_order[of_children].all())

    def _fill(self, branches: Branches, iteration: int, selected_only: bool) -> None:
        for child in branches.children[:1]:  # they share a pool
            child.pool.clear()
        for child in branches.children:
            if node := self.nodes.get(child.position):
                rows = self._held(node, iteration) if selected_only else node.cuts.iterations <= iteration
                insert_cuts(child, some_of(node.cuts, rows))
        if branches.ranking:
            branches.ranking.risk_set.go_to(iteration)

    def _held(self, node: NodeRecord, iteration: int) -> Flags:
        """The cuts that were active at the end of a backward pass. A periodic selector judges only after that."""
        decisions = self._decisions.get(node.position, NO_SELECTIONS)
        later = (decisions.iteration == iteration) & (decisions.reason == PERIODIC)
        return node.active_at(iteration, some_of(decisions, ~later)) | (
            later.any() & (node.cuts.iterations == iteration)
        )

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
