"""Read StochOptFormat, versions 0.1 to 1."""

import gc
import hashlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from cusmuda_store.errors import InputError, inside
from cusmuda_store.formats.sof.mof_reader import MofModel, read_mof
from cusmuda_store.formats.sof.parsing import parse_sof
from cusmuda_store.formats.text.json_document import (
    Object,
    expect,
    load_json,
    member,
    numbers_by_name,
    refuse_other_keys,
    whole_number,
)
from cusmuda_store.model.problem import RELAXED, Node, Problem, Sense, Visit, assemble
from cusmuda_store.model.subproblem import Subproblem

NOTE_MARK = "Note on this problem: "
"""Lines of a file's description that begin so are the problem's notes."""
_ENTRY_KEYS = ("state_variables", "random_variables", "subproblem")
_NAMES = ("variables", "constraints", "incoming", "incoming_variables", "outgoing", "random_variables")


@contextmanager
def _no_garbage_collection() -> Iterator[None]:
    """Parsing makes millions of objects and no cycles, so searching for those only takes time."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


@_no_garbage_collection()
def read_sof(path: str | Path, *, relax: bool = False, document: Any = None) -> Problem:
    """The problem in a plain or gzipped file. Pass `document` if `load_json` has read the file already."""
    path = Path(path)
    if document is None:
        document = load_json(path, partial(parse_sof, convert=partial(_early_model, relax=relax, names={})))
    with path.open("rb") as file:
        checksum = hashlib.file_digest(file, "sha256").hexdigest()
    with inside(path):
        return _problem(expect(document, dict, "the document"), path.name.split(".")[0], checksum, relax)


def _early_model(document: Object, entry: Any, relax: bool, names: dict[tuple[str, ...], tuple[str, ...]]) -> Any:
    """A model takes far less memory than its JSON, and less still if it shares its `names` with others.

    An entry that cannot be read yet stays as it is, to be read or refused in its turn.
    """
    try:
        refuse_other_keys(entry, _ENTRY_KEYS)
        model = _model(entry, _initial_state(member(document, "root", dict)), relax)
    except InputError:
        return entry
    own = {field: getattr(model.subproblem, field) for field in _NAMES}
    shared: Object = {field: names.setdefault(listed, listed) for field, listed in own.items()}
    return model._replace(subproblem=replace(model.subproblem, **shared))


def _problem(document: Object, stem: str, checksum: str, relax: bool) -> Problem:
    version = _version(document)
    root, descriptions = member(document, "root", dict), member(document, "nodes", dict)
    with inside("the root"):
        initial_state = _initial_state(root)
    first, successors = _edges(document, root, descriptions)
    models: dict[str, MofModel] = {}
    nodes = []
    for name, description in descriptions.items():
        with inside(f"node {name!r}"):
            if version >= (1, 0):
                refuse_other_keys(description, ("subproblem", "realizations", "successors"))
            key, entry = (name, description) if version == (0, 1) else _named_subproblem(document, description)
        if isinstance(entry, MofModel):
            models[key] = entry
        elif key not in models:
            with inside(f"subproblem {key!r}"):
                if version >= (1, 0):
                    refuse_other_keys(entry, _ENTRY_KEYS)
                models[key] = _model(entry, initial_state, relax)
        with inside(f"node {name!r}"):
            nodes.append(_node(name, description, models[key].subproblem, successors[name]))
    lines = member(document, "description", str, "").splitlines()
    notes = [line.removeprefix(NOTE_MARK) for line in lines if line.startswith(NOTE_MARK)]
    problem = assemble(
        member(document, "name", str, "") or stem,
        _sense(models),
        initial_state,
        first,
        nodes,
        notes=[*notes, RELAXED] if any(model.relaxed for model in models.values()) else notes,
        validation_scenarios=_scenarios(document, {node.name: node for node in nodes}),
        source_sha256=checksum,
    )
    return _without_impossible_scenarios(problem)


def _without_impossible_scenarios(problem: Problem) -> Problem:
    """A node that no edge leads to is no part of the problem, so there is no policy to validate there."""
    given = problem.validation_scenarios
    kept = tuple(scenario for scenario in given if all(visit.node in problem.index for visit in scenario))
    if len(kept) == len(given):
        return problem
    note = f"Validation scenarios through nodes that no edge leads to were left out: {len(given) - len(kept)}."
    return replace(problem, validation_scenarios=kept, notes=(*problem.notes, note))


def _version(document: Object) -> tuple[int, int]:
    if "nodes" not in document and "variables" in document:
        raise InputError("this is a single model with no policy graph, not a StochOptFormat problem")
    given = member(document, "version", dict)
    with inside("the version"):
        version = whole_number(given, "major"), whole_number(given, "minor")
    if not (0, 1) <= version < (2, 0):
        raise InputError(f"StochOptFormat {version[0]}.{version[1]} is not supported; versions 0.1 to 1 are")
    return version


def _initial_state(root: Object) -> dict[str, float]:
    return {
        state: member(value, "initial_value", float)
        if type(value) is dict
        else expect(value, float, f"state {state!r}")
        for state, value in member(root, "state_variables", dict).items()
    }


def _edges(document: Object, root: Object, nodes: Object) -> tuple[dict[str, float], dict[str, dict[str, float]]]:
    """The successors of the root and of each node. Early versions list them apart from the nodes."""
    with inside("the root"):
        first, root_name = dict(numbers_by_name(root, "successors")), member(root, "name", str, "root")
    successors = {}
    for name, node in nodes.items():
        with inside(f"node {name!r}"):
            successors[name] = dict(numbers_by_name(node, "successors"))
    for number, edge in enumerate(member(document, "edges", list, []), start=1):
        with inside(f"edge {number}"):
            source, target = member(edge, "from", str), member(edge, "to", str)
            if source != root_name and source not in successors:
                raise InputError(f"it starts at the unknown node {source!r}")
            leaving = first if source == root_name else successors[source]
            if target in leaving:
                raise InputError(f"the edge from {source!r} to {target!r} is given twice")
            leaving[target] = member(edge, "probability", float)
    return first, successors


def _named_subproblem(document: Object, node: Object) -> tuple[str, Any]:
    key, entries = member(node, "subproblem", str), member(document, "subproblems", dict)
    if key not in entries:
        raise InputError(f"its subproblem {key!r} is unknown")
    return key, entries[key]


def _model(entry: Object, initial_state: Mapping[str, float], relax: bool) -> MofModel:
    given = member(entry, "state_variables", dict)
    if odd := given.keys() ^ initial_state.keys():
        state = min(odd)
        raise InputError(
            f"state {state!r} has no value at the root" if state in given else f"state {state!r} is missing"
        )
    states = {}
    for state in initial_state:
        with inside(f"state {state!r}"):
            states[state] = member(given[state], "in", str), member(given[state], "out", str)
    random_variables = [expect(name, str, "a random variable") for name in member(entry, "random_variables", list, [])]
    return read_mof(member(entry, "subproblem", dict), states, random_variables, relax=relax)


def _node(name: str, description: Object, subproblem: Subproblem, successors: Mapping[str, float]) -> Node:
    names, realizations = subproblem.random_variables, member(description, "realizations", list, [])
    if names and not realizations:
        raise InputError(f"it has the random variable {names[0]!r}, but no realizations")
    probabilities, support = [], []
    for number, realization in enumerate(realizations or [{"probability": 1.0}], start=1):
        with inside(f"realization {number}"):
            probabilities.append(member(realization, "probability", float))
            support.append(_noise(numbers_by_name(realization, "support"), names))
    return Node(name, subproblem, np.array(probabilities), np.array(support, dtype=float), successors)


def _noise(support: Mapping[str, float], names: Sequence[str]) -> list[float]:
    try:
        values = [support[name] for name in names]
    except KeyError as error:
        raise InputError(f"the random variable {error.args[0]!r} has no value") from None
    if len(support) > len(names):
        raise InputError(f"{min(support.keys() - set(names))!r} is no random variable of the subproblem")
    return values


def _sense(models: Mapping[str, MofModel]) -> Sense:
    example = {model.sense: key for key, model in models.items()}
    if "min" in example and "max" in example:
        raise InputError(f"subproblem {example['min']!r} minimises, but subproblem {example['max']!r} maximises")
    return "max" if "max" in example else "min"


def _scenarios(document: Object, nodes: Mapping[str, Node]) -> list[list[Visit]]:
    scenarios = []
    key = "validation_scenarios" if "validation_scenarios" in document else "test_scenarios"
    for number, scenario in enumerate(member(document, key, list, []), start=1):
        with inside(f"validation scenario {number}"):
            steps = member(scenario, "scenario", list) if type(scenario) is dict else expect(scenario, list, "it")
            scenarios.append([_visit(step, nodes) for step in steps])
    return scenarios


def _visit(step: Any, nodes: Mapping[str, Node]) -> Visit:
    name, support = member(step, "node", str), numbers_by_name(step, "support")
    if name not in nodes:
        raise InputError(f"the node {name!r} is unknown")
    node = nodes[name]
    names = node.subproblem.random_variables
    with inside(f"node {name!r}"):
        values = node.support[0].tolist() if not support and len(node.support) == 1 else _noise(support, names)
        if not np.isfinite(values).all():
            raise InputError("a random variable is infinite")
    return Visit(name, dict(zip(names, values, strict=True)))
