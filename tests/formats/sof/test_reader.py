import gzip
import hashlib
import json

import pytest

from cusmuda_store.errors import InputError
from cusmuda_store.formats.sof.reader import read_sof
from cusmuda_store.formats.text.json_document import load_json
from tests.extensive import extensive_optimum
from tests.formats.json_samples import (
    affine,
    bakery,
    corpus,
    old_bakery,
    one_stage,
    quadratic,
    save,
    variable,
    vector,
    within,
)
from tests.shared import SHARED, needs_shared

X, Y = variable("x"), variable("y")
BOTH = {"type": "VectorOfVariables", "variables": ["x", "y"]}


def at_most(function, upper):
    return within(function, "LessThan", upper=upper)


@pytest.mark.parametrize("document", [bakery(), old_bakery()])
def test_new_and_old_versions_give_the_same_problem(tmp_path, document):
    problem = read_sof(save(tmp_path, document))
    assert extensive_optimum(problem) == pytest.approx(6.4)
    assert problem.validation_scenarios == ((("night", {}), ("day", {"demand": 5, "price": 1})),)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_encodings_and_gzip_change_only_the_checksum(tmp_path, encoding):
    path = tmp_path / "bakery.json.gz"
    text = json.dumps(bakery(), ensure_ascii=False, indent="\t").replace("\n", "\r\n")
    path.write_bytes(gzip.compress(text.encode(encoding)))
    problem = read_sof(path)
    assert problem.name == "bäckerei"
    assert problem.source_sha256 == hashlib.sha256(path.read_bytes()).hexdigest()


@pytest.mark.parametrize(
    ("objective", "constraints", "optimum"),
    [
        (X, [at_most(X, 5), at_most(X, 3), within(X, "Interval", lower=None, upper=4)], 3),
        (affine(2, x=1), [at_most(affine(1, x=2), 9)], 6),
        (affine(x=-1), [within(affine(x=1, a=-1), "Interval", lower=1, upper=2)], -4),
        (affine(s_in=2, b=1), [at_most(variable("s_in"), 8)], 18),
        (affine(), [at_most(variable("s_in"), 6)], "infeasible"),
        (affine(), [at_most(variable("a"), 3)], "infeasible"),
        (quadratic([(1, "x", "a"), (2, "a", "x")]), [at_most(X, 1)], 9),
        (X, [at_most(quadratic([(1, "a", "x"), (-1, "s_in", "b")]), 0)], (21 / 2 + 35 / 4) / 2),
        (quadratic([(1, "a", "b")]), [], 13),
        (X, [at_most(quadratic([(-1, "a", "a")], x=1), 0)], 5),
        (quadratic([(1, "x", "y")]), [at_most(X, 2), within(Y, "Parameter", value=3)], 6),
        (variable("a"), [within(variable("a"), "Parameter", value=0)], 3),
        (affine(x=1, y=-1), [within(BOTH, "HyperRectangle", lower=[0, 1], upper=[5, 6])], 4),
        (affine(x=-1, y=-1), [within(BOTH, "Nonnegatives", dimension=2), within(BOTH, "Reals", dimension=2)], 0),
        (Y, [within(vector(affine(-1, x=1), affine(x=1, y=-1, a=1)), "Zeros", dimension=2)], 4),
        (affine(x=1, y=-2), [within(vector(affine(3), affine(x=1), affine(y=1)), "NormOneCone", dimension=3)], 6),
        (affine(x=1, y=-2), [within(vector(affine(a=1), affine(x=1), affine(y=1)), "NormInfinityCone")], 9),
    ],
)
def test_functions_and_sets(tmp_path, objective, constraints, optimum):
    problem = read_sof(save(tmp_path, one_stage(objective, *constraints)))
    assert extensive_optimum(problem) == pytest.approx(optimum)


def test_no_validation_scenario_visits_a_node_that_is_left_out(tmp_path):
    document = bakery()
    document["nodes"]["night"]["successors"]["day"] = 0
    assert read_sof(save(tmp_path, document)).validation_scenarios
    del document["nodes"]["night"]["successors"]["day"]
    problem = read_sof(save(tmp_path, document))
    assert not problem.validation_scenarios
    assert "left out: 1" in problem.notes[0]


def test_vector_quadratic_functions(tmp_path):
    product = {"variable_1": "x", "variable_2": "a", "coefficient": 1}
    function = {"type": "VectorQuadraticFunction", "constants": [0, -8], "affine_terms": []}
    function["quadratic_terms"] = [{"output_index": 2, "scalar_term": product}]
    problem = read_sof(save(tmp_path, one_stage(X, within(function, "Nonpositives", dimension=2))))
    assert extensive_optimum(problem) == pytest.approx(3)


@pytest.mark.parametrize(
    ("constraint", "optimum"),
    [
        (within(X, "Semicontinuous", lower=-3, upper=-2), 0),
        (within(BOTH, "SOS1", weights=[1, 2]), 2.5),
    ],
)
def test_discrete_sets_need_relax(tmp_path, constraint, optimum):
    path = save(tmp_path, one_stage(X, at_most(X, 2.5), constraint))
    with pytest.raises(InputError, match=f"constraint 2.*{constraint['set']['type']}.*--relax"):
        read_sof(path)
    problem = read_sof(path, relax=True)
    assert extensive_optimum(problem) == pytest.approx(optimum)
    assert "relaxation" in problem.notes[0]


