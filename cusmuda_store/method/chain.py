"""The forward pass along the graph's opening chain, as one batch whose solver are bundles of paths."""

import numpy as np

from cusmuda_store.arrays import Floats
from cusmuda_store.lp.answers import SLOPE
from cusmuda_store.method.graph import PolicyGraph, PolicyNode
from cusmuda_store.method.sampling import Sampler
from cusmuda_store.workers.batches import BatchSolver


class Sweep:
    """`chain` holds the nodes that every path begins with, as far as the kernel solves them and a node follows."""

    def __init__(self, graph: PolicyGraph) -> None:
        self.chain: list[PolicyNode] = []
        children = graph.root.children
        while len(children) == 1 and children[0].lp.uses_kernel and children[0].branches.children:
            self.chain.append(children[0])
            children = children[0].branches.children
        count = graph.settings.forward
        self._paths, self.start = np.arange(count), np.repeat(graph.initial_state, count, axis=0)
        self._cumulative = np.full((len(self.chain), max((v.realizations for v in self.chain), default=0)), np.inf)
        self._leaving = []
        for step, node in enumerate(self.chain):
            self._cumulative[step, : node.realizations - 1] = node.cumulative[:-1]
            columns = slice(SLOPE + node.dimension, node.lp.answer_width())
            self._leaving.append((slice(step * count, (step + 1) * count), columns))

    def run(self, solver: BatchSolver, sampler: Sampler) -> list[Floats]:
        """The states that leave each node of the chain, until an LP needs more than the kernel."""
        if not self.chain:
            return []
        tasks = sampler.realizations_along(1, self._paths, self._cumulative)
        table, solved = solver.solve_along(self.chain, self.start, tasks)
        return [table[block].copy() for block in self._leaving[:solved]]
