"""`Derivative`, and the numbering of a problem's symbols: its `Random`s and `Parameter`s."""

from dataclasses import dataclass, replace
from typing import Any

from .. import checks
from ..tracing.symbols import Parameter
from .models.dynamics import Diffusion
from .payoffs import named as payoffs
from .payoffs.functionals import Functional
from .payoffs.named import Payoff
from .payoffs.path import Setting, Shape
from .traced import Symbol, TracedProblem, functions_in, with_functions


@dataclass(frozen=True, init=False, eq=False)
class Derivative(Payoff):
    """A payoff whose expectation is a derivative of another's discounted expectation.

    Parameters
    ----------
    payoff : payoff or callable
    *parameters : Parameter
        One for a first derivative, or two for a second.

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
            if not isinstance(parameter, Parameter):
                raise TypeError(
                    f"parameters of a Derivative must each be a Parameter, got {checks.shown(parameter)}; "
                    "make one with Parameter(value), and use that same object in the model or the payoff"
                )
        if isinstance(payoff, Derivative) and parameters:
            payoff, parameters = payoff.payoff, payoff.parameters + parameters
        if not 1 <= len(parameters) <= 2:
            raise ValueError(
                f"Derivative has {len(parameters)} parameters; give one for a first derivative, or two for a "
                "second, and list several Derivatives for a gradient"
            )
        checks.store(self, payoff=payoffs.checked(payoff), parameters=parameters)

    def traced(self, setting: Setting) -> tuple[Functional, Shape]:
        inner, shape = payoffs.traced(self.payoff, setting)
        by: Any = tuple(parameter.leaf for parameter in self.parameters)  # until `numbered`
        return replace(inner, by=by), shape


def numbered(problem: TracedProblem) -> TracedProblem:
    """Randoms and differentiated parameters become numbered symbols; other parameters, their values."""
    functions = dict.fromkeys(functions_in((problem.dynamics, problem.payoffs, problem.events)))
    used = dict.fromkeys(leaf for function in functions for leaf in function.symbols)
    wanted: dict[Any, None] = dict.fromkeys(leaf for payoff in problem.payoffs for leaf in payoff.by)
    for leaf in wanted:
        if leaf not in used:
            raise ValueError(
                f"a Derivative names the Parameter {leaf.name or format(leaf.value, 'g')}, which this "
                "problem never uses; put that same object in the model, a payoff or discount_rate"
            )
    if not used:
        return problem
    numbers = {leaf: k for k, leaf in enumerate([*wanted, *(leaf for leaf in used if leaf.random)])}
    problem = with_functions(problem, {each: each.numbered(numbers) for each in functions}.__getitem__)
    dynamics = problem.dynamics
    if dynamics.start is not None and not dynamics.start.symbols:
        dynamics = replace(dynamics, start=None)
    if isinstance(dynamics, Diffusion):
        dynamics = dynamics.without_zeros()
        if dynamics.correlated is not None and not dynamics.correlated.symbols:
            dynamics = replace(dynamics, correlated=None)
    return replace(
        problem,
        dynamics=dynamics,
        payoffs=tuple(
            replace(payoff, by=tuple(numbers[leaf] for leaf in payoff.by)).pruned(problem.dimension)
            for payoff in problem.payoffs
        ),
        symbols=tuple(
            Symbol(leaf.random, leaf.value, leaf.name or f"parameter {k + 1}") for leaf, k in numbers.items()
        ),
    )
