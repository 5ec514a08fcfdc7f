"""Small StochOptFormat and MSPFormat documents, and the pieces that tests vary them with."""

import json

from tests.shared import SHARED


def save(folder, document, name="problem.sof.json"):
    path = folder / name
    path.write_text(json.dumps(document), encoding="utf-8")
    return path


def variable(name):
    return {"type": "Variable", "name": name}


def terms(coefficients):
    return [{"variable": name, "coefficient": value} for name, value in coefficients.items()]


def affine(constant=0, **coefficients):
    return {"type": "ScalarAffineFunction", "terms": terms(coefficients), "constant": constant}


def quadratic(products, constant=0, **coefficients):
    return {
        "type": "ScalarQuadraticFunction",
        "affine_terms": terms(coefficients),
        "quadratic_terms": [{"variable_1": a, "variable_2": b, "coefficient": value} for value, a, b in products],
        "constant": constant,
    }


def vector(*rows):
    """The vector of some affine functions."""
    listed = [{"output_index": i, "scalar_term": term} for i, row in enumerate(rows, start=1) for term in row["terms"]]
    return {"type": "VectorAffineFunction", "terms": listed, "constants": [row["constant"] for row in rows]}


def within(function, kind, **region):
    return {"function": function, "set": {"type": kind, **region}}


def subproblem(names, objective, constraints, random=()):
    return {
        "state_variables": {"s": {"in": "s_in", "out": "s_out"}},
        "random_variables": list(random),
        "subproblem": {
            "version": {"major": 1, "minor": 2},
            "variables": [{"name": name} for name in ("s_in", "s_out", *names, *random)],
            "objective": {"sense": "max", "function": objective},
            "constraints": list(constraints),
        },
    }


def one_stage(objective, *constraints):
    """Maximise over x and y. The state enters at 7, and (a, b) is (2, 3) or (4, 5), equally likely."""
    draws = [{"probability": 0.5, "support": {"a": a, "b": a + 1}} for a in (2, 4)]
    return {
        "version": {"major": 1, "minor": 0},
        "root": {"state_variables": {"s": 7}, "successors": {"only": 1}},
        "nodes": {"only": {"subproblem": "lp", "realizations": draws}},
        "subproblems": {"lp": subproblem(["x", "y"], objective, constraints, ["a", "b"])},
    }


def bakery():
    """Bake at 1, and sell at a random price up to a random demand. The best is to bake 8, for 0.9 * 16 - 8 = 6.4."""
    bake = subproblem([], affine(s_out=-1), [within(variable("s_out"), "Interval", lower=0, upper=50)])
    limits = within(vector(affine(sold=1, s_in=-1), affine(sold=1, demand=-1)), "Nonpositives", dimension=2)
    sell = subproblem(["sold"], quadratic([(1, "price", "sold")]), [limits], ["demand", "price"])
    draws = [{"probability": 0.5, "support": {"demand": demand, "price": price}} for demand, price in [(4, 2), (8, 3)]]
    return {
        "name": "bäckerei",
        "version": {"major": 1, "minor": 0},
        "root": {"state_variables": {"s": 0}, "successors": {"night": 1}},
        "nodes": {
            "night": {"subproblem": "bake", "successors": {"day": 0.9}},
            "day": {"subproblem": "sell", "realizations": draws},
        },
        "subproblems": {"bake": bake, "sell": sell},
        "validation_scenarios": [[{"node": "night"}, {"node": "day", "support": {"demand": 5, "price": 1}}]],
    }


def old_bakery():
    """The same in version 0.1."""
    text = json.dumps(bakery()).replace('"type": "Variable", "name"', '"type": "SingleVariable", "variable"')
    new = json.loads(text.replace('"type"', '"head"'))
    return {
        "version": {"major": 0, "minor": 1},
        "root": {"name": "start", "state_variables": {"s": {"initial_value": 0}}},
        "nodes": {
            name: new["subproblems"][node["subproblem"]] | {"realizations": node.get("realizations", [])}
            for name, node in new["nodes"].items()
        },
        "edges": [
            {"from": "start", "to": "night", "probability": 1},
            {"from": "night", "to": "day", "probability": 0.9},
        ],
        "test_scenarios": [{"probability": 1, "scenario": new["validation_scenarios"][0]}],
    }


def column(name, stage, obj=(0,), lb=(0,), ub=("inf",), kind="CONTINUOUS"):
    return {"name": name, "stage": stage, "obj": list(obj), "lb": list(lb), "ub": list(ub), "type": kind}


def row(kind, rhs, *lhs):
    listed = [{"name": name, "stage": stage, "coefficient": [value]} for value, name, stage in lhs]
    return {"name": "", "type": kind, "lhs": listed, "rhs": rhs}


def msp_problem(variables, constraints=()):
    return {"version": "MSMLP 1.1", "maximize": False, "variables": variables, "constraints": list(constraints)}


def lead_time():
    """What is bought at 1 arrives two stages later. What is then short of the demand d + 1 costs 3."""
    return msp_problem(
        [column("buy", 0, [1]), column("idle", 1), column("buy", 2, [3])],
        [row("GEQ", [{"ADD": "d"}, {"ADD": 1}], (1, "buy", 0), (1, "buy", 2))],
    )


def lattice(after_a=0.5, after_b=0.5):
    """d ends at 2, with the given probabilities after the nodes a and b, or else at 6."""
    return {
        "start": {"stage": 0, "state": {}, "successors": {"a": 0.5, "b": 0.5}},
        "a": {"stage": 1, "state": {"d": 0}, "successors": {"low": after_a, "high": 1 - after_a}},
        "b": {"stage": 1, "state": {"d": 1}, "successors": {"low": after_b, "high": 1 - after_b}},
        "low": {"stage": 2, "state": {"d": 2}, "successors": {}},
        "high": {"stage": 2, "state": {"d": 6}, "successors": {}},
    }


def corpus(form):
    """The public problems of one format."""
    manifest = json.loads((SHARED / "corpus/manifest.json").read_text(encoding="utf-8"))
    entries = [entry for entry in manifest if entry["format"] == form]
    assert entries
    return entries
