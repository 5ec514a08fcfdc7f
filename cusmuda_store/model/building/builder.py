"""Write a multistage problem in Python, one stage after another."""

from collections.abc import Iterable, Mapping, Sequence, Sized
from dataclasses import replace
from html import escape
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cusmuda_store.arrays import Floats
from cusmuda_store.errors import InputError, inside
from cusmuda_store.model.building.axes import axes_of, is_labelled, order_of
from cusmuda_store.model.building.graph import Graph
from cusmuda_store.model.building.labels import check_fit, checked_labels
from cusmuda_store.model.building.noise import check_probabilities, finite_array
from cusmuda_store.model.building.stage import Stage
from cusmuda_store.model.problem import Node, Problem, Sense, Visit, assemble, check_sense, normalisation_notes

_NO_REGIMES = ("",)


class Model:
    """A problem in the making. Each stage's objective counts `discount` times as much as the one before.

    `dates` say when each stage begins. `cost_unit` is the objective's unit, and `units` has those of variables and
    noises by name. Frames, decisions and the report show them.

    >>> model = Model("newsvendor", sense="max")
    >>> morning = model.stage()
    >>> morning.objective(-1.0 * morning.state("papers", lower=0).outgoing)
    >>> day = model.stage()
    >>> sold = day.control("sold", upper=day.noise("demand", [10, 14], [0.4, 0.6]))
    >>> day.constraint(sold <= day.state("papers").incoming)
    >>> day.objective(1.5 * sold)
    >>> model.build()
    <Problem 'newsvendor': max, 2 stages, 2 nodes>
    """

    def __init__(
        self,
        name: str = "model",
        *,
        sense: Sense = "min",
        discount: float = 1.0,
        dates: Iterable[Any] | None = None,
        cost_unit: str | None = None,
        units: Mapping[str, str] | None = None,
    ) -> None:
        check_sense(sense)
        self._labels = checked_labels(dates, cost_unit, units)
        self._notes: Sequence[str] = ()
        self._validation_scenarios: Sequence[tuple[Visit, ...]] = ()
        self._name, self._discount = str(name), _checked_discount(discount)
        self._sense: Sense = sense
        self._stages: list[Stage] = []
        self._transitions: list[Floats] = []  # into each stage
        self._discounts: list[float | None] = []  # likewise, where a stage has its own
        self._graph = Graph()
        self._closings: dict[tuple[int, int], Floats] = {}  # a process's own, should a cycle join these two stages
        self._cycle: tuple[Stage, float, ArrayLike | None] | None = None

    def stage(
        self,
        *,
        regimes: Sequence[str] | None = None,
        transition: ArrayLike | None = None,
        discount: float | None = None,
    ) -> Stage:
        """Add the next stage.

        `regimes` name the states of a Markov chain, on which the stage's noise may depend. `transition[i][j]` is
        the probability of regime j after regime i of the stage before. One row alone holds after every regime.
        `discount` takes the place of the model's, for the step into this stage.
        """
        self._refuse_mixing(self._graph.stages)
        number = len(self._stages) + 1
        before = self._stages[-1]._regimes if self._stages else _NO_REGIMES
        with inside(f"stage {number}"):
            names, own = _regime_names(regimes, transition), None if discount is None else _checked_discount(discount)
            self._transitions.append(_transition_matrix([1.0] if transition is None else transition, before, names))
        self._discounts.append(own)
        self._stages.append(Stage(number, names, self._sense, self._stages[-1] if self._stages else None))
        return self._stages[-1]

    def node(self, name: str) -> Stage:
        """Add a node of a general graph, in place of stages. Write it as a stage, and join it to others by `edge`.

        Each state needs an initial value, in any node, and every node that leads on passes on all states.
        """
        self._refuse_mixing(self._stages)
        return self._graph.add_node(name, self._sense)

    def edge(self, source: Stage | str | None, target: Stage | str, probability: float = 1.0) -> None:
        """Let node `target` follow `source`, or begin a path if that is None. By default paths begin at the first node.

        What the probabilities from a node lack of 1 is a discount, besides the model's own. Edges may form cycles.
        """
        self._graph.add_edge(source, target, probability)

    def repeat(self, first: Stage | int = 1, *, discount: float = 1.0, transition: ArrayLike | None = None) -> None:
        """Let the stages from `first` to the last repeat for ever.

        Each round counts `discount` times as much as the one before, besides the model's discount for each stage.
        `transition` leads from the last stage's regimes to those of `first`. By default it is the one into `first`,
        or a fitted price's own.
        """
        stages = [stage for stage in self._stages if first is stage or (first == stage.number and first is not True)]
        if not stages:
            raise InputError(f"repeat needs one of the model's {len(self._stages)} stages or its number, not {first!r}")
        self._cycle = stages[0], _checked_discount(discount), transition

    def build(self) -> Problem:
        """The problem as it now stands. A node is named by its stage, and its regime if it has one: "2", "2:wet"."""
        if self._graph.stages:
            return self._assembled(*self._graph.parts(self._discount))
        if not self._stages:
            raise InputError("the model has no stage")
        self._check_cycle()
        initial_state = self._initial_state()
        incoming, nodes = tuple(initial_state), []
        for stage in self._stages:
            subproblem = stage._subproblem(incoming)
            for row, (name, regime) in enumerate(zip(_node_names(stage), stage._regimes, strict=True)):
                successors = self._successors(stage.number, row, self._discount)
                nodes.append(Node(name, subproblem, *stage._distribution(regime), successors))
            incoming = subproblem.outgoing
        return self._assembled(initial_state, self._successors(0, 0, 1.0), nodes)

    def _assembled(self, initial_state: dict[str, float], first: dict[str, float], nodes: list[Node]) -> Problem:
        sums = (total for matrix in self._transitions for total in matrix.sum(axis=1))
        notes = [*self._notes, *normalisation_notes(sums)]
        problem = assemble(self._name, self._sense, initial_state, first, nodes, notes=notes)
        if self._labels.dates or self._labels.units:
            names = {name for stage in (*self._stages, *self._graph.stages.values()) for name in stage._names}
            check_fit(self._labels, max(problem.stages), names)
        return replace(problem, labels=self._labels, validation_scenarios=tuple(self._validation_scenarios))

    def __repr__(self) -> str:
        size = f"{len(self._graph.stages)} nodes" if self._graph.stages else f"{len(self._stages)} stages"
        return f"<Model {self._name!r}: {self._sense}, {size}>"

    def _repr_html_(self) -> str:
        try:
            return self.build()._repr_html_()
        except InputError as error:
            return f"<pre>{escape(repr(self))}\nIt cannot be built yet: {escape(str(error))}</pre>"

    def _successors(self, stage: int, regime: int, discount: float) -> dict[str, float]:
        round_discount = 1.0
        if stage < len(self._stages):
            following, matrix = self._stages[stage], self._transitions[stage]
        elif self._cycle is None:
            return {}
        else:
            following, round_discount, given = self._cycle
            into = self._transitions[following.number - 1]
            with inside("repeat"):
                given = self._closings.get((stage, following.number)) if given is None else given
                given = (into[:1] if (into == into[0]).all() else into) if given is None else given
                matrix = _transition_matrix(given, self._stages[-1]._regimes, following._regimes)
        row, discount = matrix[regime], (self._discounts[following.number - 1] or discount) * round_discount
        return dict(zip(_node_names(following), (discount * row / row.sum()).tolist(), strict=True))

    def _refuse_mixing(self, others: Sized) -> None:
        if len(others):
            raise InputError("a model has either stages, or nodes and edges")

    def _check_cycle(self) -> None:
        if self._cycle and (late := [c for c in self._stages[-1]._chosen if c.stage >= self._cycle[0].number]):
            raise InputError(
                f"{late[0].name!r} is chosen once in stage {late[0].stage}, which repeats; "
                "choose it in a stage before those that repeat"
            )

    def _initial_state(self) -> dict[str, float]:
        initial = self._stages[0]._initial
        for stage in self._stages[1:]:
            for state, value in stage._initial.items():
                if value != initial.get(state):
                    raise InputError(
                        f"stage {stage.number}: state {state!r} has the initial value {value:g}, but not in stage 1; "
                        "only the first stage starts from initial values"
                    )
        return initial


