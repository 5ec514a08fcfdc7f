"""Importance sampling of trial points: paths that lean to the outcomes which make up most of the cost-to-go.

Where shortages are rare and dear, the value comes mostly from a few runs of bad outcomes, and so does the cuts' error.
Plain paths seldom get there. An outcome's importance is its weight under the risk measure times its cost above the best
outcome's, as the realizations' latest cuts predict them. Any trial point gives a valid cut, so nothing is reweighed.
"""

import numpy as np

from cusmuda_store import tuning
from cusmuda_store.arrays import Floats, Ints
from cusmuda_store.lp.answers import COLD_WORK, WORK
from cusmuda_store.method.graph import PolicyNode
from cusmuda_store.method.sampling import Sampler
from cusmuda_store.method.solver import GraphSolver


class Importance:
    """No log holds it. So after each restart it is learnt again, at each node's last trial point."""

    def __init__(self, solver: GraphSolver) -> None:
        self._cuts: dict[PolicyNode, Floats] = {}
        before = solver.counters[WORK]
        for node in solver.graph.nodes:
            if node.last_point is not None:
                answers, optimal = solver.solve_all(node, node.last_point[None])
                if optimal:
                    self.learn(node, answers.cut)
        solver.counters[COLD_WORK] += solver.counters[WORK] - before  # so that restarts thin out

    def learn(self, node: PolicyNode, cuts: Floats) -> None:
        """They are shaped (trial points, realizations, 1 + d)."""
        both = np.concatenate([self._cuts.get(node, cuts[:0]), cuts], dtype=np.float32)
        self._cuts[node] = both[-tuning.PREDICTING_POINTS :].copy()

    def draw(self, sampler: Sampler, stage: int, paths: Ints, node: PolicyNode, states: Floats) -> Ints:
        """As `Sampler.realizations`. Some paths stay plain, so that the policy also has cuts where it mostly goes."""
        tasks = sampler.realizations(stage, paths, node.cumulative)
        if (cuts := self._cuts.get(node)) is None:
            return tasks
        for row in np.flatnonzero((sampler.iteration + paths) % tuning.PATHS_FOR_A_PLAIN_ONE):
            values = (cuts[:, :, 0] + (cuts[:, :, 1:] * states[row]).sum(axis=2)).max(axis=0)
            importance = (node.risk.reweigh(values, node.probabilities) * (values - values.min())).cumsum()
            if importance[-1] > 0:
                tasks[row, 1] = sampler.realizations(stage, paths[row : row + 1], importance / importance[-1])[0, 1]
        return tasks
