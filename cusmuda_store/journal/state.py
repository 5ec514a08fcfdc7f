"""The one fold that turns events into a run's state, for a live run, a resume, a replay and an audit alike."""

import time
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from cusmuda_store.journal.node_state import REALIZATION_BITS, NodeState
from cusmuda_store.journal.recorded import (
    NodeCuts,
    NodeRecord,
    by_node,
    cuts_by_node,
    insert_cuts,
    read_bindings,
    read_records,
    read_selections,
)
from cusmuda_store.journal.rows import (
    NO_SELECTIONS,
    CutRows,
    NewCuts,
    PointRows,
    SelectionRows,
    as_table,
    first_of_each,
    joined,
    some_of,
    weights_table,
)
from cusmuda_store.journal.selecting.bindings import NO_BINDINGS, BindingCounts
from cusmuda_store.journal.selecting.periodic import periodic_rule
from cusmuda_store.journal.selecting.query import QueryDatabase, kept_by_query
from cusmuda_store.method.events import CutsMade, Event, FeasibilityCutsMade, WeightsFound
from cusmuda_store.method.graph import PolicyGraph, PolicyNode
from cusmuda_store.selection.decisions import PERIODIC, net
from cusmuda_store.selection.history import Map, Snapshot
from cusmuda_store.selection.selectors import Selector
from cusmuda_store.store.files.tables import list_column
from cusmuda_store.store.log import RunLog
from cusmuda_store.workers.threads import ThreadPool

SELECTOR_CACHE = "selector"


