import json
import math

import numpy as np
import pytest

from cusmuda_store.errors import InputError
from cusmuda_store.formats.reading import read_problem
from tests.extensive import extensive_optimum
from tests.formats.smps.samples import (
    BLOCKS,
    CORE,
    EXPLICIT,
    INDEP,
    OPTIMUM,
    SCENARIOS,
    TIME,
    read,
    with_sections,
    write,
)
from tests.shared import SHARED, needs_shared

SPELLINGS = {
    "as it is": lambda text: text,
    "lower case": str.lower,
    "tabs": lambda text: "\n".join("\t" * line.startswith(" ") + "\t".join(line.split()) for line in text.split("\n")),
    "flush left": lambda text: "\n".join(" ".join(line.split()) for line in text.split("\n")),
    "indented": lambda text: " " + text.replace("\n", "\n "),
    "comments": lambda text: text.replace("\n", "\r\n* remark\r\n\r\n"),
    "no name or end": lambda text: text.split("\n", 1)[1].replace("ENDATA\n", ""),
    "titled NAME": lambda text: "NAME NEWS\n" + text.split("\n", 1)[1],
    "spaces in names": lambda text: text.replace("SELL", "S EL").replace("DEMAND", "DE AND").replace("NING", "NI G"),
    "space in a period": lambda text: text.replace("EVENING", "LATE IN THE DAY"),
    "long names": lambda text: text.replace("SELL", "papers_sold[corner,1]"),
    "Fortran numbers": lambda text: text.replace("10.0", "1.D1"),
    "blank vector name": lambda text: text.replace("    RHS   ", " " * 10) if "INDEP" not in text else text,
}


@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.parametrize("time", [TIME, EXPLICIT], ids=["implicit", "explicit"])
@pytest.mark.parametrize("stoch", [INDEP, BLOCKS, SCENARIOS], ids=["indep", "blocks", "scenarios"])
def test_every_way_to_write_a_problem_gives_two_nodes_and_its_optimum(tmp_path, stoch, time, spelling):
    problem = read(tmp_path, *map(SPELLINGS[spelling], (CORE, time, stoch)))
    assert [len(node.probabilities) for node in problem.nodes] == [1, 3]
    assert extensive_optimum(problem) == pytest.approx(OPTIMUM)


def test_names_are_readable_and_values_final(tmp_path):
    problem = read(tmp_path, stoch=SCENARIOS.replace("DISCRETE", "DISCRETE MULTIPLY"))
    assert [node.name for node in problem.nodes] == ["MORNING", "EVENING"]
    last = problem.nodes[1]
    assert (last.subproblem.random_variables, last.subproblem.incoming) == (("rhs[DEMAND]",), ("BUY",))
    assert last.support.tolist() == [[200], [400], [600]]


@pytest.mark.parametrize("stoch", [INDEP, BLOCKS, SCENARIOS])
def test_add_is_relative_to_the_core(tmp_path, stoch):
    assert read(tmp_path, stoch=stoch.replace("DISCRETE", "ADD")).nodes[1].support.tolist() == [[30], [40], [50]]


@pytest.mark.parametrize("header", ["OBJSENSE\n    MAX", "OBJSENSE MAXIMIZE", "objsense\nmax"])
def test_sense_and_objective_constant(tmp_path, header):
    core = CORE.replace("ROWS", f"{header}\nROWS").replace("COST      1.0", "COST -1").replace("-3.0", "3")
    problem = read(tmp_path, with_sections(core, "    RHS COST 7"))
    assert (problem.sense, extensive_optimum(problem)) == ("max", pytest.approx(-OPTIMUM - 7))


@pytest.mark.parametrize(
    ("kind", "width", "sides"),
    [("L", 5, (95, 100)), ("L", -5, (95, 100)), ("G", -5, (100, 105)), ("E", 5, (100, 105)), ("E", -5, (95, 100))],
)
def test_ranges(tmp_path, kind, width, sides):
    core = with_sections(CORE.replace("L  BUDGET", f"{kind}  BUDGET"), f"RANGES\n    RNG BUDGET {width}")
    parts = read(tmp_path, core).nodes[0].subproblem.realize(np.empty(0))
    assert (parts.row_lower[0], parts.row_upper[0]) == sides


