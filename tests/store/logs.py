"""A small problem, and a made-up log whose every row is a function of its iteration."""

import numpy as np
import pyarrow as pa

from cusmuda_store.model.draft import Random, SubproblemDraft
from cusmuda_store.model.problem import Node, Visit, assemble
from cusmuda_store.store.catalog import Store
from cusmuda_store.store.files.tables import SCHEMAS, list_column

SETTINGS = {
    "cuts": "multi",
    "selector": "lml1",
    "tie_tolerance": 1e-6,
    "forward": 1,
    "seed": 7,
    "engine": "auto",
    "risk": "expectation",
    "sync_every": None,
}
NODE = "it's <b>é"


def subproblem(random_variables):
    draft = SubproblemDraft({"water": "water_in", "fuel": "fuel_in"}, random_variables)
    for state in ("water", "fuel"):
        draft.add_variable(state, 0.0)
        inflow = Random(0.1, dict.fromkeys(random_variables, 1 / 3))
        draft.add_constraint(state, [(state, 1.0), (f"{state}_in", -1.0)], -np.inf, inflow)
    draft.add_cost("water", -0.7)
    return draft.finish({"water": "water", "fuel": "fuel"})


def small_problem(name="small", rain=2.0):
    shared = subproblem(["rain"])
    nodes = [
        Node("first", subproblem([]), np.ones(1), np.empty((1, 0)), {NODE: 0.6, "dry": 0.3}),
        Node(NODE, shared, np.array([0.3, 0.7]), np.array([[-0.0], [rain]])),
        Node("dry", shared, np.ones(1), np.array([[5e-324]])),
    ]
    scenarios = [[Visit("first", {}), Visit("dry", {"rain": 0.25})], [], [Visit("first", {})]]
    initial = {"water": 1 / 7, "fuel": 0.0}
    extras = {"notes": ["A note."], "validation_scenarios": scenarios, "source_sha256": "ab" * 32}
    return assemble(name, "min", initial, {"first": 1.0}, nodes, **extras)


def decisions(k):
    """(realization, cut, selected): the two new cuts, and a seeded choice of earlier ones."""
    rng = np.random.default_rng(k)
    cuts = [k, *map(int, rng.permutation(np.arange(1, k))[:3])]
    return [(realization, cut, bool(rng.random() < 0.6)) for realization in (1, 2) for cut in cuts]


def rows_of(k):
    rng, chosen = np.random.default_rng(k), decisions(k)

    def table(count, **columns):
        node = pa.DictionaryArray.from_arrays(np.zeros(count, np.int8), [NODE])
        return pa.table({"iteration": [k] * count, "stage": [2] * count, "node": node, **columns})

    realization, cut, selected = map(list, zip(*chosen, strict=True))
    return {
        "iterations": pa.table({"iteration": [k], "bound": [-1 / k], "cuts": [2 * k]}),
        "trial_points": table(1, point=[k], state=list_column(rng.random((1, 2)))),
        "cuts": table(
            2,
            realization=[1, 2],
            cut=[k, k],
            kind=["optimality"] * 2,
            intercept=rng.random(2),
            slope=list_column(rng.random((2, 2))),
            imported=[False] * 2,
        ),
        "selections": table(len(chosen), realization=realization, cut=cut, selected=selected),
    }


def commit(writer, through, status="running"):
    parts = [rows_of(k) for k in range(writer.log.iteration + 1, through + 1)]
    tables = {table: pa.concat_tables(part[table] for part in parts) for table in (parts[0] if parts else ())}
    writer.commit(tables, iteration=through, status=status, summary={"bound": -1 / through})


def make_run(path, iterations, name="a", step=1, status="iteration_limit"):
    with Store(path).create(name, small_problem(), SETTINGS) as writer:
        for k in range(step, iterations + 1, step):
            commit(writer, k)
        if iterations:
            commit(writer, iterations, status)
    return Store(path).open(name)


def expected(table, through, after=0):
    blank = dict.fromkeys(SCHEMAS[table].names)
    return [blank | row for k in range(after + 1, through + 1) for row in rows_of(k)[table].to_pylist()]


def assert_holds(log, through):
    assert log.iteration == through
    for table in rows_of(1):
        assert log.read(table).to_pylist() == expected(table, through)


def active_at(k):
    last = {(realization, cut): selected for i in range(1, k + 1) for realization, cut, selected in decisions(i)}
    return sorted(key for key, selected in last.items() if selected)


def keys(cuts):
    return sorted(zip(cuts["realization"].to_pylist(), cuts["cut"].to_pylist(), strict=True))


def contents(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def flip_bit(path, place=0.5):
    data = bytearray(path.read_bytes())
    data[int(place * (len(data) - 1))] ^= 4
    path.write_bytes(data)
