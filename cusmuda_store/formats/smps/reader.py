"""Read the three files of an SMPS problem."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from cusmuda_store.errors import InputError, inside
from cusmuda_store.formats.smps.core import Core, read_core
from cusmuda_store.formats.smps.distributions import Sampler
from cusmuda_store.formats.smps.graph import build_nodes
from cusmuda_store.formats.smps.lines import parse
from cusmuda_store.formats.smps.periods import Periods
from cusmuda_store.formats.smps.program import subproblems
from cusmuda_store.formats.smps.randomness import Randomness
from cusmuda_store.formats.smps.stoch import Stoch
from cusmuda_store.formats.text.decoding import PathLike, read_texts
from cusmuda_store.model.merging import merge_nodes
from cusmuda_store.model.problem import Problem, assemble


def read_smps(
    core_path: PathLike,
    time_path: PathLike,
    stoch_path: PathLike,
    *,
    relax: bool = False,
    sample: int | None = None,
    seed: int = 0,
) -> Problem:
    """The problem, with each random entry as a random variable. See `read_problem` for the options."""
    core_text, time_text, stoch_text = read_texts([core_path, time_path, stoch_path])
    core = read_core(core_text, core_path)
    periods = parse(time_text, time_path, lambda: Periods(core))
    stoch = parse(stoch_text, stoch_path, lambda: Stoch(core, periods))
    notes = [*_integer_notes(core, core_path, relax), *core.notes, *periods.notes]
    if relax:
        core.integers.clear()
    sampler = Sampler(sample, seed)
    with inside(stoch_path):
        randomness = Randomness(stoch)
    with inside(f"{core_path} with {stoch_path}"):
        stages = subproblems(randomness)
    with inside(stoch_path):
        first, nodes = build_nodes(randomness, stages, sampler)
        notes += randomness.notes
        if sampler.sampled:
            where = (
                f"stage {min(sampler.sampled) + 1}" if len(sampler.sampled) == 1 else f"{len(sampler.sampled)} stages"
            )
            notes.append(
                f"{sample:,} realizations were drawn for {where} (seed {seed}): results belong to this sampled problem."
            )
        name = core.title or stoch.title or Path(core_path).name.partition(".")[0]
        problem = assemble(name, core.sense, {}, first, nodes, notes=notes)
    return _named_by_period(merge_nodes(problem), periods.names)


def _integer_notes(core: Core, path: PathLike, relax: bool) -> list[str]:
    if core.semicontinuous and not relax:
        advice = "write it with a binary variable, or use --relax to solve the LP relaxation"
        raise InputError(f"{path}: column {core.semicontinuous[0]!r} is semi-continuous; {advice}")
    if not (core.integers and relax):
        return []
    count, example = len(core.integers), next(iter(core.integers))
    columns = f"1 integer variable ({example!r})" if count == 1 else f"{count:,} integer variables ({example!r}, ...)"
    return [f"The problem has {columns}: results belong to its LP relaxation."]


def _named_by_period(problem: Problem, periods: Sequence[str]) -> Problem:
    """A node that is alone in its stage needs no scenario in its name."""
    counts = Counter(problem.stages)
    names = {
        node.name: periods[stage - 1] if counts[stage] == 1 and periods[stage - 1] not in problem.index else node.name
        for node, stage in zip(problem.nodes, problem.stages, strict=True)
    }
    nodes = tuple(
        replace(node, name=names[node.name], successors={names[name]: p for name, p in node.successors.items()})
        for node in problem.nodes
    )
    return replace(problem, nodes=nodes, first={names[name]: p for name, p in problem.first.items()})
