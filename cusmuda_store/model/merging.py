"""Shrink a graph without changing its problem. The solver pays for each node, and little for each realization."""

import hashlib
from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import fields, replace

import numpy as np

from cusmuda_store.arrays import Floats
from cusmuda_store.model.problem import Node, Problem, Visit, assemble, impossible_edges
from cusmuda_store.model.subproblem import Subproblem

ROUNDING = 1e-13
"""Probabilities count as equal when they differ by no more than this share."""
_MOST_COMPARISONS = 64


def merge_nodes(problem: Problem) -> Problem:
    """An equivalent problem with fewer nodes, or the same one where no nodes merge.

    Only nodes of one stage, with equal subproblems and the same successors with the same probabilities, merge:

    - copies, which have the same realizations, into one of them;
    - siblings, which have the same parents in the same proportions, into one node with all their realizations.

    So a tree that is really Markov becomes a lattice, and one that is stagewise independent a chain. The value is
    the same under any nested risk measure. A merged node has the name of its first member.
    """
    graph = _Graph(problem)
    while graph.merge_once():
        pass
    if not graph.merged_into:
        return problem
    scenarios = [[graph.follow(visit) for visit in scenario] for scenario in problem.validation_scenarios]
    for parent, edges in impossible_edges(problem).items():
        graph.successors[parent and graph.follow(Visit(parent, {})).node].update(edges)
    return assemble(
        problem.name,
        problem.sense,
        problem.initial_state,
        graph.successors[None],
        [replace(node, successors=graph.successors[name]) for name, node in graph.nodes.items()],
        notes=problem.notes,
        validation_scenarios=scenarios,
        source_sha256=problem.source_sha256,
    )


def distinct_realizations(probabilities: Floats, support: Floats) -> tuple[Floats, Floats]:
    """Each realization once, where it first occurs, with the probabilities of its repeats added."""
    _, first, group = np.unique(_row_keys(support), return_index=True, return_inverse=True)
    order = np.argsort(first)
    return np.bincount(group, probabilities).astype(float)[order], support[first[order]]


def _row_keys(support: Floats) -> np.ndarray:
    """One sortable item a row. Adding zero makes -0.0 and 0.0 the same bytes."""
    if not support.shape[1]:
        return np.zeros(len(support))
    return np.ascontiguousarray(support + 0.0).view(f"V{8 * support.shape[1]}").ravel()


