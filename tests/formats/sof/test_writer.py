import gzip
import json
import math
import os

import numpy as np
import pytest

from cusmuda_store.errors import InputError
from cusmuda_store.formats.sof.reader import read_sof
from cusmuda_store.formats.sof.writer import sof_document, write_sof
from cusmuda_store.model.building.builder import Model
from cusmuda_store.model.draft import Random, SubproblemDraft
from cusmuda_store.model.examples.hydro import hydro_thermal
from cusmuda_store.model.examples.paper import inventory, portfolio
from cusmuda_store.model.problem import Node, assemble
from tests.extensive import extensive_optimum
from tests.formats.json_samples import bakery, save
from tests.shared import SHARED, needs_shared


def awkward_problem(seed):
    """States differ by stage, every kind of number is random, and noise has the names of variables."""
    rng = np.random.default_rng(seed)
    noise, states = ["x", "x_2", "a_in"], [["a"], ["b", "a"], ["c"], []]

    def number(centre):
        chosen = rng.choice(noise, rng.integers(3), replace=False).tolist()
        return Random(centre, {name: rng.uniform(-0.2, 0.2) for name in chosen}) if chosen else centre

    nodes = []
    for stage in range(3):
        draft = SubproblemDraft({state: f"{state}_in" for state in states[stage]}, noise)
        for name in ("x", "b_out", "c_in_2"):
            draft.add_variable(name, number(-1.0), number(1.0))
        columns = [*draft.bounds, *draft.incoming.values()]
        draft.costs, draft.offset = {name: number(rng.normal()) for name in columns}, number(1.0)
        for name in ("r", "r_upper", "x_bound", ""):
            lower, upper = (number(side) if rng.random() < 0.8 else side * math.inf for side in (-1.0, 1.0))
            draft.add_constraint(name, [(column, number(rng.normal(0, 0.7))) for column in columns], lower, upper)
        subproblem = draft.finish(dict(zip(states[stage + 1], draft.bounds, strict=False)))
        for side in "uv":
            successors = {f"{stage + 1}{to}": rng.uniform(0.2, 0.5) for to in "uv" if stage < 2}
            nodes.append(Node(f"{stage}{side}", subproblem, rng.dirichlet([1, 1]), rng.normal(size=(2, 3)), successors))
    return assemble("awkward", ("min", "max")[seed % 2], {"a": 0.1}, {"0u": 0.3, "0v": 0.7}, nodes)


def changing_states():
    """Too many different states to give each to every node."""
    model, before = Model(), []
    for number in range(5):
        stage = model.stage()
        stage.objective(sum(stage.state(name).incoming * place for place, name in enumerate(before)))
        before = [f"s{number}_{place}" for place in range(30)]
        for place, name in enumerate(before):
            stage.state(name, lower=place + number, upper=place + number)
    return model.build()


PROBLEMS = [inventory(3, 4), portfolio(3, 2, 2, max_share=0.4, fee=0.001), hydro_thermal(6, 3, 2), changing_states()]
PROBLEMS += [awkward_problem(seed) for seed in range(20)]


@pytest.mark.parametrize("problem", PROBLEMS, ids=lambda problem: problem.name)
def test_the_file_has_the_same_optimum(tmp_path, problem):
    write_sof(problem, tmp_path / "copy.sof.json")
    copy = read_sof(tmp_path / "copy.sof.json")
    assert extensive_optimum(copy) == pytest.approx(extensive_optimum(problem), rel=1e-8)
    assert (copy.name, copy.notes) == (problem.name, problem.notes)


def test_the_awkward_problems_have_optima():
    assert sum(not isinstance(extensive_optimum(problem), str) for problem in PROBLEMS) > 18


@needs_shared
def test_files_pass_the_published_schemas(tmp_path):
    from jsonschema import Draft7Validator
    from referencing import Registry
    from referencing.jsonschema import DRAFT7

    def schema(name):
        # Without its own address, the validator finds the schema only where it is registered here.
        content = json.loads((SHARED / "schemas" / name).read_text(encoding="utf-8"))
        return {key: value for key, value in content.items() if key not in ("$schema", "$id")}

    address = "https://jump.dev/MathOptFormat/schemas/mof.1.schema.json"
    registry = Registry().with_resource(address, DRAFT7.create_resource(schema("mof.1.schema.json")))
    validator = Draft7Validator(schema("sof-1.schema.json"), registry=registry)
    for problem in (read_sof(save(tmp_path, bakery())), *PROBLEMS[:2], *PROBLEMS[4:9]):
        document = sof_document(problem)
        validator.validate(document)
    del document["subproblems"]["0u"]["subproblem"]["constraints"][0]["set"]["type"]
    assert not validator.is_valid(document)


def test_gzip_is_chosen_by_the_ending_and_scenarios_survive(tmp_path):
    problem = read_sof(save(tmp_path, bakery()))
    write_sof(problem, tmp_path / "a.json")
    write_sof(problem, tmp_path / "a.json.GZ")
    assert gzip.decompress((tmp_path / "a.json.GZ").read_bytes()) == (tmp_path / "a.json").read_bytes()
    assert read_sof(tmp_path / "a.json").validation_scenarios == problem.validation_scenarios


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    path = tmp_path / "old.json"
    path.write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(InputError, match=r"old\.json: cannot be written: No space"):
        write_sof(inventory(), path)
    assert (list(tmp_path.iterdir()), path.read_text()) == ([path], "old")
    for unusable in (tmp_path, tmp_path / "absent" / "new.json"):
        with pytest.raises(InputError, match="cannot be written"):
            write_sof(inventory(), unusable)
