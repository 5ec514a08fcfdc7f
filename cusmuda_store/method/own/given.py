"""Follow the policy along paths whose nodes and noise are given."""

from collections.abc import Iterator

import numpy as np

from cusmuda_store.arrays import Floats, Ints
from cusmuda_store.method.forward import Arrival, Step, follow
from cusmuda_store.method.graph import Branches, PolicyGraph, PolicyNode
from cusmuda_store.method.solver import GraphSolver
from cusmuda_store.model.paths import Paths, steps_by_node


def follow_given(
    solver: GraphSolver, given: Paths, paths: range, *, to_the_end: bool = True, details: bool = False
) -> Iterator[Step]:
    graph, numbers = solver.graph, np.arange(paths.start, paths.stop)
    route, states = _Given(graph, given), np.repeat(graph.initial_state, len(paths), axis=0)
    return follow(solver, route, route.onward(graph.root, 0, numbers, states), to_the_end, details)


class _Given:
    def __init__(self, graph: PolicyGraph, given: Paths) -> None:
        self.graph, self.given, self._stages = graph, given, given.stages(graph.problem)
        self._steps, self._last_steps = given.first_steps - 1, given.last_steps  # where each path is, and ends

    def onward(self, branches: Branches, stage: int, paths: Ints, states: Floats) -> Iterator[Arrival]:
        self._steps[paths] += 1
        going, nodes = self._steps[paths] <= self._last_steps[paths], self.graph.nodes
        paths, states, steps = paths[going], states[going], self._steps[paths[going]]
        for key, rows in steps_by_node(self._stages[steps] * len(nodes) + self.given.position[steps]):
            yield key // len(nodes), nodes[key % len(nodes)], paths[rows], states[rows]

    def meet(self, node: PolicyNode, stage: int, paths: Ints, states: Floats) -> tuple[Ints, Floats]:
        tasks = np.repeat(np.arange(len(paths))[:, None], 3, axis=1)
        return tasks, self.given.noise_at(node, self._steps[paths], states)
