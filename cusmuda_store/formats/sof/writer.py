"""Write any problem as StochOptFormat 1."""

import gzip
import json
from collections.abc import Mapping, Sequence
from pathlib import Path

from cusmuda_store.formats.sof.mof_writer import subproblem_entry
from cusmuda_store.formats.sof.reader import NOTE_MARK
from cusmuda_store.formats.text.json_document import Object
from cusmuda_store.formats.text.writing import replacing
from cusmuda_store.model.problem import Node, Problem, Visit, impossible_edges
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
    named, impossible = FileStates(problem), impossible_edges(problem)
    states, renamed = named.initial, named.renamed
    document: Object = {"name": problem.name, "version": {"major": 1, "minor": 0}}
    if problem.notes:
        document["description"] = "\n".join(NOTE_MARK + " ".join(note.splitlines()) for note in problem.notes)
    document["root"] = {
        "state_variables": states,
        "successors": _probabilities(problem.first) | impossible.get(None, {}),
    }
    document["nodes"] = {
        node.name: _node(node, keys[node.subproblem], impossible.get(node.name, {})) for node in problem.nodes
    }
    document["subproblems"] = {
        key: subproblem_entry(each, problem.sense, states, renamed[each.incoming], renamed[each.outgoing])
        for each, key in keys.items()
    }
    scenarios = [
        [_visit(visit, problem.nodes[problem.index[visit.node]].subproblem) for visit in scenario]
        for scenario in problem.validation_scenarios
        if all(visit.node in problem.index for visit in scenario)
    ]
    if scenarios:
        document["validation_scenarios"] = scenarios
    return document


class FileStates:
    """Every node of the file has every state. Where that would swell it, stages take turns with numbered states.

    `renamed` says what the file calls each group of states that some node passes on.
    """

    def __init__(self, problem: Problem) -> None:
        groups = dict.fromkeys([tuple(problem.initial_state), *(node.subproblem.outgoing for node in problem.nodes)])
        few = len(set().union(*groups)) <= max(3 * max(map(len, groups)), 100)
        self.renamed: dict[tuple[str, ...], Sequence[str]] = {
            group: group if few else [f"state_{place + 1}" for place in range(len(group))] for group in groups
        }
        self.initial = dict.fromkeys((state for names in self.renamed.values() for state in names), 0.0)
        self.initial.update(
            zip(self.renamed[tuple(problem.initial_state)], problem.initial_state.values(), strict=True)
        )


def _probabilities(successors: Mapping[str, float]) -> dict[str, float]:
    """The schema allows no rounding above 1."""
    return {name: min(probability, 1.0) for name, probability in successors.items()}


def _node(node: Node, key: str, impossible: dict[str, float]) -> Object:
    entry: Object = {"subproblem": key}
    names = node.subproblem.random_variables
    if names or len(node.probabilities) > 1:
        entry["realizations"] = [
            {"probability": min(probability, 1.0), "support": dict(zip(names, values, strict=True))}
            for probability, values in zip(node.probabilities.tolist(), node.support.tolist(), strict=True)
        ]
    if node.successors or impossible:
        entry["successors"] = _probabilities(node.successors) | impossible
    return entry


def _visit(visit: Visit, subproblem: Subproblem) -> Object:
    names = [name for name in subproblem.random_variables if name in visit.noise]
    return {"node": visit.node, "support": {name: float(visit.noise[name]) for name in names}}
