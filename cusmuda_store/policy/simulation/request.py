"""The options of a simulation, and the paths that they ask for."""

import os
from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from cusmuda_store.errors import InputError
from cusmuda_store.formats.text.decoding import PathLike
from cusmuda_store.model.paths import Paths, first_stage, validation_paths
from cusmuda_store.model.problem import Problem
from cusmuda_store.policy.recorded import is_whole
from cusmuda_store.policy.simulation.chunks import Sample
from cusmuda_store.workers.threads import usable_threads

DEFAULT_PATHS, DEFAULT_SEED, MOST_PATHS = 1000, 1, 10**8
MOST_STAGES, _LONGEST_DEFAULT, _NEGLIGIBLE = 100_000, 5000, 1e-4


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
    stages: int | None = None
    state: Any = None
    start: Any = None

    def __post_init__(self) -> None:
        if (self.paths is not None) + bool(self.validation) + (self.scenarios is not None) > 1:
            raise InputError("give only one of --paths, --validation and --scenarios")
        if self.seed is not None and (self.validation or self.scenarios is not None):
            raise InputError("--seed applies only to sampled paths")
        if self.stages is not None and (self.validation or self.scenarios is not None):
            raise InputError("--stages applies only to sampled paths")
        if self.start is not None and self.validation:
            raise InputError("--start does not apply to the validation scenarios, which begin with the problem")
        counts = ("--paths", self.paths, 1, MOST_PATHS), ("--stages", self.stages, 1, MOST_STAGES)
        for flag, value, least, most in (*counts, ("--seed", self.seed, 0, 2**63 - 1)):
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


def _horizon(problem: Problem, stages: int | None, notes: list[str]) -> int | None:
    """The last stage of sampled paths, if they are cut off. A cycle's go on until little weight is left."""
    skipped = first_stage(problem) - 1
    if not problem.cyclic and (stages is None or skipped + stages >= max(problem.stages)):
        return None
    weights, done = dict(problem.first), 0
    while done < (stages or _LONGEST_DEFAULT) and (stages or sum(weights.values()) > _NEGLIGIBLE):
        before, weights, done = weights, {}, done + 1
        for parent, weight in before.items():
            for name, probability in problem.nodes[problem.index[parent]].successors.items():
                weights[name] = weights.get(name, 0.0) + weight * probability
    notes.append(f"The costs cover the first {done:,} stages. The next would count {sum(weights.values()):.2g} times.")
    return skipped + done


def given_paths(table: Any, problem: Problem, notes: list[str]) -> Paths:
    from cusmuda_store.formats.tables.paths import read_paths  # slow to load

    return read_paths(table, problem, notes)


def requested_paths(problem: Problem, request: Request, notes: list[str]) -> Sample | Paths:
    reading: list[str] = []
    if request.validation:
        paths = validation_paths(problem)
    elif request.scenarios is not None:
        paths = given_paths(request.scenarios, problem, reading)
    else:
        seed = DEFAULT_SEED if request.seed is None else int(request.seed)
        return Sample(int(request.paths or DEFAULT_PATHS), seed, _horizon(problem, request.stages, notes))
    goes_on = np.array([bool(node.successors) for node in problem.nodes])
    if problem.cyclic:
        notes.append("The costs cover only the stages given, of a horizon without an end.")
    elif len(short := paths.last_steps[goes_on[paths.position[paths.last_steps]]]):
        notes.append(
            f"{len(short):,} of {paths.total:,} paths end before the last stage, the first being "
            f"{paths.name(short[0])}. Their costs cover only the stages given."
        )
    notes += reading
    return paths
