"""Write StochOptFormat's result file, a scenario at a time."""

import hashlib
import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import date
from typing import BinaryIO

from cusmuda_store.arrays import Floats
from cusmuda_store.formats.sof.writer import sof_bytes
from cusmuda_store.formats.text.decoding import PathLike
from cusmuda_store.formats.text.json_document import Object
from cusmuda_store.formats.text.writing import replacing
from cusmuda_store.model.problem import Problem
from cusmuda_store.model.subproblem import INFINITE, Subproblem


class ResultFile:
    def __init__(self, file: BinaryIO) -> None:
        self._file, self._separator = file, b"\n"

    def add(self, scenario: Sequence[Object]) -> None:
        self._file.write(self._separator + json.dumps(scenario).encode())
        self._separator = b",\n"


@contextmanager
def result_file(path: PathLike, problem: Problem, description: str) -> Iterator[ResultFile]:
    """A problem that came from no StochOptFormat file cites the plain one that `write_problem` makes of it."""
    checksum = problem.source_sha256 or hashlib.sha256(sof_bytes(problem)).hexdigest()
    head = {"problem_sha256_checksum": checksum, "date": date.today().isoformat(), "description": description}
    with replacing(path) as file:
        file.write(json.dumps(head).removesuffix("}").encode() + b', "scenarios": [')
        yield ResultFile(file)
        file.write(b"\n]}\n")


def result_steps(
    subproblem: Subproblem, objectives: Floats, variables: Floats, incoming: Floats, noise: Floats, duals: Floats
) -> Iterator[Object]:
    """A step for each row. In the format, incoming states and random variables are variables too."""
    groups = (
        (subproblem.random_variables, noise.clip(-INFINITE, INFINITE)),
        (subproblem.incoming_variables, incoming),
        (subproblem.variables, variables),
    )
    for row, objective in enumerate(objectives.tolist()):
        primal = {
            name: value for names, values in groups for name, value in zip(names, values[row].tolist(), strict=True)
        }
        dual = dict(zip(subproblem.constraints, duals[row].tolist(), strict=True))
        yield {"objective": objective, "primal": primal, "dual": dual}
