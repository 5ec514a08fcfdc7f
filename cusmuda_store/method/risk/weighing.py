"""The part of a backward pass that asks the risk measure for its weights, at the points where cuts were made."""

import numpy as np

from cusmuda_store.arrays import Floats
from cusmuda_store.method.distinct import distinct
from cusmuda_store.method.events import CutsMade, Emit, Event, WeightsFound
from cusmuda_store.method.graph import PolicyGraph, PolicyNode, Ranking


class Weighing:
    """It hears the events of a pass. A risk set waits until its outcomes all have their new cuts."""

    def __init__(self, graph: PolicyGraph, iteration: int, emit: Emit) -> None:
        self.graph, self.iteration, self._emit = graph, iteration, emit
        self._waiting: dict[Ranking, list[Floats]] = {}

    def emit(self, event: Event) -> None:
        self._emit(event)
        if isinstance(event, CutsMade):
            for ranking in event.node.rankings:
                self._waiting.setdefault(ranking, []).append(event.points)

    def before_solving(self, node: PolicyNode) -> None:
        if node.branches.ranking in self._waiting:
            self._weigh(node.branches.ranking)

    def finish(self) -> None:
        for ranking in list(self._waiting):
            self._weigh(ranking)

    def _weigh(self, ranking: Ranking) -> None:
        points, _ = distinct(np.vstack(self._waiting.pop(ranking)))
        if ranking.functions.bounded:
            weights, penalties = ranking.risk_set.missing(ranking.functions.highest(points).heights)
            if len(weights):
                self._emit(WeightsFound(self.iteration, ranking, weights, penalties))