def test_a_range_follows_its_random_side_and_may_be_random(tmp_path):
    stoch = with_sections(INDEP, "    R DEMAND 2 EVENING 0.5\n    R DEMAND 4 EVENING 0.5")
    node = read(tmp_path, with_sections(CORE, "RANGES\n    R DEMAND 1"), stoch=stoch).nodes[1]
    sides = {(parts.row_lower[1], parts.row_upper[1]) for parts in map(node.subproblem.realize, node.support)}
    assert sides == {(demand - width, demand) for demand in (10, 20, 30) for width in (2, 4)}


@pytest.mark.parametrize(
    ("lines", "bounds"),
    [
        ("UP B BUY 4", (0, 4)),
        ("UP BUY 4", (0, 4)),
        ("UP B BUY -4", (-math.inf, -4)),
        ("UP B BUY -4\n LO B BUY -9", (-9, -4)),
        ("UP B BUY 1e30\n LO B BUY -Inf", (-math.inf, math.inf)),
        ("FX B BUY 3", (3, 3)),
        ("FR B BUY", (-math.inf, math.inf)),
        ("MI BUY\n UP BUY 2", (-math.inf, 2)),
        ("UP B BUY 2\n PL B BUY 0", (0, math.inf)),
        ("BV B BUY", (0, 1)),
        ("LI B BUY 2\n UI B BUY 5", (2, 5)),
        ("LO B BUY 2\n SC B BUY 5", (0, 5)),
        ("UP FIRST BUY 4\n UP OTHER BUY 9", (0, 4)),
        ("UP FIRST SELL 4\n UP OTHER BUY 9", (0, 9)),
    ],
)
def test_bounds(tmp_path, lines, bounds):
    problem = read(tmp_path, with_sections(CORE, f"BOUNDS\n {lines}"), relax=True)
    parts = problem.nodes[0].subproblem.realize(np.empty(0))
    assert (parts.lower[0], parts.upper[0]) == bounds


def test_random_bounds(tmp_path):
    stoch = INDEP.replace("    RHS       DEMAND", " UP BND SELL")
    assert extensive_optimum(read(tmp_path, CORE.replace("20.0", "99.0"), stoch=stoch)) == pytest.approx(OPTIMUM)


def test_integers_are_kept_or_relaxed(tmp_path):
    core = CORE.replace("COLUMNS", "COLUMNS\n M 'MARKER' 'INTORG'").replace(
        "    SELL", " M 'MARKER' 'INTEND'\n SELL", 1
    )
    assert extensive_optimum(read(tmp_path, with_sections(core, "BOUNDS\n UP B BUY 2.5"))) == pytest.approx(-4)
    problem = read(tmp_path, core, relax=True)
    assert "relaxation" in problem.notes[0] and "between 0 and 1" in problem.notes[1]
    assert extensive_optimum(problem) == pytest.approx(-2)


def test_a_block_takes_what_it_omits_from_its_first_outcome(tmp_path):
    stoch = BLOCKS.replace("10.0", "10.0\n SELL COST -4").replace("20.0", "20.0\n SELL COST -5")
    assert read(tmp_path, stoch=stoch).nodes[1].support.tolist() == [[10, -4], [20, -5], [30, -4]]


def test_scenarios_with_the_same_first_data_share_the_first_decision(tmp_path):
    stoch = SCENARIOS.replace("RAIN      0", "ROOT      0").replace("EVENING", "MORNING")
    problem = read(tmp_path, stoch=stoch)
    assert extensive_optimum(problem) == pytest.approx(OPTIMUM) and "share its decision" in problem.notes[0]


def test_scenarios_combine_with_independent_entries(tmp_path):
    stoch = with_sections(SCENARIOS, "INDEP\n SELL COST -2 0.5\n SELL COST -4 0.5")
    problem = read(tmp_path, stoch=stoch)
    assert len(problem.nodes[1].probabilities) == 6 and extensive_optimum(problem) == pytest.approx(OPTIMUM)


