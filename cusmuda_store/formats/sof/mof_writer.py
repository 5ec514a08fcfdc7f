"""Write a subproblem as a MathOptFormat model, in which random variables and incoming states are variables."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

from cusmuda_store.formats.text.json_document import Object
from cusmuda_store.model.convex.curves import EXP, LOG
from cusmuda_store.model.names import unused_name
from cusmuda_store.model.subproblem import Subproblem

Term = tuple[str, int | None]
"""A variable, and where its coefficient is in the subproblem's data. None is a coefficient of 1."""


def _column_names(subproblem: Subproblem) -> tuple[list[str], set[str]]:
    """What the file calls the columns, which share one namespace there with the random variables.

    A column that only stands for the noise of its name is that noise in the file. Those are the second result.
    """
    names, fixed = [*subproblem.variables, *subproblem.incoming_variables], set()
    noises, taken = (
        {name: k for k, name in enumerate(subproblem.random_variables)},
        {*names, *subproblem.random_variables},
    )
    for column in (column for column, name in enumerate(names) if name in noises):
        sides = [start + column for start in subproblem.starts[2:4]]
        terms = np.isin(subproblem.noise_entries, sides)
        own = [subproblem.noise_variables[terms].tolist(), subproblem.noise_weights[terms].tolist()]
        plain = column < len(subproblem.variables) and column not in (
            *subproblem.outgoing_columns,
            *subproblem.integers,
        )
        if plain and own == [[noises[names[column]]] * 2, [1.0, 1.0]] and not subproblem.data[sides].any():
            fixed.add(names[column])
        else:
            names[column] = unused_name(names[column], taken)
            taken.add(names[column])
    return names, fixed


def subproblem_entry(
    subproblem: Subproblem, sense: str, states: Iterable[str], incoming: Sequence[str], outgoing: Sequence[str]
) -> Object:
    """An entry of `subproblems`. Of the file's `states`, `incoming` and `outgoing` are the subproblem's own.

    The format gives every node every state, so one that this subproblem does not pass on leaves it as 0.
    """
    writer = _Writer(subproblem)
    constraints, variables = list(writer.constraints()), dict.fromkeys([*writer.columns, *writer.random])
    objective = writer.objective(variables, constraints)
    enters = dict(zip(incoming, writer.columns[len(subproblem.variables) :], strict=True))
    leaves = dict(zip(outgoing, (writer.columns[column] for column in subproblem.outgoing_columns), strict=True))
    links = {}
    for state in states:
        if state not in enters:
            enters[state] = unused_name(f"{state}_in", variables)
            variables[enters[state]] = None
        if state not in leaves:
            leaves[state] = unused_name(f"{state}_out", variables)
            variables[leaves[state]] = None
            constraints.append({"function": {"type": "Variable", "name": leaves[state]}, "set": _set(0.0, 0.0)})
        links[state] = {"in": enters[state], "out": leaves[state]}
    model = {
        "version": {"major": 1, "minor": 2},
        "variables": [{"name": name} for name in variables],
        "objective": {"sense": sense, "function": objective},
        "constraints": constraints,
    }
    return {"state_variables": links, "random_variables": writer.random, "subproblem": model}


def _set(lower: float, upper: float) -> Object:
    if lower == upper:
        return {"type": "EqualTo", "value": lower}
    if upper == math.inf:
        return {"type": "GreaterThan", "lower": lower}
    if lower == -math.inf:
        return {"type": "LessThan", "upper": upper}
    return {"type": "Interval", "lower": lower, "upper": upper}


def _curve_less_height(height: str, argument: str, exponent: float) -> Object:
    """A square stays quadratic, which more solvers take than a nonlinear function."""
    if exponent == 2:
        return {
            "type": "ScalarQuadraticFunction",
            "affine_terms": [{"variable": height, "coefficient": -1.0}],
            "quadratic_terms": [{"variable_1": argument, "variable_2": argument, "coefficient": 2.0}],
            "constant": 0.0,
        }

    def node(operator: str, *arguments: Object) -> Object:
        return {"type": operator, "args": list(arguments)}

    curve, top = ({"type": "variable", "name": name} for name in (argument, height))
    if exponent in (EXP, LOG):
        curve = node("exp" if exponent == EXP else "log", curve)
    else:
        curve = node("^", node("abs", curve) if exponent > 1 else curve, {"type": "real", "value": exponent})
    root = node("-", node("-", curve) if 0 <= exponent < 1 else curve, top)
    return {"type": "ScalarNonlinearFunction", "root": root, "node_list": []}


