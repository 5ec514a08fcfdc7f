"""The options of a simulation, and the paths that they ask for."""

import os
from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from cusmuda_store.errors import InputError
from cusmuda_store.formats.text.decoding import PathLike
from cusmuda_store.model.paths import Paths, validation_paths
from cusmuda_store.model.problem import Problem
from cusmuda_store.policy.recorded import is_whole
from cusmuda_store.policy.simulation.chunks import Sample
from cusmuda_store.workers.threads import usable_threads

DEFAULT_PATHS, DEFAULT_SEED, MOST_PATHS = 1000, 1, 10**8


@dataclass(frozen=True)
class Request:
    """The options of `simulate`, checked."""

    paths: int | None
    seed: int | None
    validation: bool
    scenarios: Any
    tail: float
    exact: bool
    record: str
    output: PathLike | None
    threads: int | None

    def __post_init__(self) -> None:
        if (self.paths is not None) + bool(self.validation) + (self.scenarios is not None) > 1:
            raise InputError("give only one of --paths, --validation and --scenarios")
        if self.seed is not None and (self.validation or self.scenarios is not None):
            raise InputError("--seed applies only to sampled paths")
        for flag, value, least, most in (("--paths", self.paths, 1, MOST_PATHS), ("--seed", self.seed, 0, 2**63 - 1)):
            if value is not None and not is_whole(value, least, most):
                raise InputError(f"{flag} is {value!r}; it must be a whole number between {least} and {most:,}")
        if not (isinstance(self.tail, Real) and 0 < self.tail <= 1):
            raise InputError(f"--tail is {self.tail!r}; it must be a share above 0 and at most 1")
        if self.record not in ("all", "states", "none"):
            raise InputError(f"--record is {self.record!r}; it must be all, states or none")
        usable_threads(self.threads)

    @property
    def file(self) -> str | None:
        if not isinstance(self.scenarios, str | os.PathLike):
            return None
        return Path(self.scenarios).name.encode(errors="replace").decode()


def requested_paths(problem: Problem, request: Request, notes: list[str]) -> Sample | Paths:
    if request.validation:
        paths = validation_paths(problem)
    elif request.scenarios is not None:
        from cusmuda_store.formats.tables.paths import read_paths
        from cusmuda_store.formats.text.columns import columns_of, read_columns

        read = read_columns if isinstance(request.scenarios, str | os.PathLike) else columns_of
        paths = read_paths(read(request.scenarios), problem, notes)
    else:
        return Sample(int(request.paths or DEFAULT_PATHS), DEFAULT_SEED if request.seed is None else int(request.seed))
    goes_on = np.array([bool(node.successors) for node in problem.nodes])
    if len(short := paths.last_steps[goes_on[paths.position[paths.last_steps]]]):
        notes.append(
            f"{len(short):,} of {paths.total:,} paths end before the last stage, the first being "
            f"{paths.name(short[0])}. Their costs cover only the stages given."
        )
    return paths
