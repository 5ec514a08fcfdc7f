"""The scripts in examples/ and the code in the manual run, and reach the extensive form's optimum."""

import re
import runpy

import pytest

from tests.extensive import extensive_optimum
from tests.shared import ROOT


@pytest.mark.parametrize("script", sorted((ROOT / "examples").glob("*.py")), ids=lambda path: path.stem)
def test_example(script, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    names = runpy.run_path(str(script), run_name="__main__")
    assert names["run"].bound == pytest.approx(extensive_optimum(names["problem"]), rel=2e-5)
    assert capsys.readouterr().out.startswith("optimal")


@pytest.mark.parametrize(
    ("page", "optima"), [("modelling", 7), ("convex", 1), ("integers", 1), ("horizons", 0), ("fitting", 0)]
)
def test_the_code_in_the_manual(page, optima, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    guide = (ROOT / f"docs/{page}.md").read_text(encoding="utf-8")
    names, checked = {}, 0
    for block in re.findall(r"```python\n(.*?)```", guide, re.DOTALL):
        exec(block, names)
        for stated in re.findall(r"# optimum: ([\d.]+)", block):
            assert extensive_optimum(names["problem"]) == pytest.approx(float(stated), abs=0.005)
            checked += 1
    assert checked == optima and names["run"].gap_kind == "proven"
