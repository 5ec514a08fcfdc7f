"""Kinds of problems. Each is a function of a random generator and a sense, and gives a `Case`."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

import cusmuda_store as cs
from tests.combinations.oracles import EXPECTATION, Optimum, by_extensive_form, by_value_iteration
from tests.convex_problems import regulator
from tests.random_problems import random_problem


class Case(NamedTuple):
    problem: cs.Problem
    optimum: Callable  # from a `Measure` to an `Optimum`
    about: object  # printed with a fault
    narrower: cs.Problem | None = None  # the same but for a first stage that passes on less
    shorter: Callable | None = None  # gives its first so many stages


def pick(rng, *choices):
    return choices[rng.integers(len(choices))]


def matrices(rng, sense):
    """Random A, B, b, c and bounds on any graph. Some lack recourse or bounds on the states, and some have integers."""
    about = {"seed": int(rng.integers(10**6)), "shape": pick(rng, "chain", "lattice", "tree", "graph")}
    about |= {"recourse": rng.random() < 0.7, "free": rng.random() < 0.25, "scale": pick(rng, 1.0, 1.0, 1e-3, 1e5)}
    problem = random_problem(**about, sense=sense)
    whole = pick(rng, (), (), (), ("y0",), ("y0", "x0"), ("x0", "x1", "x2")) if problem.tree_size < 25 else ()
    nodes, noiseless = [], rng.random() < 0.15
    for node in problem.nodes:
        columns = np.flatnonzero(np.isin(node.subproblem.variables, whole))
        node = replace(node, subproblem=replace(node.subproblem, integers=columns))
        nodes.append(replace(node, support=node.support[:1], probabilities=np.ones(1)) if noiseless else node)
    problem = replace(problem, nodes=tuple(nodes))
    return Case(problem, lambda measure: by_extensive_form(problem, measure), (about, whole, noiseless))


@dataclass(frozen=True)
class Shop:
    """A stock with whole-number data, and so with many ties, whose optimum is also that over whole stocks."""

    sense: str
    prices: tuple  # by stage
    demands: tuple  # by stage, regime and realization
    discount: float
    cyclic: bool
    start: int = 0
    room: int | None = None
    first_room: int | None = None
    most: int | None = None  # that can be bought at a time
    holding: int = 0
    reward: int = 9  # for each unit that is sold
    must_serve: bool = False
    setup: int = 0  # the cost of buying at all
    big: float = 12
    whole_stock: bool = False
    limits_as_rows: bool = False

    def build(self, stages=None):
        model = cs.Model("shop", sense=self.sense, discount=self.discount)
        for t, (price, demands) in enumerate(zip(self.prices[:stages], self.demands, strict=False)):
            regimes = {"low": demands[0], "high": demands[1]} if len(demands) > 1 else None
            transition = [[0.7, 0.3], [0.4, 0.6]] if t else [0.5, 0.5]
            stage = model.stage(regimes=list(regimes), transition=transition) if regimes else model.stage()
            self._fill(stage, price, stage.noise("demand", regimes or demands[0]), self.room if t else self.first_room)
        if self.cyclic:
            model.repeat()
        return model.build()

    def _fill(self, stage, price, demand, room):
        def limited(variable, name, limit, **options):
            made = variable(
                name, lower=0, **options, **({} if self.limits_as_rows or limit is None else {"upper": limit})
            )
            if self.limits_as_rows and limit is not None:
                stage.constraint(getattr(made, "outgoing", made) <= limit)
            return made

        stock = limited(stage.state, "stock", room, initial=self.start, integer=self.whole_stock)
        bought, sold = limited(stage.control, "bought", self.most), limited(stage.control, "sold", demand)
        stage.constraint(stock.outgoing == stock.incoming + bought - sold)
        if self.must_serve:
            stage.constraint(sold >= demand)
        cost = price * bought + self.holding * stock.outgoing - self.reward * sold
        if self.setup:
            stage.constraint(bought <= self.big * (setup := stage.control("setup", binary=True)))
            cost += self.setup * setup
        stage.objective(cost if self.sense == "min" else -cost)

    def optimum(self, measure):
        if not self.cyclic:
            return by_extensive_form(replace(self, big=min(self.big, 50)).build(), measure)
        problem, stocks = self.build(), np.arange((self.room or 40) + 1)

        def stage_costs(node, j):
            demand, price = node.support[j, 0], self.prices[int(node.name.partition(":")[0]) - 1]
            sold = np.arange(demand if self.must_serve else 0, demand + 1)[:, None, None]
            bought = stocks - stocks[:, None] + sold
            costs = price * bought + self.setup * (bought > 0) + self.holding * stocks - self.reward * sold
            most = min(self.most or np.inf, self.big if self.setup else np.inf)
            return np.where((bought >= 0) & (bought <= most), costs, np.inf).min(axis=0)

        cost = by_value_iteration(problem, measure, stage_costs, self.start)
        exact = self.whole_stock or measure is EXPECTATION or cost == np.inf  # under risk a fraction may do better
        return Optimum(cost if exact else -np.inf, cost)


def shop(rng, sense, cyclic=False):
    stages = int(rng.integers(1, 3) if cyclic else rng.integers(2, 5))
    regimes = 1 + (stages < 4 and rng.random() < 0.3)
    realizations = pick(rng, 1, 2, 2, 2, 2, 3 if stages * regimes < 4 else 2)
    room = pick(rng, None, 1, 4, 4, 7)
    plan = Shop(
        sense=sense,
        prices=tuple(rng.choice([2, 3, 3, 3, 5], stages).tolist()),
        demands=tuple(rng.integers(0, 5, (stages, regimes, realizations)).tolist()),
        discount=pick(rng, 0.5, 0.8) if cyclic else pick(rng, 1.0, 1.0, 0.8),
        cyclic=cyclic,
        start=int(rng.integers(2)),
        room=room,
        first_room=room,
        most=pick(rng, None, 2, 3, 4),
        holding=pick(rng, 0, 0, 1),
        reward=pick(rng, 5, 9),
        must_serve=rng.random() < 0.3,
        setup=pick(rng, 0, 0, 0, 6),
        big=pick(rng, 12, 1e6, 1e9),
        whole_stock=rng.random() < 0.25,
        limits_as_rows=rng.random() < 0.3,
    )
    if cyclic:
        return Case(plan.build(), plan.optimum, plan)
    return Case(
        plan.build(), plan.optimum, plan, replace(plan, first_room=1).build(), None if regimes > 1 else plan.build
    )


def shop_for_ever(rng, sense):
    return shop(rng, sense, cyclic=True)


def fund(rng, sense):
    """Wealth that may outgrow the discount, and whose worst return pays for all that may be spent."""
    discount, worst, fee = pick(rng, 0.7, 0.9), pick(rng, 1.04, 1.1), pick(rng, 0, 0.05, 1)
    best, start = worst + pick(rng, 0.0, 0.1, 0.4), 5 / (worst - 1) * pick(rng, 1.5, 10)
    model = cs.Model("fund", sense=sense, discount=discount)
    year = model.stage()
    wealth, spent = year.state("wealth", initial=start, lower=0), year.control("spent", lower=0, upper=5)
    withdrawn = year.control("withdrawn", lower=0) if fee else 0
    year.constraint(wealth.outgoing == year.noise("return", [worst, best]) * wealth.incoming - spent - withdrawn)
    year.objective((1 if sense == "min" else -1) * (fee * withdrawn - spent))
    model.repeat()
    cost = -5 / (1 - discount)
    return Case(model.build(), lambda measure: Optimum(cost, cost), (discount, worst, best, fee, start))


def drift(rng, sense):
    """A free state that is its own cost, and that nothing controls. It may shrink, wander or grow."""
    discount, memory, start = pick(rng, 0.5, 0.8), pick(rng, -0.9, 0.5, 1.0, 1.1, 2.5), pick(rng, -30.0, 30.0)
    shocks, model = rng.integers(-3, 4, 2).astype(float), cs.Model("drift", sense=sense, discount=discount)
    stage = model.stage()
    level = stage.state("level", initial=start)
    stage.constraint(level.outgoing == memory * level.incoming + stage.noise("shock", shocks))
    stage.objective((1 if sense == "min" else -1) * level.outgoing)
    model.repeat()

    def optimum(measure):
        if discount * memory >= 1:
            return Optimum(*[np.copysign(np.inf, start)] * 2) if start < 0 else Optimum(1e12, np.inf)
        rate = 1 / (1 - discount * memory)  # what a unit of the outgoing state costs in all
        cost = rate * memory * start + float(measure.of(rate * shocks, np.full(2, 0.5), shocks[:, None])) / (
            1 - discount
        )
        return Optimum(cost, cost)

    return Case(model.build(), optimum, (discount, memory, start, shocks))


CONVEX_COSTS = (  # of what is released, what is bought, what is kept, and the inflow
    lambda out, bought, kept, rain: (out + bought - 4) ** 2 + 2 * bought,
    lambda out, bought, kept, rain: (1 + rain) * bought**2 - out * (6 - out) + 0.3 * (kept - out) * (kept - out),
    lambda out, bought, kept, rain: 2 * bought - 8 * cs.log(0.5 + out + bought),
    lambda out, bought, kept, rain: bought**1.5 + 9 * (1 + out) ** -2 - 2 * (1 + kept) ** 0.5,
    lambda out, bought, kept, rain: (
        cs.exp(3 - out - bought) + abs(kept - rain) + cs.piecewise(bought, [0, 1, 2], [0, 1, 4])
    ),
    lambda out, bought, kept, rain: cs.maximum(5 - out - bought, 0) ** 2 + cs.maximum(bought**2, bought, kept / 2),
)


def reservoir(rng, sense):
    """Convex costs, and at times a convex constraint that can be infeasible, a switch, or whole releases."""
    stages, forms = int(rng.integers(2, 4)), rng.integers(len(CONVEX_COSTS), size=3).tolist()
    rains, discount, regimes = (
        rng.uniform(0, 4, (3, 2, 2)).round(2),
        pick(rng, 1.0, 0.8),
        stages == 2 and rng.random() < 0.5,
    )
    need, integer = (
        pick(rng, None, None, 1.0, 2.0),
        pick(rng, None, None, None, "switch", "release") if stages == 2 else None,
    )

    def build(count=stages, first_room=6):
        model = cs.Model("reservoir", sense=sense, discount=discount)
        for t in range(count):
            stage = model.stage(regimes=["dry", "wet"], transition=[0.4, 0.6]) if regimes and t else model.stage()
            rain = stage.noise(
                "rain", dict(zip(("dry", "wet"), rains[t], strict=True)) if regimes and t else rains[t, 0]
            )
            water = stage.state("water", initial=3, lower=0, upper=6 if t else first_room)
            out, bought = (
                stage.control("out", lower=0, upper=5, integer=integer == "release"),
                stage.control("bought", lower=0, upper=2),
            )
            stage.constraint(water.outgoing + out <= water.incoming + rain)
            cost = 10 + CONVEX_COSTS[forms[t]](out, bought, water.outgoing, rain)
            if need:
                stage.constraint(out - 0.05 * out**2 + 0.2 * bought >= need)
            if integer == "switch":
                stage.constraint(bought <= 2 * (on := stage.control("on", binary=True)))
                cost += on
            stage.objective(cost if sense == "min" else -cost)
        return model.build()

    problem, about = build(), (forms, rains.tolist(), discount, regimes, need, integer)
    return Case(problem, lambda measure: by_extensive_form(problem, measure), about, build(first_room=1), build)


def regulator_for_ever(rng, sense):
    """A quadratic cost-to-go of a free state. Under risk it can only be higher."""
    about = {"seed": int(rng.integers(100)), "discount": pick(rng, 0.5, 0.8)}
    problem, cost = regulator(1, 1, **about)
    return Case(problem, lambda measure: Optimum(cost, cost if measure is EXPECTATION else 1e12), about)


# How often each is drawn.
FAMILIES = {matrices: 8, shop: 8, shop_for_ever: 4, fund: 1, drift: 1, reservoir: 4, regulator_for_ever: 1}
