"""Damaged files end in a problem or an InputError, and a problem can always be written and read again."""

import copy
import json
import math
import random

import pytest

from cusmuda_store.errors import InputError
from cusmuda_store.formats.msp.reader import read_msp
from cusmuda_store.formats.sof.reader import read_sof
from cusmuda_store.formats.sof.writer import sof_document
from tests.formats.json_samples import bakery, lattice, lead_time, old_bakery

pytestmark = pytest.mark.filterwarnings("error")

ROUNDS = 700
ODD_VALUES = [None, True, "", "inf", [], {}, [[]], 0, -1, 0.5, 3, 1e19, -1e30, 1e308, 10**400, math.inf, -math.inf]
ODD_VALUES += ["Parameter", "ZeroOne", "NormOneCone", "HyperRectangle", "VectorOfVariables", [{"MUL": "d"}] * 2]


def places(item):
    for key in item if isinstance(item, dict) else range(len(item)) if isinstance(item, list) else ():
        yield item, key
        yield from places(item[key])


def mutated(document, rng):
    """The bytes of a document after a few changes to its values, or one to its text."""
    document = copy.deepcopy(document)
    if rng.random() < 0.2:
        data = json.dumps(document).encode()
        start = rng.randrange(len(data))
        return data[:start] + rng.randbytes(rng.randrange(3)) + data[start + rng.choice([0, 1, 20, len(data)]) :]
    for _ in range(rng.choice([1, 1, 2, 3])):
        everywhere = list(places(document))
        parent, key = rng.choice(everywhere)
        alike = [other[name] for other, name in everywhere if type(other[name]) is type(parent[key])]
        match rng.randrange(4):
            case 0:
                del parent[key]
            case 1:
                parent[key] = copy.deepcopy(rng.choice(alike))
            case _:
                parent[key] = copy.deepcopy(rng.choice(ODD_VALUES))
    return json.dumps(document).encode()


@pytest.mark.parametrize(
    ("reader", "documents"),
    [(read_sof, [bakery()]), (read_sof, [old_bakery()]), (read_msp, [lead_time(), lattice(0.9, 0.7)])],
    ids=["sof", "old sof", "msp"],
)
def test_mutations(tmp_path, reader, documents):
    paths, accepted = [tmp_path / f"{number}.json" for number in range(len(documents))], 0
    for seed in range(ROUNDS):
        rng = random.Random(seed)
        damaged = rng.choice(documents)
        for path, document in zip(paths, documents, strict=True):
            path.write_bytes(mutated(document, rng) if document is damaged else json.dumps(document).encode())
        try:
            problem = reader(*paths, relax=seed % 2 == 0)
        except InputError as error:
            assert str(error).startswith(str(tmp_path)) and "\n" not in str(error), seed
            continue
        accepted += 1
        paths[0].write_text(json.dumps(sof_document(problem), allow_nan=False))
        assert read_sof(paths[0]).tree_size == problem.tree_size, seed
    assert 0 < accepted < ROUNDS / 2
