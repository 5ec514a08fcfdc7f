"""MSPFormat's expressions: lists of ADD and MUL steps over numbers and the names in a lattice's states."""

import math
from collections.abc import Mapping
from typing import Any

from cusmuda_store.errors import InputError
from cusmuda_store.formats.text.json_document import expect
from cusmuda_store.model.draft import Number, Random, add, times
from cusmuda_store.model.names import unused_name

_INFINITIES = {sign + word: float(sign + word) for sign in ("", "+", "-") for word in ("inf", "infinity")}


class Expressions:
    """Turns expressions into numbers that are affine in the noise. A product of noise is a new random variable."""

    def __init__(self, names: set[str]) -> None:
        self.names = names
        self.products: dict[str, tuple[Random, Random]] = {}
        self._product_names: dict[str, str] = {}

    def parse(self, item: Any) -> Number:
        if isinstance(item, str):
            return self._word(item)
        if not isinstance(item, list | dict):
            return expect(item, float, "a value")
        steps = item if isinstance(item, list) else [item]
        if len(steps) == 1 and not isinstance(steps[0], dict):
            return self.parse(steps[0])
        result: Number | None = None
        for step in steps:
            if not isinstance(step, dict) or len(step) != 1 or next(iter(step)).upper() not in ("ADD", "MUL"):
                raise InputError("each step of an expression must be an object with the one key ADD or MUL")
            ((operation, operand),) = step.items()
            value = self.parse(operand)
            if result is None:
                result = value
            else:
                result = add(result, value) if operation.upper() == "ADD" else self._multiply(result, value)
        if result is None:
            raise InputError("an expression is empty")
        return result

    def value(self, name: str, state: Mapping[str, float], missing: set[str]) -> float:
        """A random variable at a node. Names that its state lacks count as 0, and are added to `missing`."""
        if name in self.products:
            return math.prod(
                factor.constant
                + sum(weight * self.value(key, state, missing) for key, weight in factor.weights.items())
                for factor in self.products[name]
            )
        if name not in state:
            missing.add(name)
        return state.get(name, 0.0)

    def _word(self, word: str) -> Number:
        if word in self.names:
            return Random(0.0, {word: 1.0})
        if word.lower() in _INFINITIES:
            return _INFINITIES[word.lower()]
        raise InputError(f"the random variable {word!r} is in no node of the lattice")

    def _multiply(self, first: Number, second: Number) -> Number:
        if not isinstance(second, Random):
            return times(first, second)
        if not isinstance(first, Random):
            return times(second, first)
        formula = f"{_formula(first)}*{_formula(second)}"
        if formula.count("*") > 100:
            raise InputError("an expression multiplies more than 100 random factors")
        key = repr((first, second))
        if key not in self._product_names:
            self._product_names[key] = unused_name(formula, self.names, self.products)
            self.products[self._product_names[key]] = first, second
        return Random(0.0, {self._product_names[key]: 1.0})


def _formula(number: Random) -> str:
    parts = [name if weight == 1 else f"{weight:g} {name}" for name, weight in number.weights.items()]
    parts += [f"{number.constant:g}"] if number.constant else []
    return parts[0] if len(parts) == 1 else f"({' + '.join(parts)})"
