"""The commands on problem files."""

from pathlib import Path
from typing import Annotated, Any

import cusmuda_store as cs
from cusmuda_store.cli import options as o
from cusmuda_store.cli.output import print_json, printable, tell


@o.taking(o.READING)
def check(paths: o.ProblemPaths, json: o.Json = False, **options: Any) -> None:
    """Describe a problem without solving it: sizes, structure, coefficient ranges and warnings."""
    survey = cs.check(*paths, **options)
    print_json(survey.as_dict()) if json else print("\n".join(map(printable, survey.lines())))


@o.taking(o.READING)
def convert(
    paths: o.ProblemPaths,
    output: Annotated[Path, o.option("FILE", "The file to write, gzipped if it ends in .gz.")],
    seed: Annotated[int, o.option("S", "Seeds --sample. Default: 1.", panel="Reading")] = 1,
    **options: Any,
) -> None:
    """Write any problem as StochOptFormat 1."""
    write_and_tell(cs.read_problem(*paths, seed=seed, **options), output)


@o.taking(o.READING)
def write_lp(
    paths: o.ProblemPaths,
    output: Annotated[Path, o.option("FILE", "The file to write. It ends in .lp or .mps.")],
    node: Annotated[str | None, o.option("NAME", "Write this node alone, without its cost-to-go.")] = None,
    realization: Annotated[int | None, o.option("J", "That node's realization. Default: 1.")] = None,
    risk: Annotated[str, o.option("MEASURE", "expectation (the default), avar:WEIGHT:TAIL or worst.")] = "expectation",
    seed: Annotated[int, o.option("S", "Seeds --sample. Default: 1.", panel="Reading")] = 1,
    **options: Any,
) -> None:
    """Write the extensive form, or one node, as an LP or MPS file."""
    cs.write_lp(
        problem := cs.read_problem(*paths, seed=seed, **options), output, node, realization=realization, risk=risk
    )
    tell("\n".join([f"Wrote {output}", *problem.notes]))


def write_and_tell(problem: "cs.Problem", output: Path) -> None:
    cs.write_problem(problem, output)
    tell("\n".join([f"Wrote {output}", *problem.notes]))