def test_demand_revealed_early_is_met_exactly(tmp_path):
    problem = read(tmp_path, stoch=INDEP.replace("EVENING", "MORNING"))
    assert len(problem.nodes) == 2 and extensive_optimum(problem) == pytest.approx(-2 * 20)


def test_probabilities_are_normalised_and_noted(tmp_path):
    problem = read(tmp_path, stoch=INDEP.replace("0.5", "0.49"))
    assert problem.nodes[1].probabilities == pytest.approx(np.array([0.25, 0.49, 0.25]) / 0.99)
    assert problem.notes == ("Probabilities that sum to 0.99 were normalised.",)


def wide(sizes):
    """A problem with an independent right-hand side of each of these sizes."""
    core = CORE.replace("COLUMNS", "".join(f" L R{row}\n" for row in range(len(sizes))) + "COLUMNS")
    lines = [
        f" RHS R{row} {value} {2 * (value + 1) / size / (size + 1)!r}"
        for row, size in enumerate(sizes)
        for value in reversed(range(size))
    ]
    return core, TIME, "INDEP DISCRETE\n" + "\n".join(lines) + "\nENDATA"


def test_joint_realizations_are_complete_and_neighbours_differ_by_one_step(tmp_path):
    sizes = np.array([3, 2, 5, 4])
    node = read(tmp_path, *wide(sizes.tolist())).nodes[1]
    assert len(np.unique(node.support, axis=0)) == len(node.support) == sizes.prod()
    assert (np.abs(np.diff(node.support, axis=0)).sum(axis=1) == 1).all()
    assert node.probabilities == pytest.approx((2 * (node.support + 1) / sizes / (sizes + 1)).prod(axis=1))


def test_too_many_realizations_are_counted_or_sampled(tmp_path):
    with pytest.raises(InputError, match=r"news\.sto: stage 2 has 1,048,576 realizations.*--sample M"):
        read(tmp_path, *wide([2] * 20))
    problem, same, other = (read(tmp_path, *wide([2] * 20), sample=4000, seed=seed) for seed in (1, 1, 2))
    node = problem.nodes[1]
    assert node.probabilities @ node.support == pytest.approx(2 / 3, abs=0.03)
    assert np.array_equal(node.support, same.nodes[1].support)
    assert not np.array_equal(node.support, other.nodes[1].support)
    assert "sampled problem" in problem.notes[-1]


@pytest.mark.parametrize(
    ("header", "first", "second", "mean", "variance"),
    [
        ("UNIFORM", 10, 22, 16, 12),
        ("NORMAL", 10, 4, 10, 4),
        ("NORMAL ADD", 1, 4, 21, 4),
        ("NORMAL MULTIPLY", 1, 0.01, 20, 4),
        ("GAMMA", 2, 5, 10, 20),
        ("BETA", 2, 6, 0.25, 12 / 64 / 9),
        ("LOGNORM", 1, 0.04, math.exp(1.02), math.expm1(0.04) * math.exp(2.04)),
    ],
)
def test_continuous_distributions(tmp_path, header, first, second, mean, variance):
    stoch = f"INDEP {header}\n RHS DEMAND {first} EVENING {second}\nENDATA"
    with pytest.raises(InputError, match=r"continuous data \(rhs\[DEMAND\] is [A-Z]+\).*--sample M"):
        read(tmp_path, stoch=stoch)
    draws = read(tmp_path, stoch=stoch, sample=40_000).nodes[1].support
    assert (draws.mean(), draws.var()) == (pytest.approx(mean, rel=0.01), pytest.approx(variance, rel=0.04))


LINEAR = """\
BLOCKS LINTR
 BL MARKET EVENING
    RHS DEMAND 20
    SELL COST -3
 RV U NORMAL 0 EVENING 1
    RHS DEMAND 2
    SELL COST -0.5
 RV V UNIFORM -3 3
    RHS DEMAND 1
ENDATA
"""


def test_linear_transformations(tmp_path):
    draws = read(tmp_path, stoch=LINEAR, sample=40_000).nodes[1].support
    assert draws.mean(axis=0) == pytest.approx([20, -3], rel=0.01)
    assert np.cov(draws.T) == pytest.approx(np.array([[7, -1], [-1, 0.25]]), rel=0.04)


