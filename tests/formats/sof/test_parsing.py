"""The quick ways to read a file give what the general ones give."""

import gc
import json
import random

import pytest

from cusmuda_store.errors import InputError
from cusmuda_store.formats.sof.parsing import parse_sof
from cusmuda_store.formats.sof.reader import read_sof
from cusmuda_store.formats.text import json_document
from cusmuda_store.formats.text.json_document import load_json
from cusmuda_store.store.files.problem_files import problem_hash
from tests.formats.json_samples import affine, bakery, save, subproblem, variable, within


def chain(limits):
    """A stage for each list of limits, with a row for each limit."""
    stages = {}
    for stage, uppers in enumerate(limits):
        rows = [within(affine(x=2, s_in=-1) | {"constant": 3}, "LessThan", upper=upper) for upper in uppers]
        rows += [within(variable("x"), "GreaterThan", lower=-stage), within(affine(s_out=1, x=1), "EqualTo", value=1)]
        stages[str(stage)] = subproblem(["x"], affine(x=1), rows) | {"random_variables": []}
    nodes = {key: {"subproblem": key, "successors": {str(int(key) + 1): 1}} for key in stages}
    nodes[str(len(limits) - 1)].pop("successors")
    root = {"state_variables": {"s": 0}, "successors": {"0": 1}}
    return {"version": {"major": 1, "minor": 0}, "root": root, "nodes": nodes, "subproblems": stages}


def outcome(function, *arguments):
    try:
        return function(*arguments)
    except InputError as error:
        return str(error)


@pytest.mark.parametrize("layout", [{"indent": 1}, {"separators": (",", ":")}], ids=["indented", "compact"])
def test_repeated_and_damaged_text_is_parsed_as_by_the_general_parser(tmp_path, layout):
    def parse(text):
        return parse_sof(text, lambda _, entry: entry)

    text = json.dumps(chain([[1, 2], [12, 2, 3], [], [1, 2], [1, 2]]), **layout)
    assert parse(text) == json.loads(text)
    rng, path = random.Random(0), tmp_path / "chain.json"
    marks = [place for place, mark in enumerate(text) if mark in "[]{},"]
    for _ in range(200):
        place = rng.choice(marks) + rng.randrange(2)
        extra = rng.choice(["", " ", ",", "]", "}", "NaN,", '"type":1,', '"subproblem":{},', '"4":0,', '"root":0,'])
        path.write_text(text[:place] + extra + text[place + rng.randrange(2) :])
        assert outcome(load_json, path, parse) == outcome(load_json, path)


def test_plain_constraints_are_read_as_by_the_general_code(tmp_path):
    document = chain([[1, 1e30, -7], [1, 2, 3]])
    quick = read_sof(save(tmp_path, document))
    assert quick.nodes[0].subproblem.variables is quick.nodes[1].subproblem.variables
    general = json.loads(json.dumps(document).replace('"type"', '"head"'))
    assert problem_hash(read_sof(save(tmp_path, dict(reversed(general.items()))))) == problem_hash(quick)


def test_a_subproblem_is_refused_only_if_a_node_uses_it(tmp_path):
    document = bakery()
    document["subproblems"]["spare"] = {"state_variables": {}}
    assert len(read_sof(save(tmp_path, document)).nodes) == 2
    document["nodes"]["day"]["subproblem"] = "spare"
    with pytest.raises(InputError, match="subproblem 'spare': state 's' is missing"):
        read_sof(save(tmp_path, document))
    assert gc.isenabled()


def test_nesting_is_measured_across_pieces(tmp_path, monkeypatch):
    monkeypatch.setattr(json_document, "_PIECE", 7)
    document = ['\\"' + "[" * 200]
    for _ in range(99):
        document = ["]", document]
    assert load_json(save(tmp_path, document)) == document
    with pytest.raises(InputError, match="nested more than 100"):
        load_json(save(tmp_path, [document]))