class _Graph:
    """A graph that can be edited. The root is the parent `None`."""

    def __init__(self, problem: Problem) -> None:
        self.original = {node.name: node for node in problem.nodes}
        self.nodes = dict(self.original)
        self.stage = dict(zip(self.nodes, problem.stages, strict=True))
        self.unreachable = problem.unreachable
        self.successors: dict[str | None, dict[str, float]] = {None: dict(problem.first)}
        self.successors.update((node.name, dict(node.successors)) for node in problem.nodes)
        self.parents: dict[str, dict[str | None, float]] = {name: {} for name in self.nodes}
        for parent, successors in self.successors.items():
            for name, probability in successors.items():
                self.parents[name][parent] = probability
        digests = {subproblem: _digest(subproblem) for subproblem in {node.subproblem for node in problem.nodes}}
        self.program = {node.name: digests[node.subproblem] for node in problem.nodes}
        self.merged_into: dict[str, str] = {}

    def merge_once(self) -> bool:
        """Merge from the last stage to the first, and tell whether anything did."""
        before, layers = len(self.nodes), defaultdict(list)
        for name in self.nodes:
            if name not in self.unreachable:
                layers[self.stage[name]].append(name)
        for stage in sorted(layers, reverse=True):
            for names in _classes((name, *self._future(name)) for name in layers[stage]):
                if len(names) > 1:
                    self._merge_alike(names)
        return len(self.nodes) < before

    def follow(self, visit: Visit) -> Visit:
        """The same visit in the merged graph, where it must name the values that its old node implied."""
        name, noise = visit.node, dict(visit.noise)
        while name in self.merged_into:
            name = self.merged_into[name]
        old = self.original.get(visit.node)
        if old is not None and len(old.probabilities) == 1:
            noise = dict(zip(old.subproblem.random_variables, old.support[0].tolist(), strict=True)) | noise
        return Visit(name, noise)

    def _merge_alike(self, names: Sequence[str]) -> None:
        # Either kind of merge can spoil the other. Merging siblings first leaves each parent a single successor.
        for siblings in _classes((name, *self._past(name)) for name in names):
            if len(siblings) > 1:
                self._merge_siblings(siblings)
        left = [name for name in names if name in self.nodes]
        if len(left) > 1:
            for copies in _classes((name, *self._noise(name)) for name in left):
                self._redirect(copies)

    def _future(self, name: str) -> tuple[Hashable, Floats]:
        successors = sorted(self.successors[name].items())
        return (self.program[name], *(key for key, _ in successors)), np.array([value for _, value in successors])

    def _past(self, name: str) -> tuple[Hashable, Floats]:
        parents = sorted(self._reachable_parents(name).items(), key=lambda item: (item[0] is None, item[0]))
        weights = np.array([weight for _, weight in parents])
        return tuple(parent for parent, _ in parents), weights / weights.sum()

    def _reachable_parents(self, name: str) -> dict[str | None, float]:
        return {parent: weight for parent, weight in self.parents[name].items() if parent not in self.unreachable}

    def _noise(self, name: str) -> tuple[Hashable, Floats]:
        rows, group = np.unique(_row_keys(self.nodes[name].support), return_inverse=True)
        return rows.tobytes(), np.bincount(group, self.nodes[name].probabilities).astype(float)

    def _merge_siblings(self, names: Sequence[str]) -> None:
        nodes = [self.nodes[name] for name in names]
        shares = (sum(self._reachable_parents(name).values()) for name in names)
        weights = np.concatenate([node.probabilities * share for node, share in zip(nodes, shares, strict=True)])
        support = np.concatenate([node.support for node in nodes])
        probabilities, support = distinct_realizations(weights / weights.sum(), support)
        self.nodes[names[0]] = Node(names[0], nodes[0].subproblem, probabilities, support)
        self._redirect(names)

    def _redirect(self, names: Sequence[str]) -> None:
        """Send every edge into these nodes to the first, and drop the others."""
        kept = names[0]
        for name in names[1:]:
            for parent, probability in self.parents.pop(name).items():
                del self.successors[parent][name]
                total = self.successors[parent].get(kept, 0.0) + probability
                self.successors[parent][kept] = self.parents[kept][parent] = total
            for successor in self.successors.pop(name):
                del self.parents[successor][name]
            del self.nodes[name]
            self.merged_into[name] = kept
        if len(names) > 1:
            for parent in self.parents[kept]:
                # A sum of many shares is 1 but for rounding, which must not turn into a discount.
                if abs(self.parents[kept][parent] - 1) <= 10 * ROUNDING:
                    self.successors[parent][kept] = self.parents[kept][parent] = 1.0


def _classes(items: Iterable[tuple[str, Hashable, Floats]]) -> list[list[str]]:
    """Group names whose keys are equal, and whose probabilities are equal but for rounding."""
    groups: list[list[str]] = []
    by_key: Mapping[Hashable, list[tuple[Floats, list[str]]]] = defaultdict(list)
    for name, key, probabilities in items:
        # Single precision sorts the candidates into buckets. To miss a merge at a bucket's edge does no harm.
        known = by_key[key, probabilities.astype(np.float32).tobytes()]
        for first, group in known[:_MOST_COMPARISONS]:
            if (np.abs(first - probabilities) <= ROUNDING * first).all():
                group.append(name)
                break
        else:
            groups.append([name])
            known.append((probabilities, groups[-1]))
    return groups


def _digest(subproblem: Subproblem) -> bytes:
    digest = hashlib.sha256()
    for part in (getattr(subproblem, field.name) for field in fields(subproblem)):
        data = (part + 0).tobytes() if isinstance(part, np.ndarray) else ascii(part).encode()
        digest.update(len(data).to_bytes(8) + data)
    return digest.digest()
