"""The nodes of a problem. Independent data need one a stage; what must be remembered needs more."""

import itertools
import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, TypeAlias

import numpy as np

from cusmuda_store.errors import InputError
from cusmuda_store.formats.smps.distributions import MOST_NUMBERS, Discrete, Distribution, Sampler, discrete
from cusmuda_store.formats.smps.randomness import Randomness
from cusmuda_store.formats.smps.tree import Tree
from cusmuda_store.model.names import take_name
from cusmuda_store.model.problem import Node
from cusmuda_store.model.subproblem import Subproblem

MOST_NODES = 200_000
MOST_EDGES = 2_000_000
MOST_NUMBERS_IN_ALL = 4 * MOST_NUMBERS


class _Step(NamedTuple):
    """One stage of a Markov chain: the moves from each state of the stage before, and the data in each state."""

    moves: dict[int, dict[int, float]]
    data: dict[int, Discrete]
    labels: dict[int, str]


MarkovChain: TypeAlias = dict[int, _Step]
"""A chain's moves and data by stage. Before its first stage and after its last, it is in state 0."""


def build_nodes(
    randomness: Randomness, subproblems: Sequence[Subproblem], sampler: Sampler
) -> tuple[dict[str, float], list[Node]]:
    """The first nodes' probabilities, and a node for each stage and each combination of the chains' states."""
    independent, chains = _sort_distributions(randomness, subproblems, sampler)
    numbers = 0
    for stage, parts in sorted(independent.items()):  # before any is drawn
        numbers += sampler.size(parts, stage) * (1 + sum(len(part.entries) for part in parts))
        if numbers > MOST_NUMBERS_IN_ALL:
            raise _too_large(f"{MOST_NUMBERS_IN_ALL:,} numbers", stage)
    first: dict[str, float] = {}
    nodes: list[Node] = []
    before = {(0,) * len(chains): first}  # the successors of each node of the stage before
    taken: set[str] = set()
    edges = numbers = 0
    for stage, subproblem in enumerate(subproblems):
        steps = [chain.get(stage) for chain in chains]
        names: dict[tuple[int, ...], str] = {}
        for states, successors in before.items():
            moves = [step.moves[state] if step else {0: 1.0} for step, state in zip(steps, states, strict=True)]
            edges += (count := math.prod(map(len, moves)))
            if edges > MOST_EDGES or len(nodes) + max(len(names), count) > MOST_NODES:
                raise _too_large(f"{MOST_NODES:,} nodes or {MOST_EDGES:,} edges", stage)
            for after in itertools.product(*moves):
                if after not in names:
                    labels = [step.labels[state] for step, state in zip(steps, after, strict=True) if step]
                    names[after] = take_name("_".join([randomness.periods.names[stage], *labels]), taken)
                successors[names[after]] = math.prod(move[state] for move, state in zip(moves, after, strict=True))
        shared, before = sampler.join(independent[stage], stage), {}
        for states, name in names.items():
            own = [step.data[state] for step, state in zip(steps, states, strict=True) if step]
            distribution = sampler.join([*own, shared], stage) if own else shared
            numbers += distribution.values.size + len(distribution.probabilities)
            if numbers > MOST_NUMBERS_IN_ALL:
                raise _too_large(f"{MOST_NUMBERS_IN_ALL:,} numbers", stage)
            before[states] = {}
            nodes.append(_node(name, subproblem, distribution, before[states]))
    return first, nodes


def _too_large(limit: str, stage: int) -> InputError:
    return InputError(f"by stage {stage + 1} the problem passes the limit of {limit}; use --sample M with a small M")


def _node(name: str, subproblem: Subproblem, data: Discrete, successors: dict[str, float]) -> Node:
    place = {entry.name: column for column, entry in enumerate(data.entries)}
    columns = [place[variable] for variable in subproblem.random_variables]
    if columns != list(range(len(place))):
        data = discrete([data.entries[k] for k in columns], data.stage, data.probabilities, data.values[:, columns])
    return Node(name, subproblem, data.probabilities, data.values, successors)


def _sort_distributions(
    randomness: Randomness, subproblems: Sequence[Subproblem], sampler: Sampler
) -> tuple[dict[int, list[Distribution]], list[MarkovChain]]:
    """The distributions that only their own stage uses, and a Markov chain for the tree and for each of the others."""
    last_use = {name: stage for stage, subproblem in enumerate(subproblems) for name in subproblem.random_variables}
    independent: dict[int, list[Distribution]] = defaultdict(list)
    remembered: dict[tuple[int, int], list[Distribution]] = defaultdict(list)
    for distribution in randomness.distributions:
        last = max(last_use.get(entry.name, 0) for entry in distribution.entries)
        stage = distribution.stage
        (remembered[stage, last] if last > stage else independent[stage]).append(distribution)
    chains = [_tree_chain(randomness.tree, subproblems)] if randomness.tree else []
    for (stage, last), distributions in remembered.items():
        if sampler.size(distributions, stage) * (last - stage + 1) > MOST_NODES:
            raise _too_large(f"{MOST_NODES:,} nodes, as data are revealed early", last)
        chains.append(_memory_chain(sampler.join(distributions, stage), last))
    return independent, chains


def _memory_chain(joint: Discrete, last: int) -> MarkovChain:
    """The outcome is drawn at the distribution's stage, and kept until the last stage that uses it."""
    outcomes = range(len(joint.probabilities))
    data = {k: replace(joint, probabilities=np.ones(1), values=joint.values[k : k + 1]) for k in outcomes}
    labels = {k: str(k + 1) for k in outcomes}
    drawn = _Step({0: dict(enumerate(joint.probabilities.tolist()))}, data, labels)
    kept = _Step({k: {k: 1.0} for k in outcomes}, data, labels)
    return {joint.stage: drawn} | dict.fromkeys(range(joint.stage + 1, last + 1), kept)


def _tree_chain(tree: Tree, subproblems: Sequence[Subproblem]) -> MarkovChain:
    """A state is a node of the tree. The leaves below one node are one state, with a realization each."""
    place = {entry.name: column for column, entry in enumerate(tree.entries)}
    chain: MarkovChain = {}
    parents = {0: list(range(len(tree.names)))}
    for stage, subproblem in enumerate(subproblems):
        columns = [place[name] for name in subproblem.random_variables if name in place]
        entries, values = tuple(tree.entries[column] for column in columns), tree.values[:, columns]
        members = parents if stage == len(subproblems) - 1 else tree.members(stage)
        if len(members) > MOST_NODES:
            raise InputError(f"the scenario tree has more than {MOST_NODES:,} nodes in stage {stage + 1}")
        step = chain[stage] = _Step({parent: {} for parent in parents}, {}, {})
        totals = {parent: math.fsum(tree.probabilities[scenarios]) for parent, scenarios in parents.items()}
        for node, scenarios in members.items():
            probabilities = tree.probabilities[scenarios]
            parent, total = int(tree.nodes[node, stage - 1]) if stage else 0, math.fsum(probabilities)
            step.moves[parent][node], step.labels[node] = total / totals[parent], tree.names[node]
            if members is parents:
                step.data[node] = discrete(entries, stage, probabilities / total, values[scenarios])
            else:
                step.data[node] = Discrete(entries, stage, np.ones(1), values[node : node + 1])
        parents = members
    return chain
