"""Which outputs are sure to show their tails in their samples. A run probes the tails of all the others.

A polynomial of low degree has no threshold behind which rare, large values could hide. Nor has a call or a
digital on one: it is 0 until it starts to pay, and then grows no faster. The model must have none either.
"""

import enum
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..cache import cached
from ..graph.operations import OPERATIONS
from ..graph.straight_line import Function
from ..problems.models.dynamics import Network
from ..problems.payoffs import crossings
from ..problems.payoffs.functionals import Functional
from ..problems.payoffs.readings import Reading, Survival
from ..problems.traced import TracedProblem
from .linearisation import Coefficients
from .shapes import is_smoothed_out

RARE_COUNT = 1 / 8  # of events on a path: the first samples of a run may not resolve fewer
_HIGHEST_DEGREE = 4  # Z**4 takes 99.9 % of its mean from |Z| < 4.5
_WIDE_LOGNORMAL = 1.5  # its mean then lies as many standard deviations out, and its fourth moment 6


class _Form(enum.IntEnum):
    """How a node depends on the path, from the most harmless to the least."""

    CONSTANT = 0
    AFFINE = 1
    FACTORED = 2  # a product of powers of affine terms: as a divisor, it makes no narrow peak
    POLYNOMIAL = 3  # a sum of such products, and of sinusoids
    THRESHOLD = 4  # any of those on one side of a threshold, and 0 on the other; or its size, or its root
    OTHER = 5


class _Term(NamedTuple):
    form: _Form
    degree: float = 0  # it grows no faster than this power of the path
    joins: bool = False  # whether it adds or multiplies several quantities
    start: float = math.nan  # a leaf's value at t = 0, if that is known
    is_monomial: bool = False  # whether no sum is in it, so that its inverse grows toward 0
    spread: float = math.nan  # at least its standard deviation, if it is affine in Normals

    @property
    def is_zero(self) -> bool:
        return not self.form and self.start == 0


_INPUT = _Term(_Form.AFFINE, 1, is_monomial=True)
_NORMAL = _INPUT._replace(spread=1)


def _spread(op: str, first: _Term, last: _Term) -> float:
    if op == "add":
        return sum(each.spread for each in (first, last) if each.form)
    return first.spread * abs(last.start) if op == "multiply" and not last.form else math.nan


def _form_and_degree(op: str, *args: _Term) -> tuple[_Form, float]:
    row, first, last = OPERATIONS[op], args[0], args[-1]
    worst, degree = max(arg.form for arg in args), max(arg.degree for arg in args)
    if not worst or op in ("no_kink", "nominal") or (row.linear and row.exact):
        return worst, degree
    if op == "add" or row.linear:  # one term of a sum may be common, and another rare
        return _Form(worst + (worst in (_Form.FACTORED, _Form.THRESHOLD))), degree
    if op == "multiply":
        return max(worst, _Form.FACTORED if first.form and last.form else worst), first.degree + last.degree
    if op == "divide" and last.form <= _Form.FACTORED:
        return max(
            worst, _Form.FACTORED if last.form else worst
        ), first.degree + last.degree * last.is_monomial
    if (op == "absolute" or (op == "maximum" and last.is_zero)) and first.start > 0:
        return _Form.FACTORED, degree  # a component's floor, which the model does not mean it to pass
    if row.comparison or (row.selector and any(arg.is_zero for arg in args)):
        return max(worst, _Form.THRESHOLD), 0 if row.comparison else degree
    if op in ("exp", "expm1") and first.spread > 0:  # a lognormal; a wide one counts as of a high degree
        return _Form.FACTORED, _HIGHEST_DEGREE * first.spread / _WIDE_LOGNORMAL
    if op in ("sin", "cos"):
        return max(worst, _Form.POLYNOMIAL), 1
    power = 1 if op in ("sqrt", "log") else last.start if op == "power" and not last.form else math.nan
    if worst <= _Form.FACTORED and degree <= 1 and power > 0:
        return _Form.FACTORED, power
    return max(worst, _Form.THRESHOLD if op in ("sqrt", "absolute") else _Form.OTHER), degree