def _checked_discount(discount: float) -> float:
    if not (isinstance(discount, int | float | np.floating) and 0 < discount <= 1):
        raise InputError(f"the discount is {discount!r}; it must be above 0 and at most 1")
    return float(discount)


def _node_names(stage: Stage) -> list[str]:
    return [f"{stage.number}:{regime}" if regime else str(stage.number) for regime in stage._regimes]


def _regime_names(regimes: Sequence[str] | None, transition: ArrayLike | None) -> tuple[str, ...]:
    if (regimes is None) != (transition is None):
        raise InputError("regimes and transition must be given together")
    if regimes is None:
        return _NO_REGIMES
    names = () if isinstance(regimes, str | Real) else tuple(regimes)
    if not names or not all(isinstance(name, str) and name for name in names) or len(set(names)) < len(names):
        raise InputError("the regimes must be a list of different names")
    return tuple(map(str, names))


def _transition_matrix(transition: ArrayLike, before: Sequence[str], regimes: Sequence[str]) -> Floats:
    matrix = np.atleast_2d(finite_array(transition, "the transition probabilities"))
    if is_labelled(transition):
        *rows, columns = axes_of(transition, ())
        with inside("the transition"):
            matrix = matrix[:, order_of(columns, tuple(regimes))]
            if rows and len(matrix) > 1:
                matrix = matrix[order_of(rows[0], tuple(before))]
    if matrix.shape not in ((1, len(regimes)), (len(before), len(regimes))):
        raise InputError(
            f"the transition has the shape {matrix.shape}, not {(len(before), len(regimes))}: it needs a column for "
            "each regime, and a row for each regime of the stage before, or one row if that has none"
        )
    for number, row in enumerate(matrix, start=1):
        check_probabilities(row, f"the probabilities in row {number} of the transition")
    return np.broadcast_to(matrix, (len(before), len(regimes)))
