"""`Derivative`, and the numbering of a problem's symbols: its `Random`s and `Parameter`s."""

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from .. import checks
from ..graph.expansion import elements
from ..graph.leaves import Leaf
from ..graph.nodes import Graph
from ..graph.picks import narrowed
from ..graph.straight_line import Function
from ..tracing.symbols import Parameter, parameter_leaves
from .models.dynamics import Diffusion
from .payoffs import named as payoffs
from .payoffs.functionals import Functional
from .payoffs.named import Payoff
from .payoffs.path import Setting, Shape
from .traced import Symbol, TracedProblem, functions_in, with_functions


@dataclass(frozen=True, init=False, eq=False)
class Derivative(Payoff):
    """A payoff whose expectation is a derivative of another's discounted expectation.

    It has the payoff's shape, followed by that of each parameter.

    Parameters
    ----------
    payoff : payoff or callable
    *parameters : Parameter
        One for a first derivative, or two for a second. An entry or a slice of an array serves too.

    Examples
    --------
    >>> import amlmc_cy as am
    >>> spot = am.Parameter(100, "spot")
    >>> delta, gamma = Derivative(am.Call(100), spot), Derivative(am.Call(100), spot, spot)
    >>> problem = am.Problem(am.GBM(spot, 0.05, 0.2), [delta, gamma], discount_rate=0.05)
    """

    payoff: Any
    parameters: tuple[Parameter, ...]

    def __init__(self, payoff: Any, *parameters: Parameter) -> None:
        for parameter in parameters:
            if not parameter_leaves(parameter):
                raise TypeError(
                    f"parameters of a Derivative must each be a Parameter, got {checks.shown(parameter)}; "
                    "make one with Parameter(value), and use that same object in the model or the payoff"
                )
        if isinstance(payoff, Derivative) and parameters:
            payoff, parameters = payoff.payoff, payoff.parameters + parameters
        if not 1 <= len(parameters) <= 2:
            raise ValueError(
                f"Derivative has {len(parameters)} parameters; give one for a first derivative, or two for a "
                "second, and a Parameter that is an array for a gradient"
            )
        checks.store(self, payoff=payoffs.checked(payoff), parameters=parameters)

    @property
    def leaves(self) -> list[list[Leaf]]:
        """Of each parameter."""
        return [parameter_leaves(parameter) or [] for parameter in self.parameters]

    def traced(self, setting: Setting) -> tuple[Functional, Shape]:
        """Its `by` has the leaves of the parameters' first entries. `entries` gives the others."""
        inner, shape = payoffs.traced(self.payoff, setting)
        by: Any = tuple(leaves[0] for leaves in self.leaves)  # until `numbered`
        return replace(inner, by=by), sum((parameter.shape for parameter in self.parameters), shape)

    def entries(self, first: Functional, dimension: int) -> list[Functional]:
        """By arrays, each number of the result is a payoff of its own."""
        if not any(parameter.ndim for parameter in self.parameters):
            return [first]
        whole = first.value(graph := Graph(), graph.inputs(dimension + len(first.readings)))
        outputs = [entry for y in whole for entry in elements(y, y.shape).flat]
        labels = (self.payoff.by_strike() if isinstance(self.payoff, Payoff) else []) or [
            f"{first.label}[{i}]" if len(outputs) > 1 else first.label for i in range(len(outputs))
        ]
        own = [replace(first, value=Function.of([y]), label=label) for y, label in zip(outputs, labels)]
        by: list[Any] = list(itertools.product(*self.leaves))
        return [replace(one, by=each) for one in (each.pruned(dimension) for each in own) for each in by]


def _check_used(parameters: Iterable[Sequence[Leaf]], used: set[Leaf]) -> None:
    """An entry of an array may be unused, and its derivative is then 0."""
    for leaves in parameters:
        if used.isdisjoint(leaves):
            name = leaves[0].name or format(leaves[0].value, "g")
            raise ValueError(
                f"a Derivative names the Parameter {name.rpartition('[')[0] if leaves[1:] else name}, which "
                "this problem never uses; put that same object in the model, a payoff or discount_rate"
            )


def numbered(problem: TracedProblem, derivatives: Iterable[Derivative]) -> TracedProblem:
    """Randoms and differentiated parameters become numbered symbols; other parameters, their values."""
    distinct = replace(problem, payoffs=problem.distinct_payoffs)
    parts = (problem.dynamics, distinct.payoffs, problem.events, problem.horizon)
    functions = dict.fromkeys(functions_in(parts))
    used = dict.fromkeys(leaf for function in functions for leaf in function.symbols)
    _check_used((leaves for derivative in derivatives for leaves in derivative.leaves), set(used))
    if not used:
        return problem
    wanted: dict[Any, None] = dict.fromkeys(leaf for payoff in problem.payoffs for leaf in payoff.by)
    numbers = {leaf: k for k, leaf in enumerate([*wanted, *(leaf for leaf in used if leaf.random)])}
    distinct = with_functions(
        distinct, {each: narrowed(each.numbered(numbers)) for each in functions}.__getitem__
    )
    dynamics, pruned = distinct.dynamics, [payoff.pruned(problem.dimension) for payoff in distinct.payoffs]
    if dynamics.start is not None and not dynamics.start.symbols and not problem.state_shape:
        dynamics = replace(dynamics, start=None)
    if isinstance(dynamics, Diffusion):
        dynamics = dynamics.without_zeros()
        if dynamics.correlated is not None and not dynamics.correlated.symbols:
            dynamics = replace(dynamics, correlated=None)
    return replace(
        distinct,
        dynamics=dynamics,
        payoffs=tuple(
            replace(pruned[i], by=tuple(numbers[leaf] for leaf in payoff.by), label=payoff.label)
            for payoff, i in zip(problem.payoffs, problem.sources)
        ),
        symbols=tuple(
            Symbol(leaf.random, leaf.value, leaf.name or f"parameter {k + 1}") for leaf, k in numbers.items()
        ),
    )
