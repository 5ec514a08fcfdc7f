"""Know a user's risk measure and sampler again by what they answer, since a name says nothing of their parameters."""

import hashlib
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from cusmuda_store.errors import InputError
from cusmuda_store.method.graph import PolicyGraph
from cusmuda_store.method.own.sampler import training_paths
from cusmuda_store.method.settings import Settings
from cusmuda_store.model.problem import Problem
from cusmuda_store.model.risk.own import tried_values
from cusmuda_store.own_code import not_given

_KINDS = {"risk": "risk measure", "sampler": "sampler", "engine": "LP engine"}


def fingerprints(graph: PolicyGraph) -> dict[str, str]:
    """By option. Asking also finds code that breaks its contract, before anything is stored."""
    return {option: _fingerprint(graph, option) for option in ("risk", "sampler") if _is_own(graph.settings, option)}


def graph_with_code(problem: Problem, settings: Settings, given: Mapping[str, Any], trains: bool = True) -> PolicyGraph:
    """The graph of a stored run. `given` holds the fields of `Settings` for the code that the user has given again."""
    again = Settings(**given)
    for option, kind in _KINDS.items():
        stored = getattr(settings, option)
        if option in given and getattr(again, option) != stored:
            has = f"the {kind} {stored}" if stored else f"no {kind} of its own"
            raise InputError(f"the run has {has}, and --{option} is {getattr(again, option)}; solve anew to change it")
        if trains and option not in given and _is_own(settings, option):
            raise not_given(kind, stored, option)
    graph = PolicyGraph(problem, replace(settings, own=again.own))
    for option in given.keys() & settings.fingerprints.keys():
        if _fingerprint(graph, option) != settings.fingerprints[option]:
            name = getattr(settings, option)
            raise InputError(f"the {_KINDS[option]} {name} answers otherwise than it did when the run began")
    return graph


def _is_own(settings: Settings, option: str) -> bool:
    return settings.sampler is not None if option == "sampler" else "own:" in getattr(settings, option)


def _risk_answers(graph: PolicyGraph) -> Iterator[np.ndarray]:
    """Each measure's, for the first outcomes that it ranks."""
    ranking = [each for each in (graph.root, *(node.branches for node in graph.nodes)) if each.children]
    first = {each.risk: each for each in reversed(ranking) if len(each.outcome_probabilities) > 1}
    return (tried_values(each.risk, each.outcome_probabilities) for each in first.values())


def _sampler_answers(graph: PolicyGraph) -> Iterator[np.ndarray]:
    for iteration in (1, 2, 3):
        if paths := training_paths(graph, iteration):
            yield from (paths.path, paths.position, paths.noise)


def _fingerprint(graph: PolicyGraph, option: str) -> str:
    """Of the answers' leading digits, in which processors agree."""
    arrays = _risk_answers(graph) if option == "risk" else _sampler_answers(graph)
    text = " ".join(f"{value:.6g}" for array in arrays for value in array.ravel().tolist())
    return hashlib.sha256(text.encode()).hexdigest()[:16]
