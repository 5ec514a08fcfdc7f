"""The nodes and edges of a `Model` that is a general graph."""

from numbers import Real

from cusmuda_store.errors import InputError
from cusmuda_store.model.building.stage import Stage
from cusmuda_store.model.problem import Node

_START = None


class Graph:
    def __init__(self) -> None:
        self.stages: dict[str, Stage] = {}
        self._edges: dict[str | None, dict[str, float]] = {}

    def add_node(self, name: str, sense: str) -> Stage:
        if not isinstance(name, str) or not name or name in self.stages:
            raise InputError(f"the name {name!r} of a node is empty, no text, or used twice")
        stage = self.stages[name] = Stage(1, ("",), sense)  # any node may come first
        stage._scope.place = f"node {name!r}"
        return stage

    def add_edge(self, source: Stage | str | None, target: Stage | str, probability: float) -> None:
        start, end = _START if source is None else self._name_of(source), self._name_of(target)
        where = f"the edge from {'the start' if start is _START else repr(start)} to {end!r}"
        if not (isinstance(probability, Real) and 0 <= probability <= 1):
            raise InputError(f"{where} has the probability {probability!r}; it must lie between 0 and 1")
        if end in self._edges.setdefault(start, {}):
            raise InputError(f"{where} is given twice")
        self._edges[start][end] = float(probability)

    def parts(self, discount: float) -> tuple[dict[str, float], dict[str, float], list[Node]]:
        """The initial state, the first nodes, and all nodes."""
        first, initial = self._edges.get(_START, {next(iter(self.stages)): 1.0}), dict[str, float]()
        for name, stage in self.stages.items():
            for state, value in stage._initial.items():
                if initial.setdefault(state, value) != value:
                    raise InputError(
                        f"node {name!r}: state {state!r} has another initial value than in an earlier node"
                    )
        nodes, reached = [], list(first)
        for name in reached:
            stage, edges = self.stages[name], self._edges.get(name, {})
            if edges and (lacking := [state for state in stage._states if state not in initial]):
                raise InputError(f"node {name!r}: state {lacking[0]!r} needs an initial value, as all in a graph do")
            if (total := sum(edges.values())) > 1 + 1e-9:
                raise InputError(f"the probabilities of the edges from {name!r} sum to {total:.10g}, which is over 1")
            successors = {target: discount * probability for target, probability in edges.items()}
            nodes.append(Node(name, stage._subproblem(tuple(initial)), *stage._distribution(""), successors))
            reached += [target for target in edges if target not in reached]
        for name in (name for name in self.stages if name not in reached):
            raise InputError(f"no path leads from the start to node {name!r}; add an edge to it")
        return initial, first, nodes

    def _name_of(self, node: Stage | str) -> str:
        if isinstance(node, str) and node in self.stages:
            return node
        for name in (name for name, stage in self.stages.items() if stage is node):
            return name
        raise InputError(f"an edge joins two of the model's nodes, or their names, and {node!r} is neither")
