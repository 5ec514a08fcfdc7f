import json

import pytest

from cusmuda_store.errors import InputError
from cusmuda_store.formats.msp.reader import read_msp
from tests.extensive import extensive_optimum
from tests.formats.json_samples import column, corpus, lattice, lead_time, msp_problem, row, save
from tests.shared import SHARED, needs_shared

TWO_STARTS = {str(a): {"stage": 0, "state": {"a": a, "b": a + 1}, "successors": {}} for a in (2, 4)}


@pytest.fixture
def read(tmp_path):
    return lambda problem, points, **options: read_msp(
        save(tmp_path, problem, "a.problem.json"), save(tmp_path, points, "a.lattice.json"), **options
    )


def test_an_independent_lattice_is_a_chain_and_rows_reach_back(read):
    problem = read(lead_time(), lattice())
    assert [(node.name, len(node.probabilities)) for node in problem.nodes] == [("1", 1), ("2", 1), ("3", 2)]
    assert extensive_optimum(problem) == pytest.approx(7)


def test_a_markov_lattice_keeps_its_nodes(read):
    problem = read(lead_time(), lattice(0.9, 0.7))
    assert [node.name for node in problem.nodes] == ["start", "a", "b", "low", "high"]
    assert problem.nodes[1].subproblem is problem.nodes[2].subproblem
    assert extensive_optimum(problem) == pytest.approx(3 + 0.2 * 3 * 4)


@pytest.mark.parametrize(
    ("expression", "mean"),
    [
        (["a"], 3),
        ([{"ADD": "a"}, {"ADD": 1}, {"MUL": -2}, {"ADD": "b"}], -4),
        ([{"MUL": 2}, {"MUL": "a"}], 6),
        ([{"ADD": 1}, {"ADD": [{"ADD": "a"}, {"MUL": [10]}]}], 31),
        ([{"ADD": "a"}, {"ADD": 1}, {"MUL": "b"}, {"MUL": "a"}], (18 + 100) / 2),
    ],
)
def test_expressions_in_every_place(read, expression, mean):
    for variables, constraints in [
        ([column("x", 0, expression, [1], [1])], []),
        ([column("x", 0, [1], expression, expression)], []),
        ([column("x", 0, [1], ["-inf"])], [row("EQ", expression, (0.5, "x", 0), (0.5, "x", 0))]),
        (
            [column("x", 0, [1], ["-inf"]), column("one", 0, [0], [1], [1])],
            [row("LEQ", [0], (-1, "x", 0), (expression, "one", 0))],
        ),
    ]:
        assert extensive_optimum(read(msp_problem(variables, constraints), TWO_STARTS)) == pytest.approx(mean)


def test_integers_are_kept_or_relaxed(read):
    problem = msp_problem([column("x", 0, [-1], kind="BINARY"), column("y", 0, [-1], ub=[2.5], kind="integer")])
    assert extensive_optimum(read(problem, TWO_STARTS)) == pytest.approx(-3)
    relaxed = read(problem, TWO_STARTS, relax=True)
    assert extensive_optimum(relaxed) == pytest.approx(-3.5)
    assert "relaxation" in relaxed.notes[0]


def test_what_was_assumed_is_noted(read):
    points = lattice()
    points["start"]["successors"] = {"a": 0.495, "b": 0.495}
    points["a"]["state"] = {}
    problem = read(msp_problem([column("x", 1, ["d"], [1], [1])]), points)
    assert extensive_optimum(problem) == pytest.approx(0.5)
    for note, word in zip(problem.notes, ("0.99", "'d'", "cut off"), strict=True):
        assert word in note


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"ADD": "d"', '"ADD": "e"', "problem.json: constraint 1: 'rhs': the random variable 'e'"),
        ('"ADD": 1', '"POW": 1', "ADD or MUL"),
        ('"GEQ"', '"GT"', "type is 'GT'"),
        ('"idle", "stage": 1', '"idle", "stage": 9', "lattice has the stages 0 to 2"),
        ('"idle", "stage": 1', '"buy", "stage": 0', "declared twice"),
        ('"stage": 2, "coefficient"', '"stage": 1, "coefficient"', "stage 1 has no variable 'buy'"),
        ('"a": 0.5', '"a": 0.2', "lattice.json: node 'start': .* sum to 0.7"),
        ('"a": 0.5', '"low": 0.5', "leads to node 'low' of stage 2"),
        ('"a": 0.5', '"z": 0.5', "unknown node 'z'"),
        ('{"low": 0.5, "high": 0.5}', "{}", "node 'a' has no successors"),
    ],
)
def test_mistakes_are_named(read, old, new, message):
    with pytest.raises(InputError, match=message):
        read(*json.loads(json.dumps([lead_time(), lattice()]).replace(old, new, 1)))


@needs_shared
def test_the_corpus_has_its_known_optima():
    for entry in corpus("MSPFormat"):
        problem = read_msp(*(SHARED / "corpus" / name for name in entry["files"]))
        assert (len(problem.nodes) == entry["stages"]) == (entry["structure"] == "stagewise independent")
        if entry["optimum"] is not None:
            assert extensive_optimum(problem) == pytest.approx(entry["optimum"], rel=1e-8), entry["name"]