class _Writer:
    def __init__(self, subproblem: Subproblem) -> None:
        self.subproblem = subproblem
        (self.columns, self.fixed), self.random = _column_names(subproblem), list(subproblem.random_variables)
        self.data: list[float] = subproblem.data.tolist()
        self.row_names = set(subproblem.constraints)
        self.weights: dict[int, dict[str, float]] = defaultdict(dict)
        noise = (
            subproblem.noise_entries.tolist(),
            subproblem.noise_variables.tolist(),
            subproblem.noise_weights.tolist(),
        )
        for entry, variable, weight in zip(*noise, strict=True):
            self.weights[entry][self.random[variable]] = weight

    def objective(self, variables: dict[str, None], constraints: list[Object]) -> Object:
        """SDDP.jl keeps one product for each random variable, and lets it replace the other factor's cost.

        So what a random variable multiplies gets a variable of its own, unless it is one that has no other cost.
        """
        offset = self.subproblem.starts[1]
        costs = [(name, entry) for entry, name in enumerate(self.columns)]
        function, by_noise = self._function(costs, self.weights.get(offset, {}), self.data[offset]), defaultdict(list)
        for term in function.get("quadratic_terms", ()):
            by_noise[term["variable_1"]].append(term)
        priced = Counter(term["variable_2"] for products in by_noise.values() for term in products)
        priced.update(term["variable"] for term in function.get("affine_terms", ()))
        for noise, products in by_noise.items():
            if len(products) > 1 or priced[products[0]["variable_2"]] > 1:
                variables[total := unused_name(f"{noise}_amount", variables)] = None
                terms = [
                    (term["variable_2"], term["coefficient"] / (1 + (term["variable_2"] == noise))) for term in products
                ]
                affine = [{"variable": name, "coefficient": value} for name, value in (*terms, (total, -1.0))]
                row = {"type": "ScalarAffineFunction", "terms": affine, "constant": 0.0}
                constraints.append({"name": self._new_row_name(total), "function": row, "set": _set(0.0, 0.0)})
                products[:] = [{"variable_1": noise, "variable_2": total, "coefficient": 1.0}]
        return function | ({"quadratic_terms": [term for (term,) in by_noise.values()]} if by_noise else {})

    def constraints(self) -> Iterator[Object]:
        subproblem = self.subproblem
        _, _, lower, upper, row_lower, row_upper, matrix, _ = subproblem.starts
        ends = np.searchsorted(subproblem.rows, np.arange(len(subproblem.constraints) + 1)).tolist()
        columns = subproblem.columns.tolist()
        for row, name in enumerate(subproblem.constraints):
            terms = [(self.columns[columns[place]], matrix + place) for place in range(ends[row], ends[row + 1])]
            yield from self._rows(name, terms, row_lower + row, row_upper + row)
        for column, name in enumerate(self.columns[: len(subproblem.variables)]):
            sides = lower + column, upper + column
            if name in self.fixed:
                continue
            if sides[0] in self.weights or sides[1] in self.weights:
                yield from self._rows(self._new_row_name(f"{name}_bound"), [(name, None)], *sides)
            elif (bounds := (self.data[sides[0]], self.data[sides[1]])) != (-math.inf, math.inf):
                yield {"function": {"type": "Variable", "name": name}, "set": _set(*bounds)}
        for column in subproblem.integers.tolist():
            yield {"function": {"type": "Variable", "name": self.columns[column]}, "set": {"type": "Integer"}}
        curves = (subproblem.curve_heights, subproblem.curve_arguments, subproblem.curve_exponents)
        for height, argument, exponent in zip(*(part.tolist() for part in curves), strict=True):
            function = _curve_less_height(self.columns[height], self.columns[argument], exponent)
            yield {"name": self._new_row_name(self.columns[height]), "function": function, "set": _set(-math.inf, 0.0)}

    def _rows(self, name: str, terms: Sequence[Term], lower: int, upper: int) -> Iterator[Object]:
        """Sets are fixed, so noise moves into the function. Sides with different noise need a row each."""
        low, high = self.data[lower], self.data[upper]
        if self.weights.get(lower) == self.weights.get(upper):
            pieces = [(lower, low, high)]
        else:
            pieces = [(lower, low, math.inf), (upper, -math.inf, high)]
        for number, (side, *sides) in enumerate(piece for piece in pieces if piece[1:] != (-math.inf, math.inf)):
            noise = {variable: -weight for variable, weight in self.weights.get(side, {}).items()}
            label = self._new_row_name(f"{name}_upper") if number else name
            yield {"name": label, "function": self._function(terms, noise, 0.0), "set": _set(*sides)}

    def _new_row_name(self, wanted: str) -> str:
        name = unused_name(wanted, self.row_names)
        self.row_names.add(name)
        return name

    def _function(self, terms: Sequence[Term], noise: Mapping[str, float], constant: float) -> Object:
        fixed = [(name, 1.0 if entry is None else self.data[entry]) for name, entry in terms]
        affine = [{"variable": name, "coefficient": value} for name, value in (*fixed, *noise.items()) if value]
        quadratic = [
            {"variable_1": variable, "variable_2": name, "coefficient": weight * (1 + (variable == name))}
            for name, entry in terms
            if entry in self.weights
            for variable, weight in self.weights[entry].items()
        ]
        if not quadratic:
            return {"type": "ScalarAffineFunction", "terms": affine, "constant": constant}
        return {
            "type": "ScalarQuadraticFunction",
            "affine_terms": affine,
            "quadratic_terms": quadratic,
            "constant": constant,
        }