@pytest.mark.parametrize(("kind", "whole", "relaxed"), [("Integer", 2, 2.5), ("ZeroOne", 1, 1)])
def test_integers_are_kept_or_relaxed(tmp_path, kind, whole, relaxed):
    path = save(tmp_path, one_stage(X, at_most(X, 2.5), within(X, kind)))
    assert extensive_optimum(read_sof(path)) == pytest.approx(whole)
    assert extensive_optimum(read_sof(path, relax=True)) == pytest.approx(relaxed)


def test_a_state_may_leave_as_it_came_and_nodes_share_subproblems(tmp_path):
    document = one_stage(variable("s_in"))
    document["subproblems"]["lp"]["state_variables"]["s"]["out"] = "s_in"
    document["nodes"]["next"] = dict(document["nodes"]["only"])
    document["nodes"]["only"]["successors"] = {"next": 1}
    problem = read_sof(save(tmp_path, document))
    assert extensive_optimum(problem) == pytest.approx(14)
    assert problem.nodes[0].subproblem is problem.nodes[1].subproblem


@pytest.mark.parametrize(
    ("constraint", "message"),
    [
        (at_most(quadratic([(1, "x", "s_in")]), 1), r"'x' \* 's_in' makes the problem nonconvex.*lattice"),
        (at_most({"type": "ScalarNonlinearFunction"}, 1), "has no 'root'"),
        (within(BOTH, "SecondOrderCone", dimension=2), "'SecondOrderCone' is no linear set"),
        (within(BOTH, "Zeros", dimension=3), "dimension"),
        (at_most(affine(z=1), 1), "'z' is unknown"),
        (at_most(X, "1"), "'upper' must be a number"),
        (at_most(X, True), "'upper' must be a number"),
    ],
)
def test_bad_constraints_are_named(tmp_path, constraint, message):
    path = save(tmp_path, one_stage(X, constraint | {"name": "limit"}))
    with pytest.raises(InputError, match=f"problem.sof.json: subproblem 'lp': constraint 'limit': .*{message}"):
        read_sof(path, relax=True)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"major": 1, "minor": 0', '"major": 2, "minor": 0', "2.0 is not supported"),
        ('"successors": {"day"', '"sucessors": {"day"', "'sucessors' is unknown"),
        ('{"day": 0.9}', '{"night": 1}', "cycle"),
        ('{"day": 0.9}', '{"noon": 0.9}', "unknown node 'noon'"),
        ('"probability": 0.5', '"probability": 0.7', "sum to 1.2"),
        ('"demand": 4, ', "", "realization 1: the random variable 'demand' has no value"),
        ('"demand": 4', '"demand": 4, "wind": 1', "'wind' is no random variable"),
        ('"price": 2', '"price": Infinity', "'price' is inf"),
        ('"sense": "max"', '"sense": "min"', "'bake' minimises"),
        ('{"s": 0}', '{"s": 0, "t": 0}', "state 't' is missing"),
        ('{"node": "night"}', '{"node": "dusk"}', "validation scenario 1: the node 'dusk'"),
    ],
)
def test_bad_graphs_are_named(tmp_path, old, new, message):
    path = tmp_path / "bad.json"
    path.write_text(json.dumps(bakery()).replace(old, new, 1))
    with pytest.raises(InputError, match=f"bad.json: .*{message}"):
        read_sof(path)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"NaN": 1,\n "b": [NaN]}', "line 2, column 8: NaN"),
        ('{"a": {"b": 1}, "b": "a",\n"\\u0061": 2}', "line 2, column 1: the key 'a' appears twice"),
        ('{"a": 1\n "b": 2}', "line 2, column 2: malformed JSON"),
        ('{"a": [1, ', "ends too early"),
        ('["\\ud800"]', "half of a Unicode character"),
        ("[" * 100_000, "nested more than 100"),
        (" \n", "empty"),
    ],
    ids=range(7),
)
def test_bad_json_is_named_with_its_place(tmp_path, text, message):
    (tmp_path / "bad.json").write_text(text)
    with pytest.raises(InputError, match=message):
        load_json(tmp_path / "bad.json")


def test_text_may_hold_anything(tmp_path):
    document = ["\\", '"' + "[" * 200, "", "NaN 😀", {"": "{" * 200}]
    assert load_json(save(tmp_path, document)) == document


@needs_shared
def test_the_corpus_has_its_known_optima():
    for entry in corpus("StochOptFormat"):
        problem = read_sof(SHARED / "corpus" / entry["files"][0], relax=entry["integer"])
        assert (max(problem.stages), problem.sense) == (entry["stages"], entry["sense"])
        if problem.tree_size < 5000:
            assert extensive_optimum(problem) == pytest.approx(entry["optimum"], rel=1e-8), entry["name"]
