"""Trial points along the paths that a user's sampler gives. Cuts are still made from the problem's own realizations."""

from collections.abc import Mapping
from itertools import islice
from numbers import Integral
from typing import Any

import numpy as np

from cusmuda_store.arrays import Floats
from cusmuda_store.errors import InputError
from cusmuda_store.lp.answers import BOXED, OPTIMAL
from cusmuda_store.method.forward import Departure
from cusmuda_store.method.graph import PolicyGraph
from cusmuda_store.method.own.given import follow_given
from cusmuda_store.method.sampling import TRAINING, Sampler
from cusmuda_store.method.solver import GraphSolver
from cusmuda_store.model.paths import Paths, checked, with_constants
from cusmuda_store.model.problem import Problem
from cusmuda_store.model.risk.total import CHOOSER, without_chooser

_MOST_STEPS = 1_000_000  # in an iteration; it ends an endless generator


def training_paths(graph: PolicyGraph, iteration: int) -> Paths | None:
    """None where the run has no sampler, or it leaves this iteration to the usual forward pass."""
    settings, problem = graph.settings, graph.problem
    if settings.sampler is None:
        return None
    random = Sampler(settings.seed, TRAINING, iteration).generator()
    chooses = CHOOSER in problem.index  # a sampler knows only the model's own nodes
    problem = without_chooser(problem, 0.0) if chooses else problem
    try:
        given = settings.own["sampler"](problem, iteration, random)
        paths = given if given is None or isinstance(given, Paths) else _as_paths(problem, given)
    except InputError as error:
        raise InputError(f"sampler {settings.sampler}, iteration {iteration}: {error}") from None
    except (Exception, SystemExit) as error:
        raise InputError(
            f"sampler {settings.sampler} must return paths, each a list of (node, realization or noise), "
            f"but fails in iteration {iteration} with {type(error).__name__}: {error}"
        ) from error
    if paths is None or not chooses:
        return paths
    at = paths.first_steps
    path, position = np.insert(paths.path, at, paths.path[at]), np.insert(paths.position + 1, at, 0)
    return paths._replace(path=path, position=position, noise=np.insert(paths.noise, at, np.nan, axis=0))


def departures_along(solver: GraphSolver, paths: Paths) -> list[Departure]:
    """A path ends where its LP has no optimum, which noise from outside the problem's own may well cause."""
    departures = []
    for step in follow_given(solver, paths, range(paths.total), to_the_end=False):
        solved = (step.answers.status == OPTIMAL) | (step.answers.status == BOXED)
        if solved.any():
            departures.append((step.node.branches, step.answers.state[solved]))
    return departures


def _as_paths(problem: Problem, given: Any) -> Paths | None:
    numbered = ((number, step) for number, path in enumerate(islice(given, _MOST_STEPS)) for step in path)
    steps = list(islice(numbered, _MOST_STEPS))
    if len(steps) == _MOST_STEPS:
        raise InputError(f"it gives {_MOST_STEPS:,} steps or more")
    if not steps:
        return None
    width = max(node.support.shape[1] for node in problem.nodes)
    positions, noise = np.zeros(len(steps), np.int64), np.zeros((len(steps), width))
    for row, (_, (name, outcome)) in enumerate(steps):
        if str(name) not in problem.index:
            raise InputError(f"there is no node {name!r}")
        positions[row], values = problem.index[str(name)], _noise(problem, str(name), outcome)
        noise[row, : len(values)] = values
    return checked(problem, Paths(np.unique([number for number, _ in steps], return_inverse=True)[1], positions, noise))


def _noise(problem: Problem, name: str, outcome: Any) -> Floats:
    node = problem.nodes[problem.index[name]]
    names, count = node.subproblem.random_variables, len(node.support)
    if isinstance(outcome, Mapping):
        for unknown in outcome.keys() - set(names):
            raise InputError(f"node {name!r} has no random variable {unknown!r}")
        return with_constants(node, np.array([outcome.get(variable, np.nan) for variable in names], float))
    if not (isinstance(outcome, Integral) and 1 <= int(outcome) <= count):
        raise InputError(f"node {name!r} needs a realization from 1 to {count} or a dict of noise, not {outcome!r}")
    return node.support[int(outcome) - 1]
