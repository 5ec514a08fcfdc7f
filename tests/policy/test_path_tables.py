import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import cusmuda_store as cs
from cusmuda_store.formats.tables.paths import read_paths
from tests.policy.problems import reservoir

CLEAN = "path,stage,inflow\nété,1,20\nété,2,12.5\nété,3,300\n1996,1,20\n1996,2,0\n1996,3,-4\n"
NOISE = [20, 12.5, 300, 20, 0, -4]


def read(tmp_path, content, problem=None):
    (tmp_path / "paths").write_bytes(content if isinstance(content, bytes) else content.encode())
    notes = []
    return read_paths(tmp_path / "paths", problem or reservoir(), notes), notes


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-16"),
        CLEAN.replace(",", ";").replace(".", ",").replace("\n", "\r\n").encode("cp1252"),
        "Inflows by year\n\n" + CLEAN.replace("path,stage,inflow", "Scenario, STAGE, Inflow"),
        CLEAN.replace("stage", "node"),
        CLEAN.replace("été", "e\u0301te\u0301", 1),
        CLEAN.replace(",20\n", ",\n"),
        "inflow,stage,path\n300,3,été\n-4,3,1996\n0,2,1996\n12.5,2,été\n",
    ],
)
def test_tables_as_people_save_them(content, tmp_path):
    paths, notes = read(tmp_path, content)
    assert (list(paths.noise[:, 0]), list(paths.position), paths.labels) == (NOISE, [0, 1, 2] * 2, ["été", "1996"])
    assert len(notes) == 1 and "2 paths up to stage 3" in notes[0]


def test_parquet_and_csv_give_the_same_simulation(solved, tmp_path):
    (tmp_path / "paths.csv").write_text(CLEAN, encoding="utf-8")
    columns = {"path": pa.array(["été"] * 3 + ["1996"] * 3).dictionary_encode(), "node": [1, 2, 3] * 2, "inflow": NOISE}
    pq.write_table(pa.table(columns | {"remark": [None] * 6}), tmp_path / "paths.parquet")
    text, parquet = (cs.simulate(solved, scenarios=tmp_path / name) for name in ("paths.csv", "paths.parquet"))
    assert list(text.costs) == list(parquet.costs) and "'remark'" in parquet.notes[0]
    assert parquet.values("inflow")["value"].to_pylist() == NOISE
    labels = solved.sql("FROM simulation_paths WHERE simulation = ? ORDER BY path", [text.simulation])["label"]
    assert (labels.to_pylist(), text.file, text.bound) == (["été", "1996"], "paths.csv", None)


def test_a_path_that_ends_early_is_noted(solved):
    result = cs.simulate(solved, scenarios={"stage": [2], "inflow": [400]}, record="none")
    assert result.mean == pytest.approx(130 * 50) and "end before the last stage" in result.notes[0]


def test_a_lattice_takes_the_nodes_given_or_the_nearest(tmp_path):
    lattice = reservoir(regimes=["wet", "dry"])
    paths, _ = read(tmp_path, "stage,node,inflow\n1,,\n2,2:dry,5\n3,3:WET,6\n", lattice)
    assert [lattice.nodes[position].name for position in paths.position] == ["1", "2:dry", "3:wet"]
    paths, notes = read(tmp_path, "stage,inflow\n2,5\n3,95\n", lattice)
    assert [lattice.nodes[position].name for position in paths.position] == ["1", "2:dry", "3:wet"]
    assert "nearest" in notes[0]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("inflow", "inflw"), "needs a column 'inflow', but its columns are"),
        (CLEAN.replace("stage", "leg"), "needs a column 'stage', 'date' or 'node'"),
        (
            CLEAN.replace("path", "basin").replace("1996", "hiver"),
            r"line 5.*stage 1 is also on line 2; a column 'path'",
        ),
        (CLEAN.replace("12.5", ""), r"line 3, column 'inflow': node '2' needs a value"),
        (CLEAN.replace("12.5", "lots"), "line 3, column 'inflow': 'lots' is not a number"),
        (CLEAN.replace("12.5", "1e200"), "cannot take 1e\\+200"),
        (CLEAN.replace("été,3", "été,4"), "stages 1 to 3, not 4"),
        (CLEAN.replace("été,1", "été,0"), "whole number from 1 up, not 0"),
        (CLEAN.replace("été,2,12.5\n", ""), "path 'été': node '3' cannot follow node '1'"),
        (CLEAN.replace("1996,2", ",2"), "line 6.*has no name"),
        (CLEAN.replace("stage", "node").replace(",3,", ",three,"), "no node 'three'"),
        ("stage,inflow,inflow\n2,1,2\n3,1,2\n", "2 columns are named 'inflow'"),
        (b"PAR1 and no more", "Parquet data are damaged"),
        ("", "no rows"),
    ],
)
def test_a_bad_table_is_refused_with_its_place(content, message, tmp_path):
    with pytest.raises(cs.InputError, match=message):
        read(tmp_path, content)
