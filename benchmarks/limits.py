"""Pass each limit of docs/limits.md under a cap of 2 GB, and show its message and the processor's seconds. Linux only.

python benchmarks/limits.py [WORD...]
"""

import gzip
import itertools
import os
import resource
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

CAP, SECONDS = 2_048_000_000, 60
PYTHON = """import sys, numpy as np, scipy.stats, cusmuda_store as cs
model = cs.Model()
try:
    {}
except cs.InputError as error:
    print(error, file=sys.stderr)
    sys.exit(2)"""


def smps(periods: int, width: int, stoch: str) -> list[str]:
    """A problem with so many random rows in each period. Its stoch file's lines are given."""
    rows = [f"R{t}_{k}" for t in range(periods) for k in range(width)]
    columns = [f" X{t} COST 1\n" + "".join(f" X{t} R{t}_{k} 1\n" for k in range(width)) for t in range(periods)]
    Path("p.cor").write_text(
        "ROWS\n N COST\n" + "".join(f" G {row}\n" for row in rows) + f"COLUMNS\n{''.join(columns)}ENDATA"
    )
    Path("p.tim").write_text("PERIODS\n" + "".join(f" X{t} R{t}_0 T{t}\n" for t in range(periods)) + "ENDATA")
    Path("p.sto").write_text(f"{stoch}ENDATA")
    return ["solve", "p.cor"]


def normal(periods: int, width: int) -> list[str]:
    entries = itertools.product(range(1, periods), range(width))
    return smps(periods, width, "INDEP NORMAL\n" + "".join(f" RHS R{t}_{k} 5 T{t} 1\n" for t, k in entries))


def discrete(width: int, values: int, stage: int = 1) -> list[str]:
    """The entries belong to the last period, and are revealed in the second."""
    lines = (f" X{stage} R{stage}_{k} {value + 1} T1 {1 / values}\n" for k in range(width) for value in range(values))
    return smps(stage + 1, width, f"INDEP DISCRETE\n{''.join(lines)}")


def scenarios(count: int, width: int) -> list[str]:
    lines = (f" SC S{s} ROOT {1 / count} T1\n RHS R1_{s % width} {s}\n" for s in range(count))
    return smps(2, width, f"SCENARIOS DISCRETE\n{''.join(lines)}")


def written(name: str, data: bytes, size: int | None = None) -> str:
    with open(name, "wb") as file:
        file.write(data)
        file.truncate(size)
    return name


def workbook(rows: bytes) -> list[str]:
    import openpyxl

    openpyxl.Workbook().save("empty.xlsx")
    with zipfile.ZipFile("empty.xlsx") as empty, zipfile.ZipFile("big.xlsx", "w", zipfile.ZIP_DEFLATED) as big:
        for name in empty.namelist():
            start, mark, end = empty.read(name).replace(b"<sheetData />", b"<sheetData/>").partition(b"<sheetData")
            big.writestr(name, start + mark + (b">" + rows + b"</sheetData></worksheet>" if mark else end))
    return ["example", "portfolio", "--data", "big.xlsx"]


def solved(*words: str) -> list[str]:
    subprocess.run([sys.executable, "-m", "cusmuda_store", "example", "inventory", "--run", "r"], capture_output=True)
    return list(words)


def example(words: str):
    return lambda: ["example", *words.split()]


def python(code: str):
    return lambda: ["-c", PYTHON.format(code)]


