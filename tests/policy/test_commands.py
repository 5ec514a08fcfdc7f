import csv
import io
import json

import pytest
from typer.testing import CliRunner

import cusmuda_store as cs
from cusmuda_store.cli.app import app


@pytest.fixture
def command(solved):
    def call(name, *options):
        arguments = [name, solved.name, "--store", str(solved.folder.parent), *map(str, options)]
        return CliRunner().invoke(app, arguments, catch_exceptions=False).stdout

    return call


def test_simulate(command, solved):
    result, same = json.loads(command("simulate", "--paths", 300, "--json")), cs.simulate(solved, 300)
    assert (result["mean"], result["standard_error"]) == (same.mean, same.standard_error)
    text = command("simulate", "--exact", "--tail", 0.1)
    assert all(word in text for word in ("1,000 sampled", "95% confidence", "quantiles", "worst 10%", "exact"))


def test_decide(command):
    assert "thermal = 130" in command("decide")
    decision = json.loads(command("decide", "--stage", 3, "--state", "volume=30", "--noise", "inflow=-10", "--json"))
    assert (decision["stage_cost"], decision["marginal_values"]) == (pytest.approx(19500), {"volume": -150})
    for options in (["--state", "volume"], ["--state", "volume=1,5"], ["--state", "volume=1", "--state", "volume=2"]):
        with pytest.raises(cs.InputError, match="--state"):
            command("decide", *options)


def test_worth(command, solved):
    rows = json.loads(command("worth", "--paths", 20, "--seed", 3, "--json"))
    assert rows == cs.worth(solved, 20, seed=3).to_pylist()


def test_export(command, solved, tmp_path):
    assert len(list(csv.DictReader(io.StringIO(command("export"))))) == len(solved.sql("FROM cuts"))
    command("export", "--active", "--output", tmp_path / "cuts.json")
    assert command("export", "--active", "--format", "json") == (tmp_path / "cuts.json").read_text()
