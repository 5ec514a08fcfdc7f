"""The events of a run between commits. Each is folded into the LPs at once, and kept for the log."""

import time

import numpy as np
import pyarrow as pa

from cusmuda_store.arrays import Floats, Ints
from cusmuda_store.journal.recorded import NodeCuts, cuts_by_node, insert_cuts, read_histories
from cusmuda_store.journal.rows import ALL_REASONS, NO_POINT, Rows
from cusmuda_store.method.failures import FailedLp
from cusmuda_store.method.graph import PolicyGraph, PolicyNode
from cusmuda_store.selection.history import CutHistory
from cusmuda_store.selection.selectors import Selector
from cusmuda_store.store.log import RunLog
from cusmuda_store.workers.threads import ThreadPool

SELECTOR_CACHE = "selector"


class Account:
    """One node's cuts. The selector counts them from 0, and `numbers` gives each one's number in the log."""

    def __init__(self, history: CutHistory) -> None:
        self.history = history
        self.numbers = np.zeros(0, np.int64)
        self.next_number = 1
        self.logged = 0

    def take_numbers(self, count: int) -> None:
        """Number the next cuts of the history. Spare entries count on, so that most calls have nothing to do."""
        start = self.history.count
        if start + count > len(self.numbers) or self.numbers[start] != self.next_number:
            self.numbers = np.concatenate([self.numbers[:start], self.next_number + np.arange(start + 2 * count)])
        self.next_number += count


class RunState:
    def __init__(self, graph: PolicyGraph, selector: Selector, thread_pool: ThreadPool) -> None:
        self.graph, self.selector = graph, selector
        self.cuts = self.active = self.work = 0
        self.seconds = 0.0
        self._map = thread_pool.map if thread_pool.size > 1 else None
        self._accounts: dict[int, Account] = {}
        self._unlogged: set[int] = set()
        self._rows = {name: Rows(graph.problem) for name in ("trial_points", "cuts", "selections")}
        self._conflicts: dict[int, tuple[int, FailedLp]] = {}

    def add_cuts(self, node: PolicyNode, iteration: int, points: Floats, cuts: Floats) -> None:
        """Select among the old cuts and these: one for each point and function."""
        began, account = time.perf_counter(), self._account(node)
        history, added = account.history, len(points)
        start, active = history.count, history.active
        account.take_numbers(added)
        history.add(iteration, points, cuts, self._map)
        new = range(start, start + added)
        node.pool.follow(node.first, history.coefficients, history.selected, account.numbers, new, history.revised)
        self._unlogged.add(node.position)
        self.cuts += added * history.functions
        self.active += history.active - active
        self.work += 300 * added * history.functions
        if self.selector.name != "none":
            self.work += cuts.size * start // 4
        self.seconds += time.perf_counter() - began

    def add_feasibility_cuts(self, failed: FailedLp, iteration: int, realizations: Ints, cuts: Floats) -> None:
        """Rule out the failed's state, with one cut for each of `realizations` (counted from 0)."""
        node, count = failed.node, len(cuts)
        number = self._account(node).next_number
        self._conflicts[node.position] = (self.cuts, failed)
        self._rows["trial_points"].add(node.position, np.array([iteration]), point=number, state=failed.state[None])
        labels = realizations + 1 if node.multicut else np.zeros(count, np.int64)
        cuts = cuts / np.abs(cuts[:, 1:]).max(axis=1, keepdims=True).clip(1e-12) + 0.0
        flags = (np.ones(count, bool), np.zeros(count, bool))
        self._keep_forever(node, NodeCuts(np.full(count, iteration), labels, np.full(count, number), cuts, *flags))

    def import_cuts(self, table: pa.Table) -> None:
        """Start from rows of `cuts`: of iteration 0, marked as imported, numbered from 1 in each function."""
        for position, cuts in cuts_by_node(self.graph.problem, table):
            self._keep_forever(self.graph.nodes[position], cuts)

    def _keep_forever(self, node: PolicyNode, cuts: NodeCuts) -> None:
        account, feasibility = self._account(node), cuts.feasibility
        account.next_number = max(account.next_number, int(cuts.numbers.max()) + 1)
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

    def trace(self, failed: FailedLp) -> list[FailedLp]:
        """The infeasible LP from which the newest feasibility cuts in the failed's LP stem, and then the failed."""
        source = failed
        while known := [
            self._conflicts[c.position] for c in source.node.branches.children if c.position in self._conflicts
        ]:
            _, source = max(known, key=lambda conflict: conflict[0])
        return [failed] if source is failed else [source, failed]

    def take_tables(self, through: int) -> dict[str, pa.Table]:
        """The rows since the last call, up to the end of an iteration."""
        for position in sorted(self._unlogged):
            self._write_rows(self.graph.nodes[position], self._accounts[position])
        self._unlogged.clear()
        tables = {name: rows.take(through) for name, rows in self._rows.items()}
        return {name: table for name, table in tables.items() if len(table)}

    def _write_rows(self, node: PolicyNode, account: Account) -> None:
        history, position, functions = account.history, node.position, node.functions
        new, account.logged = slice(account.logged, history.count), history.count
        iterations, numbers = history.iterations[new], account.numbers[new]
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
            cut=account.numbers[decisions.cut],
            selected=decisions.selected,
            point=account.numbers[decisions.point],
            reason=decisions.reason,
        )

    def restore(self, log: RunLog, iteration: int) -> None:
        """Take up the selection where the log had it after an iteration. The run_state must be new."""
        snapshots: dict[int, dict[str, np.ndarray]] = {}
        for key, array in (log.read_cache(SELECTOR_CACHE) or {}).items():
            owner, _, name = key.partition("_")
            snapshots.setdefault(int(owner), {})[name] = array
        for position, cuts, recorded in read_histories(log, iteration):
            account = self._account(self.graph.nodes[position])
            if len(recorded.numbers):
                account.history.restore(
                    recorded.iterations, recorded.points, recorded.cuts, snapshots.get(position), self._map
                )
            account.numbers, account.logged = recorded.numbers, len(recorded.numbers)
            account.next_number = int(cuts.numbers.max()) + 1
            self.cuts += len(cuts.numbers)
            self.active += account.history.active + int((~cuts.selectable).sum())

    def switch_selector(self, iteration: int, active: pa.Table) -> None:
        """After `restore` under a new selector: log how it differs from `active`, as decisions of `iteration`."""
        for position, cuts in cuts_by_node(self.graph.problem, active):
            node, account = self.graph.nodes[position], self._accounts[position]
            history, own = account.history, cuts.selectable
            logged = np.zeros((history.functions, history.count), bool)
            logged[np.maximum(cuts.realizations[own] - 1, 0), np.searchsorted(account.numbers, cuts.numbers[own])] = (
                True
            )
            history.adopt(iteration, logged)
            everything = (range(history.count), np.ones(history.functions, bool))
            node.pool.follow(node.first, history.coefficients, history.selected, account.numbers, *everything)
            self._unlogged.add(position)

    def snapshot(self) -> dict[str, np.ndarray]:
        """The selectors' state, which spares `restore` its quadratic work."""
        return {
            f"{position}_{name}": array
            for position, account in self._accounts.items()
            if account.history.count > 64
            for name, array in account.history.snapshot().items()
        }

    def _account(self, node: PolicyNode) -> Account:
        account = self._accounts.get(node.position)
        if account is None:
            history = CutHistory(self.selector, node.functions, node.dimension, self.graph.settings.tie_tolerance)
            account = self._accounts[node.position] = Account(history)
        return account
