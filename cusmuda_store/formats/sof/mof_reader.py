"""Read one MathOptFormat model (versions 0.4 to 1.x) as the subproblem of a StochOptFormat node."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from cusmuda_store.errors import InputError, inside
from cusmuda_store.formats.sof.convex_terms import ConvexTerms, Sum, nonlinear_sum
from cusmuda_store.formats.text.json_document import Object, expect, member, whole_number
from cusmuda_store.model.draft import Random, SubproblemDraft, add, times
from cusmuda_store.model.names import unused_name
from cusmuda_store.model.subproblem import INFINITE, Subproblem

_FREE = (-math.inf, math.inf)
_ORTHANTS = {"Reals": _FREE, "Zeros": (0.0, 0.0), "Nonnegatives": (0.0, math.inf), "Nonpositives": (-math.inf, 0.0)}
_SIDES = {
    "GreaterThan": ("lower", None),
    "LessThan": (None, "upper"),
    "EqualTo": ("value", "value"),
    "Interval": ("lower", "upper"),
}
_DISCRETE = ("Integer", "ZeroOne", "Semiinteger", "Semicontinuous", "SOS1", "SOS2", "Indicator", "IndicatorSet")


class MofModel(NamedTuple):
    subproblem: Subproblem
    sense: str  # min, max or feasibility
    relaxed: bool


def read_mof(
    model: Object, states: Mapping[str, tuple[str, str]], random_variables: Sequence[str], *, relax: bool
) -> MofModel:
    """`states` maps each state to the variables of its incoming and its outgoing value."""
    reader = _Reader(model, {state: pair[0] for state, pair in states.items()}, random_variables, relax)
    constraints = member(model, "constraints", list, [])
    for step in (reader.note_parameter, reader.add_constraint):
        for number, constraint in enumerate(constraints, start=1):
            try:
                step(constraint)
            except InputError as error:
                name = constraint.get("name") if isinstance(constraint, dict) else None
                raise InputError(f"constraint {name or number!r}: {error}") from None
    with inside("the objective"):
        sense = reader.add_objective(member(model, "objective", dict))
    outgoing = reader.outgoing_variables({state: pair[1] for state, pair in states.items()})
    subproblem = reader.convex.with_curves(reader.draft.finish(outgoing))
    del reader.convex  # it refers back to the reader, which would keep the draft until the next garbage collection
    return MofModel(subproblem, sense, reader.relaxed)


def _type(item: Any) -> str:
    return member(item, "head" if type(item) is dict and "head" in item else "type", str)


def _variable_name(function: Object) -> str:
    return member(function, "variable" if "variable" in function else "name", str)


def _side(region: Object, key: str, infinite: float) -> float:
    """Julia writes an infinite number as null."""
    return infinite if region.get(key, 0.0) is None else member(region, key, float)


def _interval(region: Object) -> tuple[float, float]:
    """A scalar set, or the convex hull of a discrete one."""
    match kind := _type(region):
        case "GreaterThan":
            return _side(region, "lower", -math.inf), math.inf
        case "LessThan":
            return -math.inf, _side(region, "upper", math.inf)
        case "EqualTo" | "Parameter":
            return (member(region, "value", float),) * 2
        case "Interval":
            return _side(region, "lower", -math.inf), _side(region, "upper", math.inf)
        case "Semiinteger" | "Semicontinuous":
            return min(0.0, _side(region, "lower", -math.inf)), max(0.0, _side(region, "upper", math.inf))
        case "ZeroOne":
            return 0.0, 1.0
        case "Integer":
            return _FREE
    raise InputError(f"the set {kind!r} is no linear set for a scalar function")


def _intervals(region: Object, size: int) -> list[tuple[float, float]]:
    kind = _type(region)
    if kind in _DISCRETE:
        return [_FREE] * size
    if kind == "HyperRectangle":
        lowers, uppers = member(region, "lower", list), member(region, "upper", list)
        if len(lowers) == len(uppers) == size:
            return [
                _interval({"type": "Interval", "lower": low, "upper": up})
                for low, up in zip(lowers, uppers, strict=True)
            ]
    elif kind not in _ORTHANTS:
        raise InputError(f"the set {kind!r} is no linear set for a vector function")
    elif whole_number(region, "dimension") == size:
        return [_ORTHANTS[kind]] * size
    raise InputError(f"the function has {size} rows, but its set {kind!r} has another dimension")


class _Reader:
    def __init__(self, model: Object, incoming: Mapping[str, str], random_variables: Sequence[str], relax: bool):
        self.draft = SubproblemDraft(incoming, random_variables)
        self.relax, self.relaxed = relax, False
        self.random = set(random_variables)
        self.given = self.random | set(incoming.values())
        self.parameters: dict[str, float] = {}
        self.declared: set[str] = set()
        self.convex = ConvexTerms(self.draft, self.declared, self._add_term, self._multiply)
        for variable in member(model, "variables", list):
            name = member(variable, "name", str)
            if name in self.declared:
                raise InputError(f"variable {name!r} is declared twice")
            self.declared.add(name)
            if name not in self.given:
                self.draft.add_variable(name)
        for name in (*incoming.values(), *random_variables):
            if name not in self.declared:
                raise InputError(f"{name!r} is named as a state or a random variable, but is not among the variables")
        if both := self.random.intersection(incoming.values()):
            raise InputError(f"{min(both)!r} is both an incoming state and a random variable")
        self.columns = self.declared - self.random

    def note_parameter(self, constraint: Any) -> None:
        try:
            if (region := constraint["set"])["type"] in _SIDES and "head" not in region:
                return
        except (KeyError, TypeError):
            pass
        region = member(constraint, "set", dict)
        if _type(region) == "Parameter":
            name = _variable_name(member(constraint, "function", dict))
            if name not in self.given:
                self.parameters[name] = member(region, "value", float)

    def add_constraint(self, constraint: Object) -> None:
        if self._add_plain(constraint):
            return
        name, function, region = (
            member(constraint, "name", str, ""),
            member(constraint, "function", dict),
            constraint["set"],
        )
        shape, kind = _type(function), _type(region)
        if kind in _DISCRETE:
            self._note_discrete(function, kind)
        if shape in ("Variable", "SingleVariable"):
            variable = _variable_name(function)
            # A parameter's value is only a placeholder for a state or a random variable.
            if not (kind == "Parameter" and variable in self.given):
                self._bound(name, variable, *_interval(region))
        elif not shape.startswith("Vector"):
            self._row(name, self._scalar(function), *_interval(region))
        elif kind in ("NormOneCone", "NormInfinityCone"):
            self._norm(name, self._vector(function), kind)
        else:
            rows = self._vector(function)
            for number, (row, sides) in enumerate(zip(rows, _intervals(region, len(rows)), strict=True)):
                label = name and f"{name}[{number + 1}]"
                if shape == "VectorOfVariables":
                    self._bound(label, function["variables"][number], *sides)
                else:
                    self._row(label, row, *sides)

    def add_objective(self, objective: Object) -> str:
        sense = member(objective, "sense", str).lower()
        if sense not in ("min", "max", "feasibility"):
            raise InputError(f"the sense is {sense!r}; it must be 'min', 'max' or 'feasibility'")
        if sense != "feasibility" and "function" in objective:
            function = member(objective, "function", dict)
            rows = self._vector(function) if _type(function).startswith("Vector") else [self._scalar(function)]
            if len(rows) != 1:
                raise InputError(f"it has {len(rows)} components; only one objective can be optimised")
            total = self.convex.linear(rows[0], 1.0 if sense == "min" else -1.0)
            self.draft.offset = total.constant
            for variable, cost in total.terms:
                self.draft.add_cost(variable, cost)
        return sense

    def outgoing_variables(self, outgoing: Mapping[str, str]) -> dict[str, str]:
        """A state that leaves through anything but a decision variable of its own gets a copy."""
        state_of: dict[str, str] = {}
        for state, variable in outgoing.items():
            if variable not in self.declared:
                raise InputError(f"state {state!r} leaves through the unknown variable {variable!r}")
            if variable in self.given or variable in state_of:
                copy = self._new_variable(f"{state}_out")
                self._row(copy, Sum(0.0, [(copy, 1.0)]).plus(-1.0, self._variable(variable)), 0.0, 0.0)
                variable = copy
            state_of[variable] = state
        return {state: variable for variable, state in state_of.items()}

    def _add_plain(self, constraint: Object) -> bool:
        """A quick way for what most constraints are: a faultless bound, or an affine row without noise."""
        try:
            name, function, region = constraint.get("name", ""), constraint["function"], constraint["set"]
            shape, (low, up) = function["type"], _SIDES[region["type"]]
            lower, upper = region[low] if low else -math.inf, region[up] if up else math.inf
            if type(name) is not str or type(lower) is not float or type(upper) is not float:
                return False
            if "head" in function or "head" in region:
                return False
            if shape == "Variable" and "variable" not in function and function["name"] in self.columns:
                self._bound(name, function["name"], lower, upper)
                return True
            if shape != "ScalarAffineFunction" or (lower, upper) == _FREE:
                return False
            constant, terms = function["constant"], self._plain_terms(function["terms"])
        except (KeyError, TypeError):
            return False
        if terms is None or type(constant) is not float or math.isinf(constant):
            return False
        lower = -math.inf if lower <= -INFINITE else lower - constant
        upper = math.inf if upper >= INFINITE else upper - constant
        self.draft.constraints.append((name, terms, lower, upper))
        return True

    def _plain_terms(self, terms: Any) -> Object | None:
        """The coefficients by variable, unless one is no number or a variable is unknown, random or repeated."""
        row, columns = {}, self.columns
        for term in terms:
            variable, coefficient = term["variable"], term["coefficient"]
            if variable not in columns or type(coefficient) is not float:
                return None
            row[variable] = coefficient
        return row if type(terms) is list and len(row) == len(terms) else None

    def _note_discrete(self, function: Object, kind: str) -> None:
        single = _type(function) in ("Variable", "SingleVariable")
        if self.relax:
            self.relaxed = True
        elif not (single and kind in ("Integer", "ZeroOne")):
            what = f"variable {_variable_name(function)!r}" if single else "its function"
            raise InputError(
                f"{what} is in the set {kind}; write that with binary variables, "
                "or use --relax (relax=True in Python) to solve the LP relaxation"
            )
        elif (name := _variable_name(function)) in self.declared and name not in self.given:
            self.draft.integers.add(name)

    def _new_variable(self, wanted: str) -> str:
        name = unused_name(wanted, self.declared, self.draft.bounds)
        self.draft.add_variable(name)
        return name

    def _bound(self, name: str, variable: str, lower: float, upper: float) -> None:
        if variable in self.given or variable not in self.declared:
            self._row(name, self._variable(variable), lower, upper)
        else:
            bounds: Any = self.draft.bounds[variable]
            self.draft.bounds[variable] = (max(lower, bounds[0]), min(upper, bounds[1]))

    def _row(self, name: str, row: Sum, lower: float, upper: float) -> None:
        if (lower, upper) != _FREE:
            if not row.is_linear:
                row = self.convex.linear(row, float(upper < INFINITE) - float(lower > -INFINITE))
            shift = times(row.constant, -1.0)
            if not abs(shift.constant if isinstance(shift, Random) else shift) < math.inf:
                raise InputError("its constant is infinite")
            lower_side = -math.inf if lower <= -INFINITE else add(lower, shift)
            upper_side = math.inf if upper >= INFINITE else add(upper, shift)
            self.draft.add_constraint(name, row.terms, lower_side, upper_side)

    def _norm(self, name: str, rows: list[Sum], kind: str) -> None:
        """`rows[0]` is at least the sum, or the largest, of the other rows' absolute values."""
        if not rows:
            raise InputError(f"the set {kind} needs a function with rows")
        limit, *entries = rows
        sizes = []
        for number, entry in enumerate(entries, start=1):
            size = limit
            if kind == "NormOneCone":
                sizes.append(self._new_variable(f"{name or len(self.draft.constraints)}_abs[{number}]"))
                size = Sum(0.0, [(sizes[-1], 1.0)])
            self._row(name, size.plus(1.0, entry), 0.0, math.inf)
            self._row(name, size.plus(-1.0, entry), 0.0, math.inf)
        self._row(name, limit.plus(-1.0, Sum(0.0, [(size, 1.0) for size in sizes])), 0.0, math.inf)

    def _scalar(self, function: Object) -> Sum:
        shape = _type(function)
        if shape in ("Variable", "SingleVariable"):
            return self._variable(_variable_name(function))
        if shape == "ScalarNonlinearFunction":
            return nonlinear_sum(function, self._value)
        if shape not in ("ScalarAffineFunction", "ScalarQuadraticFunction"):
            raise InputError(f"a function of the type {shape!r} is not supported")
        row = Sum(member(function, "constant", float, 0.0))
        for term in member(function, "terms" if "Affine" in shape else "affine_terms", list):
            self._add_term(row, member(term, "variable", str), member(term, "coefficient", float))
        for term in () if "Affine" in shape else member(function, "quadratic_terms", list):
            self._add_product(row, term)
        return row

    def _vector(self, function: Object) -> list[Sum]:
        shape = _type(function)
        if shape == "VectorOfVariables":
            return [self._variable(expect(name, str, "a variable")) for name in member(function, "variables", list)]
        if shape not in ("VectorAffineFunction", "VectorQuadraticFunction"):
            raise InputError(f"a function of the type {shape!r} is not supported")
        rows = [Sum(expect(constant, float, "a constant")) for constant in member(function, "constants", list)]
        for key in ("terms",) if "Affine" in shape else ("affine_terms", "quadratic_terms"):
            for item in member(function, key, list):
                index, term = whole_number(item, "output_index"), member(item, "scalar_term", dict)
                if not 1 <= index <= len(rows):
                    raise InputError(f"the output index {index} is not between 1 and {len(rows)}")
                if key == "quadratic_terms":
                    self._add_product(rows[index - 1], term)
                else:
                    self._add_term(rows[index - 1], member(term, "variable", str), member(term, "coefficient", float))
        return rows

    def _variable(self, name: str) -> Sum:
        row = Sum()
        self._add_term(row, name, 1.0)
        return row

    def _value(self, name: str) -> Sum:
        return Sum(self.parameters[name]) if name in self.parameters else self._variable(name)

    def _add_term(self, row: Sum, name: str, coefficient: float) -> None:
        if name in self.random:
            row.constant = add(row.constant, Random(0.0, {name: coefficient}))
        elif name in self.declared:
            row.terms.append((name, coefficient))
        else:
            raise InputError(f"the variable {name!r} is unknown")

    def _add_product(self, row: Sum, term: Any) -> None:
        """The function is x'Qx / 2 with a symmetric Q of which one half is listed, so only squares are halved."""
        first, second = member(term, "variable_1", str), member(term, "variable_2", str)
        coefficient = member(term, "coefficient", float) * (0.5 if first == second else 1.0)
        for name in (first, second):
            if name not in self.declared:
                raise InputError(f"the variable {name!r} is unknown")
        self._multiply(row, first, second, coefficient)

    def _multiply(self, row: Sum, first: str, second: str, coefficient: float) -> None:
        if second in self.parameters or (second in self.random and first not in self.parameters):
            first, second = second, first
        if first in self.parameters:
            self._add_term(row, second, coefficient * self.parameters[first])
        elif first in self.random:
            if second in self.random:
                # A column fixed at one factor keeps the data affine in the noise, for unseen values too.
                self.draft.bounds[second] = (Random(0.0, {second: 1.0}),) * 2
            row.terms.append((second, Random(0.0, {first: coefficient})))
        elif coefficient != 0.0:
            row.products.append((first, second, coefficient))
