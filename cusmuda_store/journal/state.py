"""The fold that turns the method's events into a run's state, and into the rows of its next commit."""

import time

import numpy as np
import pyarrow as pa

from cusmuda_store.arrays import Floats, Ints
from cusmuda_store.journal.node_state import NodeState
from cusmuda_store.journal.recorded import NodeCuts, cuts_by_node, insert_cuts, read_histories
from cusmuda_store.journal.rows import ALL_REASONS, NO_POINT, Rows
from cusmuda_store.method.events import CutsMade, Event
from cusmuda_store.method.graph import PolicyGraph, PolicyNode
from cusmuda_store.selection.selectors import Selector
from cusmuda_store.store.log import RunLog
from cusmuda_store.workers.threads import ThreadPool

SELECTOR_CACHE = "selector"


class RunState:
    def __init__(self, graph: PolicyGraph, selector: Selector, thread_pool: ThreadPool) -> None:
        self.graph, self.selector = graph, selector
        self.cuts = self.active = self.work = 0
        self.seconds = 0.0
        self._map = thread_pool.map if thread_pool.size > 1 else None
        self._nodes: dict[int, NodeState] = {}
        self._unlogged: set[int] = set()
        self._rows = {name: Rows(graph.problem) for name in ("trial_points", "cuts", "selections")}

    def apply(self, event: Event) -> None:
        """Fold one event into the LPs, and keep its rows for the next commit."""
        if isinstance(event, CutsMade):
            self._add_cuts(*event)
        else:
            self._add_feasibility_cuts(*event)

    def _add_cuts(self, iteration: int, node: PolicyNode, points: Floats, cuts: Floats) -> None:
        began, state = time.perf_counter(), self._node_state(node)
        start, active, added = state.history.count, state.history.active, len(points) * node.functions
        state.add(iteration, points, cuts)
        self._unlogged.add(node.position)
        self.cuts += added
        self.active += state.history.active - active
        self.work += 300 * added + (0 if self.selector.name == "none" else cuts.size * start // 4)
        self.seconds += time.perf_counter() - began

    def _add_feasibility_cuts(
        self, iteration: int, node: PolicyNode, point: Floats, realizations: Ints, cuts: Floats
    ) -> None:
        count, number = len(cuts), self._node_state(node).next_number
        self._rows["trial_points"].add(node.position, np.array([iteration]), point=number, state=point[None])
        labels = realizations + 1 if node.multicut else np.zeros(count, np.int64)
        flags = (np.ones(count, bool), np.zeros(count, bool))
        self._keep_forever(node, NodeCuts(np.full(count, iteration), labels, np.full(count, number), cuts, *flags))

    def import_cuts(self, table: pa.Table) -> None:
        """Start from rows of `cuts`: of iteration 0, marked as imported, numbered from 1 in each function."""
        for position, cuts in cuts_by_node(self.graph.problem, table):
            self._keep_forever(self.graph.nodes[position], cuts)

    def _keep_forever(self, node: PolicyNode, cuts: NodeCuts) -> None:
        state, feasibility = self._node_state(node), cuts.feasibility
        state.next_number = max(state.next_number, int(cuts.numbers.max()) + 1)
        insert_cuts(node, cuts)
        own = np.where(feasibility[:, None], cuts.coefficients, self.graph.problem.sign * cuts.coefficients + 0.0)
        key = {"realization": cuts.realizations, "cut": cuts.numbers}
        marks = {"kind": feasibility.astype(np.int64), "imported": cuts.imported}
        self._rows["cuts"].add(node.position, cuts.iterations, **key, **marks, intercept=own[:, 0], slope=own[:, 1:])
        reason = np.where(cuts.imported, ALL_REASONS.index("imported"), ALL_REASONS.index("feasibility"))
        point = np.where(cuts.imported, NO_POINT, cuts.numbers)
        self._rows["selections"].add(node.position, cuts.iterations, **key, selected=True, point=point, reason=reason)
        self.cuts += len(own)
        self.active += len(own)

    def take_tables(self, through: int) -> dict[str, pa.Table]:
        """The rows since the last call, up to the end of an iteration."""
        for position in sorted(self._unlogged):
            self._write_rows(self.graph.nodes[position], self._nodes[position])
        self._unlogged.clear()
        tables = {name: rows.take(through) for name, rows in self._rows.items()}
        return {name: table for name, table in tables.items() if len(table)}

    def _write_rows(self, node: PolicyNode, state: NodeState) -> None:
        history, position, functions = state.history, node.position, node.functions
        new, state.logged = slice(state.logged, history.count), history.count
        iterations, numbers = history.iterations[new], state.numbers[new]
        self._rows["trial_points"].add(position, iterations, point=numbers, state=history.points[:, new].T)
        cuts = history.coefficients[:, :, new].transpose(2, 0, 1).reshape(-1, 1 + node.dimension)
        cuts = self.graph.problem.sign * cuts + 0.0
        self._rows["cuts"].add(
            position,
            np.repeat(iterations, functions),
            realization=np.tile(np.arange(functions) + node.multicut, len(numbers)),
            cut=np.repeat(numbers, functions),
            kind=0,
            imported=False,
            intercept=cuts[:, 0],
            slope=cuts[:, 1:],
        )
        decisions = history.take_decisions()
        self._rows["selections"].add(
            position,
            decisions.iteration,
            realization=decisions.function + node.multicut,
            cut=state.numbers[decisions.cut],
            selected=decisions.selected,
            point=state.numbers[decisions.point],
            reason=decisions.reason,
        )

    def restore(self, log: RunLog, iteration: int) -> None:
        """Take up the selection where the log had it after an iteration. This state must be new."""
        snapshots: dict[int, dict[str, np.ndarray]] = {}
        for key, array in (log.read_cache(SELECTOR_CACHE) or {}).items():
            owner, _, name = key.partition("_")
            snapshots.setdefault(int(owner), {})[name] = array
        for position, cuts, recorded in read_histories(log, iteration):
            state = self._node_state(self.graph.nodes[position])
            state.restore(cuts, recorded, snapshots.get(position))
            self.cuts += len(cuts.numbers)
            self.active += state.history.active + int((~cuts.selectable).sum())

    def switch_selector(self, iteration: int, active: pa.Table) -> None:
        """After `restore` under a new selector: log how it differs from `active`, as decisions of `iteration`."""
        for position, cuts in cuts_by_node(self.graph.problem, active):
            self._nodes[position].switch_selector(iteration, cuts)
            self._unlogged.add(position)

    def snapshot(self) -> dict[str, np.ndarray]:
        """The selectors' state, which spares `restore` its quadratic work."""
        return {
            f"{position}_{name}": array
            for position, state in self._nodes.items()
            if state.history.count > 64
            for name, array in state.history.snapshot().items()
        }

    def _node_state(self, node: PolicyNode) -> NodeState:
        state = self._nodes.get(node.position)
        if state is None:
            tolerance = self.graph.settings.tie_tolerance
            state = self._nodes[node.position] = NodeState(node, self.selector, tolerance, self._map)
        return state
