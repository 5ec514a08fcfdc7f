"""Write any problem as StochOptFormat 1."""

import gzip
import json
from collections.abc import Mapping, Sequence
from pathlib import Path

from cusmuda_store.formats.sof.mof_writer import random_names, subproblem_entry
from cusmuda_store.formats.sof.reader import NOTE_MARK
from cusmuda_store.formats.text.json_document import Object
from cusmuda_store.formats.text.writing import replacing
from cusmuda_store.model.problem import Node, Problem, Visit
from cusmuda_store.model.subproblem import Subproblem


def write_sof(problem: Problem, path: str | Path) -> None:
    """Write the whole file or nothing. It is gzipped if its name ends in .gz."""
    data = sof_bytes(problem)
    with replacing(path) as file:
        file.write(gzip.compress(data, compresslevel=6, mtime=0) if str(path).lower().endswith(".gz") else data)


def sof_bytes(problem: Problem) -> bytes:
    text = json.dumps(sof_document(problem), ensure_ascii=False, allow_nan=False, separators=(",", ":"))
    return f"{text}\n".encode(errors="backslashreplace")


def sof_document(problem: Problem) -> Object:
    # A subproblem has the name of the first node that uses it.
    keys: dict[Subproblem, str] = {}
    for node in problem.nodes:
        keys.setdefault(node.subproblem, node.name)
    groups = [tuple(problem.initial_state), *(subproblem.outgoing for subproblem in keys)]
    renamed = _state_names(groups)
    states = dict.fromkeys((state for group in groups for state in renamed[group]), 0.0)
    states.update(zip(renamed[groups[0]], problem.initial_state.values(), strict=True))
    noise_names = {subproblem: random_names(subproblem) for subproblem in keys}
    document: Object = {"name": problem.name, "version": {"major": 1, "minor": 0}}
    if problem.notes:
        document["description"] = "\n".join(NOTE_MARK + " ".join(note.splitlines()) for note in problem.notes)
    document["root"] = {"state_variables": states, "successors": _probabilities(problem.first)}
    document["nodes"] = {
        node.name: _node(node, keys[node.subproblem], noise_names[node.subproblem]) for node in problem.nodes
    }
    document["subproblems"] = {
        key: subproblem_entry(each, problem.sense, states, renamed[each.incoming], renamed[each.outgoing])
        for each, key in keys.items()
    }
    scenarios = [
        [_visit(visit, problem.nodes[problem.index[visit.node]].subproblem, noise_names) for visit in scenario]
        for scenario in problem.validation_scenarios
        if all(visit.node in problem.index for visit in scenario)
    ]
    if scenarios:
        document["validation_scenarios"] = scenarios
    return document


def _state_names(groups: Sequence[tuple[str, ...]]) -> dict[tuple[str, ...], Sequence[str]]:
    """What the file calls each group of states that some node passes on.

    Every node of the file has every state. Where that would swell it, stages take turns with numbered states.
    """
    if len(set().union(*groups)) <= max(3 * max(map(len, groups)), 100):
        return {group: group for group in groups}
    return {group: [f"state_{place + 1}" for place in range(len(group))] for group in groups}


def _probabilities(successors: Mapping[str, float]) -> dict[str, float]:
    """The schema allows no rounding above 1."""
    return {name: min(probability, 1.0) for name, probability in successors.items()}


def _node(node: Node, key: str, names: Sequence[str]) -> Object:
    entry: Object = {"subproblem": key}
    if names or len(node.probabilities) > 1:
        entry["realizations"] = [
            {"probability": min(probability, 1.0), "support": dict(zip(names, values, strict=True))}
            for probability, values in zip(node.probabilities.tolist(), node.support.tolist(), strict=True)
        ]
    if node.successors:
        entry["successors"] = _probabilities(node.successors)
    return entry


def _visit(visit: Visit, subproblem: Subproblem, noise_names: Mapping[Subproblem, Sequence[str]]) -> Object:
    pairs = zip(subproblem.random_variables, noise_names[subproblem], strict=True)
    return {"node": visit.node, "support": {new: float(visit.noise[old]) for old, new in pairs if old in visit.noise}}
