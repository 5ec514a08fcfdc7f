"""Pass a run's recorded cuts through a selector again, by the fold that a solve uses."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from cusmuda_store.journal.recorded import NodeRecord
from cusmuda_store.journal.rows import NO_SELECTIONS, BindingRows, SelectionRows, joined, some_of
from cusmuda_store.journal.state import RunState
from cusmuda_store.method.graph import PolicyGraph
from cusmuda_store.selection.selectors import Selector
from cusmuda_store.workers.threads import ThreadPool

_POINTS_AT_ONCE = 512  # bounds the memory for changes that an iteration undoes, and the wait after Ctrl-C


class Reselection(NamedTuple):
    graph: PolicyGraph
    records: Sequence[NodeRecord]
    thread_pool: ThreadPool
    bindings: BindingRows  # in order of time
    progress: Callable[[int], None] = lambda iteration: None

    def decisions(
        self,
        selector: Selector,
        since: int,
        last: int,
        earlier: SelectionRows,
        after_each: Callable[[int], None] | None = None,
        own: bool = False,
    ) -> SelectionRows:
        """What a solve would have logged up to iteration `last`, had this selector taken over after `since`.

        `earlier` holds the decisions until then. `after_each` hears of every iteration, with the graph's pools
        holding its active cuts. `own` says that the run was solved with this very selector.
        """
        state, parts = RunState(self.graph, selector, self.thread_pool), [NO_SELECTIONS]
        if since:
            state.take_up(self.records, since, earlier, {})
        longest = max((record.history.iterations for record in self.records), key=len, default=np.zeros(0, int))
        stops = range(1, last) if after_each else np.unique(longest[_POINTS_AT_ONCE::_POINTS_AT_ONCE]).tolist()
        after, selecting, counted = since or -1, self._selection_iterations(selector, last, own), -1
        state.bindings.clear()
        for stop in [*sorted(stop for stop in selecting.union(stops) if since < stop < last), last]:
            state.apply_recorded(self.records, after, stop, update_pools=after_each is not None)
            if stop in selecting:
                new = slice(*np.searchsorted(self.bindings.iteration, [counted, stop], "right"))
                state.bindings.load(some_of(self.bindings, new))
                state.bindings.logged_at = counted = stop
                state.select(stop, update_pools=after_each is not None)
            parts.append(state.take_selections())
            if after_each and stop:
                after_each(stop)
            self.progress(after := stop)
        return joined(parts)

    def _selection_iterations(self, selector: Selector, last: int, own: bool) -> set[int]:
        """A selector that reads binding counts waits each time for the next iteration at which the run logged them."""
        every = selector.interval(self.graph.settings.select_every)
        due = np.arange(every, last + 1, every) if selector.periodic else np.zeros(0, int)
        if selector.reads_bindings and not own:
            logged = np.append(np.unique(self.bindings.iteration), last + 1)
            due = logged[np.searchsorted(logged, due)]
            if selector.hard_limit:  # the policy that it leaves must be within the budget
                due = due.clip(max=last)
        return set(due.tolist())