CASES = {  # what the message must hold, and what passes the limit
    "file": ("512 MiB", lambda: ["check", written("p.sof.json", b'{"version":', 2**29 + 1)]),
    "gzip": ("unpacks to", lambda: ["check", written("p.sof.json.gz", gzip.compress(b"{" + b" " * 2**26))]),
    "workbook": ("unpacks to", lambda: workbook(b"<row/>" * 2**23)),
    "cells": ("5,000,000 cells", lambda: workbook(b'<row><c r="XFD1"><v>1</v></c></row>' * 400)),
    "history": ("50,000,000", python("cs.fit_autoregression({'period': [1, 2, 10**8], 'a': [1.5, 2, 3]})")),
    "nesting": ("100 deep", lambda: ["check", written("p.sof.json", b'{"version":' + b"[" * 10**6)]),
    "realizations": ("1,000,000 realizations", lambda: discrete(7, 8)),
    "realizations built": (
        "1,000,000",
        python("s = model.stage(); [s.noise(n, range(2000)) for n in 'abc']; model.build()"),
    ),
    "sample": ("1,000,000", lambda: [*normal(2, 1), "--sample", "1000001"]),
    "numbers of a node": ("30,000,000", lambda: [*normal(2, 40), "--sample", "1000000"]),
    "numbers of scenarios": ("30,000,000", lambda: scenarios(20_000, 2000)),
    "numbers of a problem": ("120,000,000", lambda: [*normal(8, 25), "--sample", "1000000"]),
    "nodes": ("200,000 nodes", lambda: discrete(6, 8, stage=2)),
    "states": (
        "2,000,000",
        python("[model.stage().state('x', index=10**5, initial=0) for _ in range(21)]; model.build()"),
    ),
    "states at once": ("2,000,000", python("model.stage().state('x', index=5 * 10**6, initial=0); model.build()")),
    "index": ("5,000,000", python("model.stage().control('x', index=(10**4, 10**4))")),
    "cost": ("no LP solver can use", python("s = model.stage(); s.objective(1e16 * s.control('x')); model.build()")),
    "cs.sample": ("100,000", python("cs.sample(scipy.stats.norm(), 10**9)")),
    "stages": ("100,000", example("inventory --stages 100001")),
    "assets": ("10,000 assets", example("portfolio --assets 10001")),
    "reservoirs": ("100,000 summed", example("hydro --reservoirs 1001 --stages 100")),
    "random numbers": ("20,000,000", example("inventory --stages 10000 --realizations 10000")),
    "functions": ("100,000", lambda: [*normal(2, 40), "--sample", "100001", "--cuts", "multi"]),
    "upper": ("8 states", example("hydro --reservoirs 9 --estimate upper")),
    "exact": ("1,000,000,000", example("hydro --estimate exact")),
    "forward": ("1,000,000", example("inventory --forward 1000001")),
    "simulations": ("100,000,000", example("inventory --simulations 100000001")),
    "paths": ("100,000,000", lambda: solved("simulate", "r", "--paths", "100000001")),
    "simulated stages": ("100,000", lambda: solved("simulate", "r", "--stages", "100001")),
    "threads": ("256", example("inventory --threads 257")),
    "query": ("CUSMUDA_SQL_MEGABYTES", lambda: ["sql", "FROM range(10000000000)"]),
    "name": ("200 bytes", example("inventory --run " + "n" * 201)),
}


def cap() -> None:
    resource.setrlimit(resource.RLIMIT_AS, (CAP, CAP))
    resource.setrlimit(resource.RLIMIT_CPU, (SECONDS, SECONDS))


def refused(name: str) -> bool:
    expected, prepare = CASES[name]
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        words = prepare()
        command = [sys.executable, *([] if words[0] == "-c" else ["-m", "cusmuda_store"]), *words]
        before = sum(os.times()[2:4])
        done = subprocess.run(command, capture_output=True, text=True, preexec_fn=cap)
        os.chdir("/")
    good = done.returncode == 2 and expected in done.stderr
    seconds, message = sum(os.times()[2:4]) - before, done.stderr.strip()[-170:]
    print(f"{'ok   ' if good else 'FAILS'} {name:21} {seconds:4.1f} s  {message}", flush=True)
    return good


if __name__ == "__main__":
    chosen = [name for name in CASES if not sys.argv[1:] or name in sys.argv[1:]]
    sys.exit(sum(not refused(name) for name in chosen) > 0)
