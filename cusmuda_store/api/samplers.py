"""What `sampler=` takes: a user's code, or a table of paths, which is one more sampler."""

from typing import Any

import numpy as np

from cusmuda_store.errors import InputError
from cusmuda_store.model.paths import Paths
from cusmuda_store.model.problem import Problem
from cusmuda_store.own_code import load, name_of, names_code

_PATHS_AT_ONCE = 8


class TableSampler:
    """The paths of a table in turn, some in each iteration."""

    def __init__(self, source: Any) -> None:
        self.source = source
        self._paths: Paths | None = None

    def __call__(self, problem: Problem, iteration: int, random: np.random.Generator) -> Paths:
        paths = self.paths(problem)
        turn = (iteration - 1) % -(-paths.total // _PATHS_AT_ONCE)
        own = paths.path // _PATHS_AT_ONCE == turn
        return paths._replace(
            path=paths.path[own] % _PATHS_AT_ONCE, position=paths.position[own], noise=paths.noise[own], labels=None
        )

    def paths(self, problem: Problem) -> Paths:
        if self._paths is None:
            from cusmuda_store.formats.tables.paths import read_paths

            self._paths = read_paths(self.source, problem, [])
        return self._paths


def with_sampler(method: dict[str, Any]) -> dict[str, Any]:
    """The fields of `Settings`, with the sampler's name in place of what the user gave."""
    if (given := method.get("sampler")) is None:
        return method
    if callable(given) or (isinstance(given, str) and names_code(given)):
        if not callable(code := load("sampler", given)):
            raise InputError(f"sampler {given} must be a function of (problem, iteration, random)")
        name = name_of(code)
    else:
        name, code = "table", TableSampler(given)
    return method | {"sampler": name, "own": method.get("own", {}) | {"sampler": code}}
