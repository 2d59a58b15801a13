"""A reversible reaction's law is a net rate. Here it is split into a forward and a backward propensity.

The law is expanded into the terms that it adds and those that it takes away. Not every difference is one of
rates: X (X - 1) counts pairs, and k (N - X) the sites that are free. Those stay as they are.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from .document import Document, Reaction
from .formulas import Formula, Math, is_whole
from .values import Values

Parts = tuple[Formula | None, Formula | None]  # the first less the second; None stands for 0

# A law is tried with its reactants, and with its products, at these multiples of (the count + 1).
_FEW, _MANY = (factors.ravel() for factors in np.meshgrid(*[(0, 1, 30, 10**6)] * 2))


def _sum(terms: Sequence[Formula | None]) -> Formula | None:
    kept = tuple(term for term in terms if term is not None)
    return Formula("plus", kept) if len(kept) > 1 else kept[0] if kept else None


def _applied(operator: str, a: Formula | None, b: Formula | None) -> Formula | None:
    return None if a is None or b is None else Formula(operator, (a, b))


def _with_arguments(body: Formula, arguments: Mapping[str, Formula]) -> Formula:
    if body.operator == "name":
        return arguments.get(body.value, body)
    return body._replace(operands=tuple(_with_arguments(each, arguments) for each in body.operands))


class _Splitter:
    def __init__(self, reaction: Reaction, start: Values, changes: Mapping[str, float]) -> None:
        self._reaction, self._start, self._changes = reaction, start, changes
        self._document: Document = start.document
        self._sides = {each.species: each.sign for each in reaction.participants}
        self._sides |= {name: np.sign(change) for name, change in changes.items()}

    def _value(self, formula: Formula, count: Callable[[str, Any], Any]) -> Any:
        """With the amount of each species that the reaction changes made `count(name, starting amount)`."""
        held = {name: count(name, self._start.stored(name)) for name in self._changes}
        evaluator = self._start.later(np.float64(0), held, least=1.0).evaluator
        return evaluator.number(Math(formula, self._reaction.law.place), self._reaction.local_parameters)

    def goes_negative(self) -> bool:
        def probe(name: str, count: float) -> Any:
            return (np.rint(count) + 1) * (_FEW if self._changes[name] < 0 else _MANY)

        return bool(np.any(self._value(self._reaction.law.formula, probe) < 0))

    def _species(self, formula: Formula) -> set[str]:
        names = self._document.names_in(formula, self._reaction.local_parameters)
        return {name for name in names if name in self._document.species}

    def _reads(self, formula: Formula, side: int) -> bool:
        return any(self._sides.get(name) == side for name in self._species(formula))

    def _has_rate_constant(self, formula: Formula) -> bool:
        factors = formula.operands if formula.operator == "times" else ()
        return any(
            not self._species(f) and not (f.operator == "number" and is_whole(f.value)) for f in factors
        )

    def _counts_down(self, difference: Formula) -> bool:
        """Whether firings take it to exactly 0, in equal steps."""
        values = self._value(difference, lambda name, count: count + np.arange(3) * self._changes[name])
        first, second, third = np.broadcast_to(values, 3).tolist()
        step = first - second
        return step > 0 and first >= 0 and is_whole(first / step) and abs(second - third - step) < 1e-9 * step

    def _is_net_rate(self, gain: Formula, loss: Formula, is_factor: bool) -> bool:
        has_products = any(self._sides[name] > 0 for name in self._changes)
        if self._reads(loss, 1) and self._reads(gain, -1):
            return True
        if not (self._reads(loss, 1) or (not has_products and self._reads(gain, -1))):
            return False
        if not is_factor or self._has_rate_constant(loss) or self._has_rate_constant(gain):
            return True
        literal = loss.operator == "number" and is_whole(loss.value)
        return not literal and not self._counts_down(Formula("minus", (gain, loss)))

    def _opened(self, formula: Formula, is_global: bool) -> tuple[Formula, bool]:
        """A call as its function's body, and an id as its rule, in which no local parameter hides another."""
        document, name = self._document, formula.value
        if formula.operator == "call":
            arguments = dict(zip(document.functions[name].arguments, formula.operands))
            return self._opened(_with_arguments(document.functions[name].formula, arguments), is_global)
        hidden = not is_global and name in self._reaction.local_parameters
        if formula.operator == "name" and name in document.rules and not hidden:
            return self._opened(document.rules[name].formula, True)
        return formula, is_global

    def parts(self, written: Formula, is_factor: bool = False, is_global: bool = False) -> Parts:
        whole = Formula("global", (written,)) if is_global else written
        (operator, operands, value), is_global = self._opened(written, is_global)
        if operator == "number" and value < 0:
            return None, Formula("number", (), -value)
        if operator == "divide":
            gain, loss = self.parts(operands[0], is_factor, is_global)
            below = Formula("global", operands[1:]) if is_global else operands[1]
            return _applied("divide", gain, below), _applied("divide", loss, below)
        if operator == "times" and operands:
            gain, loss = self.parts(operands[0], True, is_global)
            for up, down in (self.parts(operand, True, is_global) for operand in operands[1:]):
                gain, loss = (
                    _sum([_applied("times", gain, up), _applied("times", loss, down)]),
                    _sum([_applied("times", gain, down), _applied("times", loss, up)]),
                )
            return (whole, None) if loss is None else (gain, loss)
        if operator not in ("plus", "minus") or not operands:
            return whole, None
        terms = [self.parts(operand, is_factor, is_global) for operand in operands]
        if operator == "minus":
            terms[-1] = terms[-1][::-1]
        gain, loss = (_sum(side) for side in zip(*terms))
        if loss is None or (gain is not None and not self._is_net_rate(gain, loss, is_factor)):
            return whole, None
        return gain, loss


def split(reaction: Reaction, start: Values, changes: Mapping[str, float]) -> tuple[Math, Math] | None:
    """None if the law is a propensity as it stands. `changes` are those of one firing, by species."""
    splitter, place = _Splitter(reaction, start, changes), reaction.law.place
    if not reaction.reversible or not splitter.goes_negative():
        return None
    gain, loss = splitter.parts(reaction.law.formula)
    return None if loss is None else (Math(gain or Formula("number", (), 0), place), Math(loss, place))
