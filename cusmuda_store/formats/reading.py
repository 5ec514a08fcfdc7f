"""Read a problem from files of any supported format."""

from dataclasses import replace
from numbers import Integral
from pathlib import Path

import numpy as np

from cusmuda_store.errors import InputError
from cusmuda_store.formats.finding import CORE, LATTICE, MODEL, SOF, STOCH, TIME, Finder
from cusmuda_store.formats.text.decoding import PathLike
from cusmuda_store.model.problem import Problem, Sense, with_sense
from cusmuda_store.model.survey import Survey, survey

LARGEST_SAMPLE = 1_000_000
_CHECKED_SAMPLE = 100


def read_problem(
    *paths: PathLike, relax: bool = False, sample: int | None = None, sense: Sense | None = None, seed: int = 0
) -> Problem:
    """Read a problem in StochOptFormat, SMPS or MSPFormat.

    Give its files in any order, one of them alone, or the folder that holds them. `relax` drops integrality.
    `sample` draws that many realizations, with `seed`, wherever a node has more or its data
    are continuous. `sense` replaces that of the files. The problem's `notes` say when any of these changed it.
    """
    if sample is not None and not (_is_whole(sample) and 1 <= sample <= LARGEST_SAMPLE):
        raise InputError(f"--sample is {sample!r}; it must be a whole number from 1 to {LARGEST_SAMPLE:,}")
    if not (_is_whole(seed) and seed >= 0):
        raise InputError(f"--seed is {seed!r}; it must be a whole number, 0 or more")
    finder = Finder()
    files = finder.find(paths)
    try:
        problem = _read(files, finder, relax, sample, seed)
    except InputError as error:
        if any(str(path) in str(error) for path in files.values()):
            raise
        raise InputError(f"{', '.join(map(str, files.values()))}: {error}") from None
    except MemoryError:
        raise InputError(f"{', '.join(map(str, files.values()))}: too large for the memory that is free") from None
    return with_sense(problem if sample is None else _sampled(problem, sample, seed), sense)


def check(*paths: PathLike, relax: bool = False, sample: int | None = None, sense: Sense | None = None) -> Survey:
    """Read a problem as `read_problem` does, and describe it without solving it.

    What only needs `relax` or `sample` to be solved is described all the same, with the refusal as a warning.
    """
    refusals: list[str] = []
    while True:
        try:
            found = survey(read_problem(*paths, relax=relax, sample=sample, sense=sense))
            return replace(found, warnings=(*refusals, *found.warnings))
        except InputError as error:
            # A refusal names the option that lifts it.
            if not relax and "--relax" in str(error):
                relax = True
            elif sample is None and "--sample" in str(error):
                sample = _CHECKED_SAMPLE
            else:
                raise
            refusals.append(f"{error}.")


def _is_whole(number: object) -> bool:
    return isinstance(number, Integral) and not isinstance(number, bool)


def _read(files: dict[str, Path], finder: Finder, relax: bool, sample: int | None, seed: int) -> Problem:
    if SOF in files:
        from cusmuda_store.formats.sof.reader import read_sof

        return read_sof(files[SOF], relax=relax, document=finder.documents.get(files[SOF]))
    if MODEL in files:
        from cusmuda_store.formats.msp.reader import read_msp

        return read_msp(files[MODEL], files[LATTICE], relax=relax)
    from cusmuda_store.formats.smps.reader import read_smps

    return read_smps(files[CORE], files[TIME], files[STOCH], relax=relax, sample=sample, seed=seed)


def _sampled(problem: Problem, sample: int, seed: int) -> Problem:
    """A realization that is drawn several times is listed once, with that much more probability."""
    nodes = list(problem.nodes)
    large = [position for position, node in enumerate(nodes) if len(node.probabilities) > sample]
    for position in large:
        node = nodes[position]
        weights = node.probabilities / node.probabilities.sum()
        counts = np.random.default_rng([seed, position]).multinomial(sample, weights)
        nodes[position] = replace(node, probabilities=counts[counts > 0] / sample, support=node.support[counts > 0])
    if not large:
        return problem
    where = f"node {nodes[large[0]].name!r}" if len(large) == 1 else f"each of {len(large):,} nodes"
    note = f"{sample:,} realizations were drawn for {where} (seed {seed}): results belong to this sampled problem."
    return replace(problem, nodes=tuple(nodes), notes=(*problem.notes, note))