def _terms(problem: TracedProblem, function: Function, inputs: Callable[[int], _Term]) -> list[_Term]:
    def leaf(kind: str, which: Any) -> _Term:
        if kind == "input":
            return inputs(which)
        if kind == "symbol" and problem.symbols[which].random:
            return _NORMAL
        return _Term(_Form.CONSTANT, start=float(which) if kind == "constant" else math.nan)

    def operate(op: str, *args: _Term) -> _Term:
        form, degree = _form_and_degree(op, *args)
        quantities = {id(arg) for arg in args if _Form.CONSTANT < arg.form < _Form.THRESHOLD}
        joins = len(quantities) > 1 or any(arg.joins for arg in args)
        is_monomial = op != "add" and all(arg.is_monomial for arg in args if arg.form)
        return _Term(form, degree, joins, math.nan, is_monomial, _spread(op, args[0], args[-1]))

    terms = function.fold(leaf, operate)
    return [term if term.degree <= _HIGHEST_DEGREE else _Term(_Form.OTHER) for term in terms]


def _worst_term(problem: TracedProblem, functions: list[Function]) -> _Term:
    """Of functions of (t, *x, z). They are summed over time, so even one threshold may hide a tail."""
    state = [_Term(_Form.CONSTANT), *(_INPUT._replace(start=x) for x in problem.dynamics.x0), _NORMAL]
    terms = [term for function in functions for term in _terms(problem, function, state.__getitem__)]
    worst = max(terms, key=lambda term: (term.form, term.degree, term.joins), default=state[0])
    return worst._replace(form=_Form.OTHER) if worst.form == _Form.THRESHOLD else worst


def _of_reading(problem: TracedProblem, reading: Reading) -> _Term:
    if isinstance(reading, Survival):
        return _Term(_Form.THRESHOLD)
    return max(_worst_term(problem, reading.step_functions()), _INPUT, key=lambda t: t.form)


@cached
def widest_noise(problem: TracedProblem) -> float:
    """The largest standard deviation over [0, T] of a component's logarithm, from its noise's slope at x0."""
    if isinstance(problem.dynamics, Network):
        return 0.0
    model = Coefficients(problem)
    _, slopes = model.slopes(model.points(np.array([problem.T / 2]), model.x0), np.abs(model.x0) + 1)
    return float(np.abs(slopes).max()) * math.sqrt(problem.T)


@cached
def has_thresholds(problem: TracedProblem) -> bool:
    """Whether the coefficients may take a rare path far beyond the others. Any reaction may be rare."""
    if isinstance(problem.dynamics, Network):
        return True
    is_known = problem.law is not None and not problem.randoms
    return not is_known and _worst_term(problem, [problem.sde.coefficients]).form == _Form.OTHER


def _has_rare_moves(problem: TracedProblem) -> bool:
    """Whether an SDE has events on its state, jumps that may be rare, or a threshold in a jump or in x0."""
    if isinstance(sde := problem.dynamics, Network):
        return False
    if sde.triggers or any(jump.rate.inputs_used or problem.reads_random(jump.rate) for jump in sde.jumps):
        return True
    counts = (jump.rate.at([], problem.symbol_values)[0] * problem.T for jump in sde.jumps)
    functions = [jump.size for jump in sde.jumps] + ([sde.start] if sde.start and problem.randoms else [])
    return any(count < RARE_COUNT for count in counts) or _worst_term(problem, functions).form == _Form.OTHER


def _payoff_may_hide_tails(problem: TracedProblem, payoff: Functional) -> list[bool]:
    """A sum of polynomials may, if one of its quantities is a wide lognormal."""
    is_partly_smoothed = problem.smoothed and not is_smoothed_out(problem, payoff)
    if is_partly_smoothed and crossings.found_in(payoff, problem.sde.floored, problem.state_shape):
        return [True] * payoff.value.size  # smoothing leaves a common and a rare term

    def of_input(i: int) -> _Term:
        reading = i - problem.dimension
        return _INPUT if reading < 0 else _of_reading(problem, payoff.readings[reading])

    hides = [
        term.form == _Form.OTHER
        or (
            term.joins and (bool(problem.randoms or problem.jumps) or widest_noise(problem) > _WIDE_LOGNORMAL)
        )
        for term in _terms(problem, payoff.value, of_input)
    ]
    return payoff.value.for_each_number(hides)


@cached
def may_hide_tails(problem: TracedProblem) -> tuple[bool, ...]:
    """For each output, whether its ordinary values may mask rare ones that are far larger."""
    if _has_rare_moves(problem):
        return (True,) * problem.outputs
    found = [_payoff_may_hide_tails(problem, payoff) for payoff in problem.distinct_payoffs]
    return tuple(flag for source in problem.sources for flag in found[source])
