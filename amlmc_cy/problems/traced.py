"""A problem once its functions are traced: plain, hashable data, which saved files also hold."""

import math
from dataclasses import dataclass

from ..tracing.graph import Function

Matrix = tuple[tuple[float, ...], ...]


@dataclass(frozen=True)
class Diffusion:
    """An SDE. From (t, *x), `coefficients` gives the drifts, then one value for each of `entries`.

    An entry (i, j) multiplies dW_j in component i. Milstein's (i, j, k) multiplies (dW_j dW_k - its mean).
    """

    x0: tuple[float, ...]
    floored: tuple[bool, ...]  # full truncation: functions see max(x, 0) for these components
    noises: int
    correlation: Matrix | None
    entries: tuple[tuple[int, ...], ...]
    coefficients: Function


@dataclass(frozen=True)
class SquareRoot:
    """CIR, to be stepped by its exact transitions."""

    x0: tuple[float, ...]
    kappa: float
    theta: float
    sigma: float

    @property
    def df(self) -> float:
        return 4 * self.kappa * self.theta / self.sigma / self.sigma

    def transition(self, h: float) -> tuple[float, float]:
        """(scale, k) such that X(t + h) is scale times a chi-square of non-centrality k X(t)."""
        scale = self.sigma**2 * -math.expm1(-self.kappa * h) / (4 * self.kappa)
        return scale, math.exp(-self.kappa * h) / scale


@dataclass(frozen=True)
class Network:
    x0: tuple[float, ...]
    changes: Matrix
    propensities: Function  # of (t, *x)


Dynamics = Diffusion | SquareRoot | Network


@dataclass(frozen=True)
class Functional:
    """A payoff. `value` takes the final state, the minima, the maxima, then the integrals."""

    value: Function
    integrands: Function  # of (t, *x)
    lower: float | None
    upper: float | None

    def extremes(self, dimension: int) -> list[tuple[int, int]]:
        """The (component, -1 or 1) of each minimum and maximum that the value reads."""
        return [
            (i % dimension, -1 if i < 2 * dimension else 1)
            for i in sorted(self.value.inputs_used)
            if dimension <= i < 3 * dimension
        ]

    def watches(self, dimension: int) -> int:
        """How many extremes and barriers it follows between the steps."""
        return len(self.extremes(dimension)) + (self.lower is not None) + (self.upper is not None)

    def is_constant(self, x0: tuple[float, ...]) -> bool:
        """Whether it reads nothing of the path, or is knocked out from the start."""
        if (self.lower is not None and x0[0] <= self.lower) or (
            self.upper is not None and x0[0] >= self.upper
        ):
            return True
        return not self.value.inputs_used and not self.watches(len(x0))

    def follows_path(self, dimension: int) -> bool:
        return bool(self.watches(dimension) or self.integrands.outputs)


@dataclass(frozen=True)
class TracedProblem:
    dynamics: Dynamics
    payoffs: tuple[Functional, ...]
    listed: bool  # whether results are arrays
    T: float
    discount_rate: float
    refine: int
    base_steps: int

    @property
    def dimension(self) -> int:
        return len(self.dynamics.x0)

    def steps(self, level: int) -> int:
        return self.base_steps * self.refine**level

    def substeps(self, level: int) -> int:
        """Fine steps in a coarse one."""
        return self.refine if level else 1

    @property
    def bridged(self) -> list[tuple[int, int]]:
        """The extremes that take a uniform of their own in each step."""
        if not isinstance(self.dynamics, Diffusion):
            return []
        return sorted({extreme for payoff in self.payoffs for extreme in payoff.extremes(self.dimension)})

    @property
    def draws_per_step(self) -> int:
        if isinstance(self.dynamics, Diffusion):
            return self.dynamics.noises + len(self.bridged)
        return 2 * len(self.dynamics.changes) if isinstance(self.dynamics, Network) else 1

    @property
    def follows_path(self) -> bool:
        return any(payoff.follows_path(self.dimension) for payoff in self.payoffs)