class RunState:
    """Every node's cuts and selection, and the rows that no commit has taken yet.

    `cuts` and `active` count the cuts. `work` and `seconds` are what selection has cost since the caller zeroed them.
    """

    def __init__(self, graph: PolicyGraph, selector: Selector, thread_pool: ThreadPool) -> None:
        self.graph, self.selector, self._thread_pool = graph, selector, thread_pool
        self.cuts = self.active = self.work = 0
        self.seconds = 0.0
        self._threads = thread_pool.map if thread_pool.size > 1 else None
        self._nodes: dict[int, NodeState] = {}
        self._changed: dict[int, NodeState] = {}
        self._new_cuts = NewCuts()
        self._point_rows: list[PointRows] = []
        self._cut_rows: list[CutRows] = []
        self._selection_rows: list[SelectionRows] = []
        self._binding_rows = [NO_BINDINGS]
        self._weights: list[WeightsFound] = []
        self.bindings = BindingCounts(graph)
        self._rule = periodic_rule(selector, self.bindings) if selector.periodic and not selector.query else None
        self._permanent: list[CutRows] = []  # a query reads these two again and again
        self._decided = [NO_SELECTIONS]
        self._database = QueryDatabase()

    def apply(self, event: Event) -> None:
        """Fold one event into the LPs, and keep its rows for the next commit."""
        if isinstance(event, CutsMade):
            self._add_cuts(event)
        elif isinstance(event, WeightsFound):
            event.ranking.risk_set.add(event.weights, event.penalties)
            self._weights.append(event)
        else:
            self._add_feasibility_cuts(event)

    def _add_cuts(self, event: CutsMade) -> None:
        began, (iteration, node, points, cuts, _) = time.perf_counter(), event
        state = self._changed[node.position] = self._state_of(node)
        start, active, added = state.history.count, state.history.active, len(points) * node.functions
        self._new_cuts.add(event, state.next_number)
        state.add(iteration, points, cuts, self._threads)
        state.update_pool(start)
        node.last_point = points[-1]
        self.cuts += added
        self.active += state.history.active - active
        self.work += 300 * added + (0 if state.history.selector.kind == "none" else cuts.size * start // 4)
        self.seconds += time.perf_counter() - began

    def _add_feasibility_cuts(self, event: FeasibilityCutsMade) -> None:
        iteration, node, point, realizations, cuts = event
        ones, number = np.ones(len(cuts), np.int64), self._state_of(node).next_number
        key = (np.array([iteration]), np.array([node.position]), np.array([number]))
        self._point_rows.append(PointRows(*key, list_column(point[None])))
        labels = (realizations + 1) * node.multicut
        self._add_permanent_cuts(node, NodeCuts(iteration * ones, labels, number * ones, cuts, ones == 1, ones == 0))

    def import_cuts(self, table: pa.Table) -> None:
        """Start from rows of `cuts`: of iteration 0, marked as imported, numbered from 1 in each function."""
        for position, cuts in cuts_by_node(self.graph.problem, table):
            self._add_permanent_cuts(self.graph.nodes[position], cuts)

    def _add_permanent_cuts(self, node: PolicyNode, cuts: NodeCuts, recorded: bool = False) -> None:
        state = self._state_of(node)
        state.next_number = max(state.next_number, int(cuts.numbers.max()) + 1)
        insert_cuts(node, cuts)
        if not recorded:
            self._cut_rows.append(cuts.rows(node.position, self.graph.problem.sign))
        if self.selector.query:
            self._permanent.append(cuts.rows(node.position, self.graph.problem.sign))
        self._selection_rows.append(cuts.permanent_selections(node.position))
        self.cuts += len(cuts.numbers)
        self.active += len(cuts.numbers)

    def log_bindings(self, iteration: int) -> None:
        if iteration > self.bindings.logged_at:
            self._binding_rows.append(self.bindings.take_rows(iteration))

    def select(self, iteration: int, update_pools: bool = True) -> None:
        """Let a periodic selector judge all cuts, at the end of an iteration. Every function keeps at least one."""
        began, states = time.perf_counter(), [own for _, own in sorted(self._nodes.items()) if own.history.count]
        fresh = self._fresh_selections()
        if self._rule or not states:
            verdicts = [self._rule(state, iteration) for state in states] if self._rule else []
        else:
            decisions = [*self._decided, *self._selection_rows, fresh]
            verdicts = kept_by_query(self.selector, self._database, states, self._permanent, decisions, self.bindings)
        changes = [NO_SELECTIONS]
        for state, kept in zip(states, verdicts, strict=True):
            kept[~kept.any(axis=1), -1] = True
            function, cut = np.nonzero(kept != state.selected)
            self.work += 100_000 + 10 * kept.size if self.selector.hard_limit else 300 * kept.size
            if not len(cut):
                continue
            key = np.full(len(cut), iteration), np.full(len(cut), state.node.position), function + state.node.multicut
            numbers = state.numbers[cut]
            changes.append(SelectionRows(*key, numbers, kept[function, cut], numbers, np.full(len(cut), PERIODIC)))
            self.active += int(kept.sum()) - state.history.active
            state.keep(kept)
            if update_pools:
                state.update_pool()
        self._selection_rows.append(first_of_each(joined([*changes, fresh])))  # the verdict on a new cut stands
        self.seconds += time.perf_counter() - began

    def apply_recorded(self, records: Sequence[NodeRecord], after: int, last: int, update_pools: bool) -> None:
        """Fold in the logged cuts of some iterations. Their decisions are the only new rows."""

        def add(record: NodeRecord, threads: Map | None = None) -> int:
            state, history = self._nodes[record.position], record.history
            start, active = state.history.count, state.history.active
            new = slice(start, np.searchsorted(history.iterations, last, "right"))
            if new.stop > start:
                self._changed[record.position], state.numbers = state, history.numbers
                state.history.add(history.iterations[new], history.points[new], history.cuts[new], threads)
                if update_pools:
                    state.update_pool(start)
            return state.history.active - active

        for position, _, permanent, _ in records:
            node = self._state_of(self.graph.nodes[position]).node
            first, end = np.searchsorted(permanent.iterations, [after, last], "right")
            if end > first:
                self._add_permanent_cuts(node, some_of(permanent, slice(first, end)), recorded=True)
        # Threads share the nodes or, where these are few or share pools, the work within each.
        if update_pools or len(records) < 2 * self._thread_pool.size:
            self.active += sum(add(record, self._threads) for record in records)
        else:
            self.active += sum(self._thread_pool.map(add, records))

    def take_selections(self) -> SelectionRows:
        """The decisions since the last call. Call it between iterations."""
        rows, self._selection_rows = joined([*self._selection_rows, self._fresh_selections()]), []
        if self.selector.query:
            self._decided.append(rows)
        return rows

    def _fresh_selections(self) -> SelectionRows:
        """The decisions that the histories have taken since the last call."""
        rows = net([self._changed.pop(position).take_changes() for position in sorted(self._changed)])
        node, realization = np.divmod(rows.function, 1 << REALIZATION_BITS)
        return SelectionRows(rows.iteration, node, realization, *rows[2:])

    def take_tables(self, through: int) -> dict[str, pa.Table]:
        """The rows since the last call, up to the end of an iteration. Those of one that was cut short are dropped."""
        problem, tables = self.graph.problem, {}
        points, cuts = self._new_cuts.rows(problem.sign)
        points, cuts = joined([*self._point_rows, points]), joined([*self._cut_rows, cuts])
        self._new_cuts, self._point_rows, self._cut_rows = NewCuts(), [], []
        rows: dict[str, Any] = {"trial_points": points, "cuts": cuts, "selections": self.take_selections()}
        rows["bindings"], self._binding_rows = joined(self._binding_rows), [NO_BINDINGS]
        for name, own in rows.items():
            if (whole := own.iteration <= through).any():
                tables[name] = as_table(problem, own) if whole.all() else as_table(problem, own).filter(whole)
        weights, self._weights = [event for event in self._weights if event.iteration <= through], []
        return tables | ({"risk_weights": weights_table(weights)} if weights else {})

    def restore(self, log: RunLog, iteration: int) -> None:
        """Take up the selection where the log had it after an iteration. This state must be new."""
        snapshots: dict[int, Snapshot] = {}
        for key, array in (log.read_cache(SELECTOR_CACHE) or {}).items():
            owner, _, name = key.partition("_")
            snapshots.setdefault(int(owner), {})[name] = array
        switches = 0 < iteration == self.graph.settings.selector_since
        earlier = read_selections(log, iteration) if switches or self.selector.periodic else None
        self.bindings.clear()
        self.bindings.load(read_bindings(log, iteration))
        self.take_up(read_records(log, iteration), iteration, earlier, snapshots)

    def take_up(
        self,
        records: Iterable[NodeRecord],
        iteration: int,
        earlier: SelectionRows | None,
        snapshots: Mapping[int, Snapshot],
    ) -> None:
        """Fold in the logged cuts up to an iteration, and make no rows of them. The pools must hold the active ones.

        Where the selector takes over from another, `earlier` holds the decisions so far. Each difference from them
        becomes a decision of the next iteration. A periodic selector always needs them, and goes on from them.
        """
        decisions = {} if earlier is None else by_node(earlier)
        if earlier is not None and self.selector.query:
            self._decided.append(some_of(earlier, earlier.iteration <= iteration))
        for record in records:
            position, cuts, _, history = record
            made, kept, seen = (np.count_nonzero(part.iterations <= iteration) for part in record[1:])
            state = self._state_of(self.graph.nodes[position])
            state.numbers, state.next_number = history.numbers, int(cuts.numbers[:made].max(initial=0)) + 1
            if seen:
                old, state.node.last_point = some_of(history, slice(seen)), history.points[seen - 1]
                state.history.restore(old.iterations, old.points, old.cuts, snapshots.get(position), self._threads)
            if seen and earlier is not None:
                active = record.active_at(iteration, decisions.get(position, NO_SELECTIONS))[cuts.selectable]
                active = active.reshape(len(history.numbers), -1)[:seen].T
                state.keep(active) if self.selector.periodic else state.history.adopt(iteration + 1, active)
                state.update_pool()
                self._changed[position] = state
            if kept and self.selector.query:
                self._permanent.append(some_of(record.permanent, slice(kept)).rows(position, self.graph.problem.sign))
            self.cuts += int(made)
            self.active += state.history.active + int(kept)

    def snapshot(self) -> Snapshot:
        """The selectors' state, which spares `restore` its quadratic work."""
        return {
            f"{position}_{name}": array
            for position, state in self._nodes.items()
            if state.history.count > 64
            for name, array in state.history.snapshot().items()
        }

    def _state_of(self, node: PolicyNode) -> NodeState:
        state = self._nodes.get(node.position)
        if state is None:
            state = self._nodes[node.position] = NodeState(node, self.selector, self.graph.settings)
        return state
