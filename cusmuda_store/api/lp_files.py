"""A problem as one LP or MPS file, for another solver or a person to read."""

import os
import re
import shutil
import tempfile
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from cusmuda_store.errors import InputError
from cusmuda_store.formats.text.writing import replacing
from cusmuda_store.method.failures import listing
from cusmuda_store.method.graph import PolicyGraph
from cusmuda_store.method.plans.linked import LinkedLp
from cusmuda_store.method.plans.tree import Tree, has_linear_risk, tree_size
from cusmuda_store.method.settings import Settings
from cusmuda_store.model.problem import Problem
from cusmuda_store.model.ranges.states import state_ranges
from cusmuda_store.model.risk import parse_risk
from cusmuda_store.model.risk.total import with_total_risk
from cusmuda_store.policy.recorded import is_whole

_MOST_COPIES, _MOST_NUMBERS = 200_000, 10_000_000  # about 2 GB of memory while the file is written


def write_lp(
    problem: Problem,
    path: str | os.PathLike[str],
    node: str | int | None = None,
    *,
    realization: int | None = None,
    risk: str = "expectation",
) -> None:
    """Write the extensive form, or one node alone, in the LP or the MPS format, as the name ends in .lp or .mps.

    A name such as `s2_5_volume` is that of the fifth copy in stage 2. A `node` is written for one `realization`, by
    default the first, and without its cost-to-go. A cycle, and a tree that is too large, have no extensive form.
    """
    if not isinstance(problem, Problem):
        raise InputError(f"expected a Problem, not a {type(problem).__name__}; a Model gives one by build()")
    if (ending := Path(path).suffix.lower()) not in (".lp", ".mps"):
        raise InputError(f"{os.fspath(path)}: end the name with .lp or .mps")
    if node is None and realization is not None:
        raise InputError("--realization needs --node")
    graph = PolicyGraph(with_total_risk(problem, parse_risk(risk).total if node is None else None), Settings(risk=risk))
    lp = _whole_tree(graph) if node is None else _one_node(graph, str(node), 1 if realization is None else realization)
    for curved in (block.copies[0] for block in lp.blocks if len(block.subproblem.curve_heights)):
        raise InputError(f"node {lp.nodes[curved].name!r} has nonlinear convex terms, which an LP cannot hold")
    with tempfile.TemporaryDirectory() as folder, replacing(path) as file:  # HiGHS cannot open every path
        _write(lp, problem.sign, tagged=node is None, path=(draft := Path(folder, f"problem{ending}")))
        with draft.open("rb") as written:
            shutil.copyfileobj(written, file)


def _whole_tree(graph: PolicyGraph) -> Tree:
    if graph.cyclic:
        raise InputError("the problem has a cycle, so its tree has no end; write one node with --node")
    if (size := tree_size(graph)).copies > _MOST_COPIES or size.entries > _MOST_NUMBERS:
        raise InputError(
            f"the scenario tree has {size.copies:.3g} LPs with {size.entries:.3g} numbers, and the limits are "
            f"{_MOST_COPIES:,} and {_MOST_NUMBERS:,}; write one node with --node, or use --sample M or fewer stages"
        )
    if not has_linear_risk(graph):
        raise InputError(
            f"--risk is {graph.settings.risk}; an LP file can hold expectation, avar, total-avar and worst"
        )
    return Tree.of(graph)


def _one_node(graph: PolicyGraph, name: str, realization: int) -> LinkedLp:
    """Its incoming state is the initial one at a first node, and may be anywhere in its range at a later one."""
    problem = graph.problem
    if name not in problem.index:
        raise InputError(f"there is no node {name!r}; the nodes are {listing([*map(repr, problem.index)])}")
    if not is_whole(realization, 1, (node := graph[name]).realizations):
        raise InputError(f"--realization is {realization!r}; node {name!r} has 1 to {node.realizations}")
    ranges = {state: (value, value) for state, value in problem.initial_state.items()}
    ranges = ranges if name in problem.first else state_ranges(problem)
    inlet = np.array([ranges.get(state, (-np.inf, np.inf)) for state in node.subproblem.incoming]).reshape(-1, 2).T
    return LinkedLp([node], [node.support[realization - 1]], np.ones(1), [-1], [inlet])


def _write(lp: LinkedLp, sign: float, tagged: bool, path: Path) -> None:
    import highspy

    from cusmuda_store.lp.highs.plain import Matrix, check, new_highs, pass_model

    highs = new_highs({})
    pass_model(highs, sign * lp.cost + 0.0, lp.bounds, lp.sides, Matrix(*lp.entries()), lp.integers)
    model = highs.getLp()
    model.offset_ = sign * lp.offset + 0.0
    model.sense_ = highspy.ObjSense.kMinimize if sign > 0 else highspy.ObjSense.kMaximize
    columns = [f"s0_{name}" for name in _plain(lp.nodes[0].subproblem.incoming_variables)]
    model.col_names_ = _completed([*columns, *_names(lp, "variables", tagged)], len(lp.cost))
    model.row_names_ = _completed(list(_names(lp, "constraints", tagged)), lp.sides.shape[1])
    check(highs.passModel(model))
    if highs.writeModel(str(path)) == highspy.HighsStatus.kError:
        raise OSError(f"the temporary folder {path.parent} could not take it")


def _names(lp: LinkedLp, kind: str, tagged: bool) -> Iterator[str]:
    """Each begins with its stage, since readers take a name such as `inflow` or `e1` for a number."""
    plain = {block.subproblem: _plain(getattr(block.subproblem, kind)) for block in lp.blocks}
    copies = Counter[int]()
    for node in lp.nodes:
        copies[node.stage] += 1
        tag = f"s{node.stage}_{copies[node.stage]}_" if tagged else f"s{node.stage}_"
        yield from (tag + name for name in plain[node.subproblem])


def _plain(names: tuple[str, ...]) -> list[str]:
    """Distinct names within the alphabet that both formats take."""
    plain = [re.sub(r"[^A-Za-z0-9_.]+", "_", name.removesuffix("]"))[:200] for name in names]
    counts = Counter(plain)
    return [name if counts[name] == 1 else f"{name}#{place}" for place, name in enumerate(plain, start=1)]


def _completed(names: list[str], count: int) -> list[str]:
    return names + [f"risk_{number}" for number in range(1, count - len(names) + 1)]
