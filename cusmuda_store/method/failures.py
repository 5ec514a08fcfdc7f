"""Say where a solve failed, and keep the LP that shows why."""

from dataclasses import dataclass
from pathlib import Path

from cusmuda_store.arrays import Floats
from cusmuda_store.errors import InfeasibleError, SolveError, UnboundedError
from cusmuda_store.method.graph import PolicyNode

_SHOWN = 8


@dataclass(frozen=True)
class FailedLp:
    """The LP of one node, at one state and realization (counted from 0)."""

    node: PolicyNode
    state: Floats
    realization: int | None

    def __str__(self) -> str:
        names = self.node.subproblem.incoming
        state = listing([f"{name} = {value:.10g}" for name, value in zip(names, self.state, strict=True)])
        realization = "the given noise" if self.realization is None else f"realization {self.realization + 1}"
        node = f"node {self.node.name!r} (stage {self.node.stage}), {realization}"
        return f"{node}, state {state}" if names else f"{node}, which has no incoming state"


def listing(items: list[str]) -> str:
    more = f" and {len(items) - _SHOWN} more" if len(items) > _SHOWN else ""
    return ", ".join(items[:_SHOWN]) + more


def unsolved(node: PolicyNode, state: Floats, realization: int | None, cause: str) -> SolveError:
    failed = FailedLp(node, state.copy(), realization)
    advice = "Numbers of very different sizes, such as 1e15 for no bound, are the usual cause; see `cusmuda check`."
    if any(0 <= exponent < 1 for exponent in node.subproblem.curve_exponents):
        advice += " Another is a logarithm or a root whose argument can grow without limit."
    return SolveError(f"The LP of {failed}, could not be solved: {cause}. {advice}", [failed])


def infeasible(failed: FailedLp) -> InfeasibleError:
    """`failed` has no way left to avoid a conflict. Its source is the LP behind the newest feasibility cuts."""
    source, seen = failed, {failed.node}
    while known := [v.last_infeasible for v in source.node.branches.children if v.last_infeasible and v not in seen]:
        _, source = max(known, key=lambda conflict: conflict[0])
        seen.add(source.node)
    culprits = [failed] if source is failed else [source, failed]
    message = f"The problem is infeasible: there is no solution at {culprits[0]}."
    if len(culprits) > 1:
        message += f" No decision avoids every such state at {culprits[-1]}."
    return InfeasibleError(message, culprits)


def unbounded(failed: FailedLp) -> UnboundedError:
    message = f"The problem is unbounded, if it is feasible at all: the objective improves without limit at {failed}."
    advice = "An SMPS file that maximises often does not say so, and then needs --sense max."
    return UnboundedError(f"{message} {advice}", [failed])


def explain(error: SolveError, folder: Path) -> str:
    """The error's message, with the rows in conflict. The failed LPs are written to `folder`."""
    from cusmuda_store.lp.diagnosis import Diagnosis

    lines = [str(error)]
    for number, failed in enumerate(error.culprits):
        node = failed.node
        diagnosis = Diagnosis(node.lp, failed.state, node.support[failed.realization or 0], _names(node))
        if isinstance(error, InfeasibleError) and (conflict := diagnosis.conflict()):
            lines.append(f"In conflict at node {node.name!r}: {listing(conflict)}.")
        path = folder / f"{error.status}{'-upstream' if number else ''}.lp"
        if diagnosis.write(path):
            lines.append(f"The LP of node {node.name!r} is in {path}")
    return "\n".join(lines)


def _names(node: PolicyNode) -> dict[int, str]:
    """A label for each function in the node's LP, by its place in the pool."""
    names = {}
    for child in node.branches.children:
        for j in range(child.functions):
            names[child.first + j] = f"{child.name}_{j + 1}" if child.multicut else child.name
        names[child.first + child.functions] = child.name
    return names
