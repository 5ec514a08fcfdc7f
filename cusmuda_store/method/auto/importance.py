"""Importance sampling of trial points: paths that lean to the outcomes which make up most of the cost-to-go.

Where shortages are rare and costly, the value comes mostly from a few runs of bad outcomes, and so does the cuts'
error. Plain paths seldom get there. How far to lean depends on how long bad luck lasts, so two kinds of path take
turns. One draws by the risk measure's weights, and the other by those times each outcome's cost above the best one's.
The realizations' latest cuts predict these costs. Any trial point gives a valid cut, so nothing is reweighed.
"""

import numpy as np

from cusmuda_store import tuning
from cusmuda_store.arrays import Floats, Ints
from cusmuda_store.lp.answers import COLD_WORK
from cusmuda_store.method.forward import Departure
from cusmuda_store.method.graph import Branches, PolicyNode
from cusmuda_store.method.sampling import Sampler
from cusmuda_store.method.solver import GraphSolver

_PLAIN_SHARE = 0.05  # so that every outcome is drawn now and then


class Importance:
    """No log holds it. So after each restart it is learnt again, at each node's last trial point."""

    def __init__(self, solver: GraphSolver) -> None:
        self._cuts: dict[PolicyNode, np.ndarray] = {}  # in single precision, which is enough for a guess
        self._last_points: dict[Branches, Floats] = {}  # of each kind of path
        solver.counters[COLD_WORK] += solver.graph.typical_pass_work  # so that restarts thin out
        for node in solver.graph.nodes:
            if node.last_point is not None:
                answers, optimal = solver.solve_all(node, node.last_point[None])
                if optimal:
                    self.learn(node, answers.cut)

    def learn(self, node: PolicyNode, cuts: Floats) -> None:
        """They are shaped (trial points, realizations, 1 + d)."""
        both = np.concatenate([self._cuts.get(node, cuts[:0]), cuts], dtype=np.float32)
        self._cuts[node] = both[-tuning.PREDICTING_POINTS :].copy()

    def draw(self, sampler: Sampler, stage: int, paths: Ints, node: PolicyNode, states: Floats) -> Ints:
        """As `Sampler.realizations`."""
        tasks = sampler.realizations(stage, paths, node.cumulative)
        if (cuts := self._cuts.get(node)) is None:
            return tasks
        for row, leans in enumerate((sampler.iteration + paths) % 2):
            values = (cuts[:, :, 0] + (cuts[:, :, 1:] * states[row]).sum(axis=2)).max(axis=0)
            weights = node.risk.reweigh(values, node.probabilities) * (values - values.min() if leans else 1.0)
            if weights.sum() > 0:
                cumulative = (1 - _PLAIN_SHARE) * weights.cumsum() / weights.sum() + _PLAIN_SHARE * node.cumulative
                tasks[row, 1] = sampler.realizations(stage, paths[row : row + 1], cumulative)[0, 1]
        return tasks

    def damped(self, iteration: int, branches: Branches, states: Floats, step: float) -> Departure:
        """Each state moves by `step` from the last of its own kind, so that the two kinds keep to their regions."""
        if (last := branches.children[0].last_point) is None:
            return branches, states
        lasts, points = self._last_points.setdefault(branches, np.array([last, last])), states.copy()
        for row in range(len(points)):
            kind = (iteration + row) % 2
            points[row] = lasts[kind] = lasts[kind] + step * (states[row] - lasts[kind])
        return branches, points
