"""Damaged SMPS files and tables end in a result or an InputError that names the file."""

import json
import random
import re

import numpy as np
import pytest

from cusmuda_store.errors import InputError
from cusmuda_store.formats.reading import check
from cusmuda_store.formats.tables.prices import read_returns
from tests.formats.smps import samples
from tests.formats.smps.test_reader import LINEAR

pytestmark = pytest.mark.filterwarnings("error")

ODD = [
    "",
    "0",
    "-1",
    "1e308",
    "-1e999",
    "1e-320",
    "inf",
    "nan",
    "9" * 500,
    "x",
    "é",
    "\0",
    '"',
    ",",
    ";",
    "\t",
    "\n",
    "$",
]
SMPS_WORDS = "RHS RNG COST BUY SELL BUDGET MORNING ROOT UP FX FR BL SC RV N E ADD MULTIPLY NORMAL ROWS ENDATA 'MARKER'"
TABLE_WORDS = "Date NA 5% 1,5 1.234,5 (3) 2024-02-30 01/02/03 9999-12-31T99:99 sep=; #"
RICH_CORE = samples.with_sections(samples.CORE, "RANGES\n RNG DEMAND 50\nBOUNDS\n UP B BUY 90\n MI B SELL")
RICH_STOCH = samples.with_sections(samples.SCENARIOS, " UP B SELL 25\nINDEP ADD\n BUY STOCK 0 .5\n BUY STOCK .1 .5")
TABLES = [
    "Date,A,B\n2024-01-02,10.5,20\n2024-01-03,10.25,21\n2024-01-04,11,NA\n2024-01-05,12,22\n",
    'Prices;;\n\nDatum;"A; B";C\n03.01.2024;1.010,5;20,1\n02.01.2024;1.000,5;21,7\nSource: none;;\n',
    "0.01 -0.02\n-0.01 0.03\n",
]


def mutate(text, rng, words):
    for _ in range(rng.randint(1, 3)):
        move = rng.randrange(6)
        parts = text.splitlines(keepends=True) if move < 2 else re.split(r"([\s,;]+)", text)
        if not parts:
            break
        here, there = rng.randrange(len(parts)), rng.randrange(len(parts))
        if move == 0:
            del parts[here]
        elif move == 1:
            parts.insert(here, parts[there])
        elif move == 2:
            parts[here] = parts[there]
        else:
            parts[here - here % 2] = rng.choice(ODD if move == 3 else words.split() if move == 4 else ODD[1:7])
        text = "".join(parts)
    data = text.encode(rng.choice(["utf-8"] * 8 + ["utf-16", "latin-1"]))
    return data[: rng.randrange(len(data) + 1)] if rng.random() < 0.05 else data


@pytest.mark.parametrize("seed", range(5))
def test_smps(tmp_path, seed):
    rng, read = random.Random(seed), 0
    stoch = [samples.INDEP, samples.BLOCKS, samples.SCENARIOS, RICH_STOCH, LINEAR][seed % 5]
    for _ in range(300):
        paths = samples.write(tmp_path, RICH_CORE, rng.choice([samples.TIME, samples.EXPLICIT]), stoch)
        path = rng.choice([*paths, paths[2]])
        path.write_bytes(mutate(path.read_text(), rng, SMPS_WORDS))
        try:
            json.dumps(check(*paths).as_dict(), allow_nan=False)
            read += 1
        except InputError as error:
            assert "news." in str(error)
    assert 10 < read < 290


@pytest.mark.parametrize("seed", range(3))
def test_tables(tmp_path, seed):
    rng, path, read = random.Random(seed), tmp_path / "table.csv", 0
    for _ in range(600):
        path.write_bytes(mutate(TABLES[seed % 3], rng, TABLE_WORDS))
        try:
            names, gross = read_returns(path, rng.choice([None, None, "prices", "returns", "gross"]))
            assert gross.shape[1] == len(names) and gross.size and np.isfinite(gross).all() and gross.min() >= 0
            read += 1
        except InputError as error:
            assert "table.csv" in str(error)
    assert 10 < read < 590