@pytest.mark.parametrize(("mode", "mean"), [("", 5), ("REPLACE", 5), ("ADD", 25), ("MULTIPLY", 100)])
def test_a_linear_transformation_without_a_constant_treats_the_core_as_its_mode_says(tmp_path, mode, mean):
    stoch = f"BLOCKS LINTR {mode}\n BL MARKET EVENING\n RV U UNIFORM 4 6\n    RHS DEMAND 1\nENDATA"
    assert read(tmp_path, stoch=stoch, sample=4000).nodes[1].support.mean() == pytest.approx(mean, rel=0.01)


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"stoch": INDEP.replace("INDEP", "CHANCE\n G C DEMAND 0.9\nINDEP")}, "sto, line 2: chance constraints"),
        ({"stoch": INDEP.replace("INDEP         DISCRETE", "NODES")}, "section NODES"),
        ({"stoch": BLOCKS.replace("DISCRETE", "MVNORMAL")}, "'MVNORMAL' is not supported"),
        ({"core": with_sections(CORE, "QUADOBJ\n BUY BUY 1")}, "cor, line 14: quadratic terms"),
        ({"core": CORE + "NAME NEWS\nQSECTION COST\n BUY BUY 1"}, "quadratic terms"),
        ({"core": with_sections(CORE, "BONDS")}, "line 14: expected one of the sections.*'BONDS'"),
        ({"core": CORE.replace("-3.0", "-3,0")}, "line 10: '-3,0' is not a number; write it with a decimal point"),
        ({"core": CORE.replace("-3.0", "nan ")}, "'nan' is not a number"),
        ({"core": CORE.replace("-3.0", "1e99")}, "the cost of 'SELL' is 1e"),
        ({"core": CORE.replace("SELL      DEMAND", "SELL      STOCK ")}, "line 11: .* second value"),
        ({"time": TIME.replace("SELL", "SALE")}, "tim, line 4: 'SALE' is no column"),
        ({"time": EXPLICIT.replace("    STOCK     EVENING\n", "")}, "row 'STOCK' is in no period"),
        ({"stoch": INDEP.replace("0.5", "0.3")}, r"sto: the probabilities of INDEP rhs\[DEMAND\] sum to 0.8"),
        ({"stoch": INDEP.replace("0.5", "-0.5")}, "line 4: '-0.5' is no probability"),
        ({"stoch": with_sections(INDEP, " SEL STOCK 2 1")}, "'SEL' is neither a column"),
        ({"stoch": with_sections(BLOCKS, "INDEP\n RHS DEMAND 2 1")}, "random twice"),
        ({"stoch": SCENARIOS.replace("CLOUD     RAIN", "CLOUD     SNOW")}, "line 5: the parent"),
        ({"stoch": ""}, "sto: the file is empty"),
        ({"stoch": "INDEP NORMAL\n RHS DEMAND 1 -1"}, "cannot be the mean and variance"),
    ],
)
def test_refusals_name_the_place_and_the_cause(tmp_path, files, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, **files)


@pytest.mark.parametrize(
    ("encoding", "name"), [("cp1252", "DÉBIT"), ("utf-16", "需要"), ("utf-8-sig", "Ζήτηση"), ("cp1251", "Потребность")]
)
def test_names_match_across_files_in_any_encoding(tmp_path, encoding, name):
    texts = (text.replace("DEMAND", name) for text in (CORE, TIME, INDEP))
    assert extensive_optimum(read_problem(*write(tmp_path, *texts, encoding=encoding))) == pytest.approx(OPTIMUM)


@needs_shared
def test_public_problems_have_their_known_optimum():
    checked = 0
    for entry in json.loads((SHARED / "corpus/manifest.json").read_text()):
        if entry["format"] == "SMPS" and entry.get("optimum") is not None:
            problem = read_problem(*(SHARED / "corpus" / name for name in entry["files"]), relax=entry["integer"])
            assert max(problem.stages) == entry["stages"]
            if problem.tree_size * max(len(node.subproblem.variables) for node in problem.nodes) < 20_000:
                assert extensive_optimum(problem) == pytest.approx(entry["optimum"], rel=1e-8), entry["name"]
                checked += 1
    assert checked >= 40
