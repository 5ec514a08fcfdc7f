import csv
import io
import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import cusmuda_store as cs
from benchmarks.closed_forms import inventory_solution
from tests.formats.smps import samples
from tests.method.test_failures import reservoir, trader


def test_an_example_is_written_solved_listed_shown_and_queried(cusmuda):
    assert cusmuda("example", "inventory", "--stages", 8, "--realizations", 3, "--output", "a.sof.json.gz").status == 0
    assert not Path("runs").exists()

    solved = cusmuda("solve", "a.sof.json.gz", "--run", "first", "--cuts", "multi", "--json")
    result = json.loads(solved.out)
    assert (solved.status, result["run"], result["status"]) == (0, "first", "optimal")
    assert result["bound"] == pytest.approx(inventory_solution(cs.inventory(8, 3)).optimum, rel=1e-5)
    assert {"iterations", "estimate", "lp_solves", "seconds"} < result.keys()
    assert re.search(r"iteration +\d+ +bound +[\d.]+ +gap +\S+ proven +cuts \d+ of \d+ +[\d.]+ s", solved.err)
    assert "\x1b" not in solved.err

    assert re.search(r"first .*optimal", cusmuda("runs").out)
    assert json.loads(cusmuda("show", "first", "--json").out) == result
    assert "buy" in cusmuda("show", "first").out
    query = "SELECT run, count(*) AS n FROM iterations GROUP BY run"
    assert json.loads(cusmuda("sql", query, "--format", "json").out) == [{"run": "first", "n": result["iterations"]}]
    rows = list(csv.reader(io.StringIO(cusmuda("sql", query, "--format", "csv").out)))
    assert rows == [["run", "n"], ["first", str(result["iterations"])]]


def test_synthetic_returns_are_called_so(cusmuda):
    assert "synthetic" in cusmuda("example", "portfolio", "--iterations", 1).out


@pytest.mark.parametrize(("problem", "word"), [(reservoir(0.5), "infeasible"), (trader(0.9), "unbounded")])
def test_no_optimum_is_exit_status_1(cusmuda, problem, word):
    cs.write_problem(problem, "a.sof.json")
    outcome = cusmuda("solve", "a.sof.json", "--json")
    assert (outcome.status, json.loads(outcome.out)["status"]) == (1, word)
    assert f"error: The problem is {word}" in outcome.err


def _model(document):
    return next(iter(document["subproblems"].values()))["subproblem"]


def _rename(document):
    _model(document)["objective"]["function"]["terms"][0]["variable"] = "nowhere"


def _nan(document):
    _model(document)["objective"]["function"]["terms"][0]["coefficient"] = float("nan")


def _halve(document):
    document["nodes"]["2"]["realizations"].pop()


def _semicontinuous(document):
    _model(document)["constraints"].append(
        {"function": {"type": "Variable", "name": "buy"}, "set": {"type": "Semicontinuous", "lower": 1, "upper": 9}}
    )


def _square(document):
    """Minimising a concave one is no convex problem."""
    square = {"coefficient": -1.0, "variable_1": "buy", "variable_2": "buy"}
    function = {"type": "ScalarQuadraticFunction", "affine_terms": [], "quadratic_terms": [square], "constant": 0.0}
    _model(document)["objective"]["function"] = function


@pytest.fixture
def refused(cusmuda):
    """Check that a command ends with status 2 and one message, and leaves the store as it was."""
    cs.write_problem(cs.inventory(2, 2), "a.sof.json")
    cs.solve("a.sof.json", run="taken", iterations=1)

    def files():
        return {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}

    def check(*words):
        before = files()
        outcome = cusmuda(*words)
        assert (outcome.status, outcome.out) == (2, "")
        assert files() == before
        return outcome.err

    return check


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [(_rename, "nowhere"), (_nan, "NaN"), (_halve, "0.5"), (_semicontinuous, "--relax"), (_square, "buy")],
)
def test_a_bad_problem_is_refused(refused, spoil, cause):
    document = json.loads(Path("a.sof.json").read_text())
    spoil(document)
    Path("bad.sof.json").write_text(json.dumps(document))
    message = refused("solve", "bad.sof.json")
    assert "bad.sof.json" in message and cause in message and message.count("error:") == 1


def test_malformed_and_missing_files_are_refused(refused):
    Path("bad.sof.json").write_text('{"version":\n{,}')
    assert "line 2" in refused("solve", "bad.sof.json")
    assert "gone.json" in refused("solve", "gone.json")


@pytest.mark.parametrize(
    "words",
    [
        "--cuts double",
        "--selector level:0",
        "--selector no_such_module:rule",
        "--tie-tolerance -1",
        "--forward 0",
        "--threads 0",
        "--engine mosek",
        "--iterations 0",
        "--iterations many",
        "--time-limit nan",
        "--gap -0.1",
        "--alpha 2",
        "--simulations 1",
        "--risk avar:2:0.1",
        "--sync-every 0",
        "--run taken",
        "--run ../escape",
        "--run a/b",
    ],
)
def test_an_impossible_option_is_refused(refused, words):
    flag, value = words.split()
    message = refused("solve", "a.sof.json", flag, value)
    assert flag in message or value.split(":")[0] in message


@pytest.mark.parametrize("command", ["show", "resume", "pause", "fork"])
def test_an_unknown_run_is_refused(refused, command):
    assert "absent" in refused(command, "absent")


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_a_terminal_gets_one_live_line(tmp_path):
    screen, terminal = os.openpty()
    command = [sys.executable, "-m", "cusmuda_store", "example", "hydro", "--iterations", "3", "--store", tmp_path]
    subprocess.run(command, stderr=terminal, stdout=subprocess.DEVNULL, env=os.environ | {"TERM": "xterm"}, check=True)
    shown = re.sub(r"\x1b\[[\d;]*m", "", os.read(screen, 1 << 16).decode())
    os.close(screen)
    os.close(terminal)
    assert re.search(r"iteration +1 [^\n]*\x1b\[2Kiteration +3 ", shown)


def test_an_unbounded_file_is_told_of_the_sense_that_solves_it(cusmuda, tmp_path):
    profit = (
        samples.CORE.replace("COST      1.0 ", "COST      -1.0").replace("-3.0", "3.0 ").replace(" L  BU", " G  BU")
    )
    files = samples.write(tmp_path, profit.replace("100.0", "0.0  "))
    failed = cusmuda("solve", *files)
    assert failed.status and "unbounded" in failed.err and "--sense max" in " ".join(failed.err.split())
    result = json.loads(cusmuda("solve", *files, "--sense", "max", "--json").out)
    assert (result["status"], result["bound"]) == ("optimal", pytest.approx(-samples.OPTIMUM))


def test_overwrite_takes_the_place_of_a_run(cusmuda):
    words = ("example", "inventory", "--run", "a")
    assert [cusmuda(*words, "--iterations", k).status for k in (1, 2)] == [0, 2]
    assert json.loads(cusmuda(*words, "--iterations", 2, "--overwrite", "--json").out)["iterations"] == 2


def test_convert_solve_and_delete(cusmuda, tmp_path):
    cusmuda("convert", *samples.write(tmp_path), "--output", "news.sof.json")
    result = json.loads(cusmuda("solve", "news.sof.json", "--run", "a", "--json").out)
    assert result["bound"] == pytest.approx(samples.OPTIMUM)
    assert [cusmuda("delete", "a").status for _ in range(2)] == [0, 2]
