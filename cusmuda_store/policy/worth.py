"""What a policy is worth: on the same paths, its cost beside planning on the mean and beside perfect foresight."""

import numpy as np
import pyarrow as pa

from cusmuda_store.arrays import Floats
from cusmuda_store.errors import InputError
from cusmuda_store.journal.watchdog import interruptible
from cusmuda_store.method.graph import PolicyGraph, PolicyNode
from cusmuda_store.method.plans.means import mean_noise
from cusmuda_store.method.plans.path import solve_path
from cusmuda_store.policy.recorded import RecordedPolicy
from cusmuda_store.policy.simulation.chunks import simulate_chunks
from cusmuda_store.policy.simulation.request import Request, requested_paths
from cusmuda_store.policy.simulation.statistics import describe_costs
from cusmuda_store.workers.threads import ThreadPool

PLANS = ("policy", "mean plan", "perfect foresight")
Step = tuple[PolicyNode, Floats]  # with its noise


def compare_plans(policy: RecordedPolicy, request: Request) -> pa.Table:
    graph, sign = policy.graph, policy.problem.sign
    if graph.cyclic:
        raise InputError("the problem has a cycle, and foresight needs a last stage; compare on a finite version")
    source, costs, planner = requested_paths(policy.problem, request, []), [], _Planner(graph)
    with ThreadPool(request.threads) as threads, interruptible(graph.control):
        for chunk in simulate_chunks(graph, threads, source, False):
            paths: dict[int, list[Step]] = {path: [] for path in chunk.paths}
            for visit in chunk.visits:
                for path, noise in zip(visit.paths.tolist(), visit.noise, strict=True):
                    paths[path].append((visit.node, noise))
            if any(
                steps[-1][0].branches.children
                for steps, cost in zip(paths.values(), chunk.costs, strict=True)
                if cost == cost
            ):
                raise InputError("the paths must go on to the last stage, or foresight would plan for less")
            whole = [steps if cost == cost else [] for steps, cost in zip(paths.values(), chunk.costs, strict=True)]
            costs.append(np.column_stack([chunk.costs, threads.map(planner.costs, whole)]))
    table, rows = np.vstack(costs), []
    for name, own in zip(PLANS, table.T, strict=True):
        row = {"plan": name, "paths": len(own), "infeasible_paths": int(np.isnan(own).sum())}
        for label, values in (("mean", own), ("difference", own - table[:, 0])):
            figures = describe_costs(values[~np.isnan(values)], sign, 1.0)
            row |= {label + end: figures.get(f"mean{end}") for end in ("", "_low", "_high")}
        rows.append(row)
    return pa.Table.from_pylist(rows)


class _Planner:
    """Its costs are minimised, and NaN where a plan has no feasible decision."""

    def __init__(self, graph: PolicyGraph) -> None:
        self.graph, self._forecasts = graph, dict[PolicyNode, list[Step]]()
        self._decisions: dict[tuple[int, bytes, bytes], tuple[float, Floats]] = {}

    def costs(self, steps: list[Step]) -> tuple[float, float]:
        if not steps:
            return np.nan, np.nan
        start, discount = self.graph.initial_state[0], self.graph.root.discount
        foresight = solve_path([node for node, _ in steps], [noise for _, noise in steps], start)
        return discount * self._on_the_mean(steps), discount * foresight.cost if foresight else np.nan

    def _on_the_mean(self, steps: list[Step]) -> float:
        """At each stage, plan anew as if all later noise took its mean, and take that plan's first decision."""
        state, total, discount = self.graph.initial_state[0], 0.0, 1.0
        for node, noise in steps:
            key = (node.position, state.tobytes(), noise.tobytes())
            if key not in self._decisions:
                nodes, noises = zip((node, noise), *self._forecast(node), strict=True)
                if (plan := solve_path(nodes, noises, state)) is None:
                    return np.nan
                parts, chosen = node.subproblem.realize(noise), plan.variables[0]
                cost = node.lp.sign * float((parts.cost * np.append(chosen, state)).sum() + parts.offset[0])
                self._decisions[key] = cost, chosen[node.subproblem.outgoing_columns]
            cost, state = self._decisions[key]
            total, discount = total + discount * cost, discount * node.branches.discount
        return total

    def _forecast(self, node: PolicyNode) -> list[Step]:
        """Each later step's likeliest node, with the mean noise of all there that have the same random variables."""
        if node not in self._forecasts:
            steps, shares = [], {node: 1.0}
            while (last := max(shares, key=shares.__getitem__)).branches.children:
                onward = dict.fromkeys(last.branches.children, 0.0)
                for parent, share in shares.items():
                    for child, probability in zip(parent.branches.children, parent.branches.probabilities, strict=True):
                        onward[child] = onward.get(child, 0.0) + share * probability / parent.branches.discount
                shares, likeliest = onward, max(onward, key=onward.__getitem__)
                names = likeliest.subproblem.random_variables
                alike = {each: share for each, share in shares.items() if each.subproblem.random_variables == names}
                steps.append((likeliest, np.average([*map(mean_noise, alike)], axis=0, weights=[*alike.values()])))
            self._forecasts[node] = steps
        return self._forecasts[node]
