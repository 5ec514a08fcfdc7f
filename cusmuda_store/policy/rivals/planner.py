"""Follow a plan, which is one LP over all the later stages, along a path."""

from collections.abc import Callable, Hashable
from functools import partial

import numpy as np

from cusmuda_store.arrays import Floats
from cusmuda_store.method.graph import PolicyGraph
from cusmuda_store.method.plans.path import solve_path
from cusmuda_store.model.risk.total import charges
from cusmuda_store.model.subproblem import Parts, Subproblem
from cusmuda_store.policy.rivals.end_values import EndValues
from cusmuda_store.policy.rivals.outlooks import MeanOutlook, Step

Schedule = list[Floats]  # the variables of each step; empty if there is no feasible plan

_TOLERANCE = 1e-7  # relative, within which a scheduled decision counts as feasible


class Planner:
    """Its costs are minimised, and NaN where a plan has no feasible decision.

    With `replan`, a plan is made anew at each stage. Without, only where its decision has become infeasible.
    """

    def __init__(self, graph: PolicyGraph, replan: bool) -> None:
        self.graph, self.replan, self.ends, self._means = graph, replan, EndValues(graph), MeanOutlook()
        self._schedules: dict[Hashable, Schedule] = {}

    def with_foresight(self, steps: list[Step]) -> float:
        schedule = self._solve(steps, self.graph.initial_state[0])
        return self._follow(steps, lambda done, _: schedule[done:], [])

    def on_the_mean(self, steps: list[Step]) -> float:
        is_cut_short = bool(steps[-1][0].branches.children)

        def later(done: int) -> list[Step]:
            return self._means.after(steps[done][0], len(steps) - done - 1 if is_cut_short else np.inf)

        return self._follow(steps, partial(self._plan, steps, ("mean", is_cut_short), later), [])

    def on_a_forecast(self, steps: list[Step], number: int, forecast: list[Step]) -> float:
        """A plan that is kept is made before the first stage's noise is seen."""
        name, start = ("forecast", number, len(steps)), self.graph.initial_state[0]
        if name not in self._schedules:
            self._schedules[name] = [] if self.replan else self._solve(forecast, start)
        plan = partial(self._plan, steps, name, lambda done: forecast[done + 1 :])
        return self._follow(steps, plan, self._schedules[name])

    def _follow(self, steps: list[Step], plan: Callable[[int, Floats], Schedule], schedule: Schedule) -> float:
        state, total, discount = self.graph.initial_state[0], 0.0, self.graph.root.discount
        for done, (node, noise) in enumerate(steps):
            sub, parts = node.subproblem, node.subproblem.realize(noise)
            if not (schedule and _is_feasible(sub, parts, schedule[0], state)) and not (schedule := plan(done, state)):
                return np.nan
            chosen, *schedule = schedule
            total += discount * self.graph.problem.sign * float(parts.cost @ np.append(chosen, state) + parts.offset[0])
            state, counted, discount = chosen[sub.outgoing_columns], discount, discount * node.branches.discount
        charge = charges(self.graph.risks.total, self.graph.problem.sign, node, state[None])[0]
        return total + discount * self.ends.cost(node, state) - counted * charge

    def _plan(
        self, steps: list[Step], name: Hashable, later: Callable[[int], list[Step]], done: int, state: Floats
    ) -> Schedule:
        """From a step whose noise is seen. Paths that meet again share their plans."""
        node, noise = steps[done]
        key = name, len(steps) - done, node.position, state.tobytes(), noise.tobytes()
        if (schedule := self._schedules.get(key)) is None:
            schedule = self._solve([steps[done], *later(done)], state)
            if self.replan:
                schedule = self._schedules[key] = [first.copy() for first in schedule[:1]]
        return schedule

    def _solve(self, steps: list[Step], state: Floats) -> Schedule:
        nodes, noises = zip(*steps, *self.ends.steps(steps[-1][0]), strict=True)
        plan = solve_path(nodes, noises, state)
        return plan.variables[: len(steps)] if plan else []


def _is_feasible(sub: Subproblem, parts: Parts, chosen: Floats, state: Floats) -> bool:
    if len(chosen) != len(sub.variables):
        return False
    terms, rows = parts.matrix * np.append(chosen, state)[sub.columns], len(sub.constraints)
    values = np.append(chosen, np.bincount(sub.rows, terms, rows))
    sizes = np.append(np.abs(chosen), np.bincount(sub.rows, np.abs(terms), rows))
    excess = np.maximum(
        np.append(parts.lower, parts.row_lower) - values, values - np.append(parts.upper, parts.row_upper)
    )
    return bool((excess <= _TOLERANCE * (sizes + _TOLERANCE * sizes.max(initial=0))).all())
