"""The SDEs, and what all models share. Each traces its coefficients once, when it is made."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..approximations import chi_square
from ..tracing import tracer
from ..tracing.graph import MOST_OPERATIONS, Function
from .milstein import with_milstein_terms
from .traced import Diffusion, Dynamics, Matrix, SquareRoot

MOST_COMPONENTS = 1024

Coefficient = Callable[[Any, Any], Any]


class Model:
    _dynamics: Dynamics
    _vector = False  # whether functions of the state get a vector
    _schemes: tuple[str, ...] = ("euler", "milstein")

    def _for_scheme(self, scheme: str) -> Dynamics:
        if scheme == "milstein" and isinstance(self._dynamics, Diffusion):
            return with_milstein_terms(self._dynamics)
        return self._dynamics

    def _fastest_rate(self, T: float) -> float:
        """The steps for each unit of time that keep an explicit scheme stable."""
        return 0.0

    def _check_parameters(self, *not_negative: str) -> None:
        for name in (field.name for field in fields(self)):  # type: ignore[arg-type]
            least = 0 if name in not_negative else None
            checks.store(self, **{name: checks.real(name, getattr(self, name), least=least)})

    def _define(self, sde: "SDE", floored: tuple[bool, ...] | None = None) -> None:
        assert isinstance(sde._dynamics, Diffusion)
        dynamics = replace(sde._dynamics, floored=floored) if floored else sde._dynamics
        checks.store(self, _dynamics=dynamics, _vector=sde._vector)


def as_matrix(array: Any) -> Matrix:
    return tuple(map(tuple, array.tolist()))


def initial_state(x0: ArrayLike) -> tuple[tuple[float, ...], bool]:
    state = checks.finite_array("x0", x0)
    if state.ndim > 1 or state.size == 0:
        raise ValueError(f"x0 has shape {state.shape}; give a number, or a flat sequence of numbers")
    if state.size > MOST_COMPONENTS:
        raise ValueError(f"x0 has {state.size} components, above the limit of {MOST_COMPONENTS}; use Custom")
    return tuple(state.ravel().tolist()), state.ndim == 1


def _correlation(given: ArrayLike | None, noises: int) -> Matrix | None:
    if given is None:
        return None
    matrix = checks.finite_array("correlation", given)
    if matrix.shape != (noises, noises):
        raise ValueError(
            f"correlation has shape {matrix.shape}, but there are {noises} noises; "
            f"give a {noises} by {noises} matrix"
        )
    if np.abs(matrix - matrix.T).max() > 1e-8 or np.abs(np.diag(matrix) - 1).max() > 1e-8:
        raise ValueError("correlation must be symmetric with ones on its diagonal; scale a covariance first")
    if np.array_equal(matrix, np.eye(noises)):
        return None
    if noises * noises > 2 * MOST_OPERATIONS:
        raise ValueError(
            f"correlation among {noises} noises takes more than {MOST_OPERATIONS} operations a step; "
            "return rows of a few factors from diffusion instead"
        )
    smallest = np.linalg.eigvalsh(matrix)[0]
    if smallest < -1e-8:
        raise ValueError(
            f"correlation is not positive semi-definite: it has the eigenvalue {smallest:.3g}; "
            "replace it by the nearest correlation matrix"
        )
    return as_matrix(matrix)


@dataclass(frozen=True, eq=False)
class SDE(Model):
    """dX = drift(t, X) dt + diffusion(t, X) dW, from plain Python functions.

    Parameters
    ----------
    drift, diffusion : callable
        Functions of ``(t, x)``, written with arithmetic and NumPy. They are called once, here, to be traced.
        With a sequence `x0`, ``x[i]`` is a component, `drift` returns d values, and `diffusion` returns
        d values (a noise for each component) or d rows of m (m noises).
    x0 : float or sequence of float
    correlation : array_like, optional
        The correlation matrix of the noises. It may be singular.

    Examples
    --------
    >>> cev = SDE(lambda t, x: 0.05 * x, lambda t, x: 0.2 * np.abs(x) ** 0.75, x0=1.0)
    """

    drift: Coefficient
    diffusion: Coefficient
    x0: float | Sequence[float]
    correlation: ArrayLike | None = None

    def __post_init__(self) -> None:
        x0, vector = initial_state(self.x0)
        graph, d = tracer.new_graph(), len(x0)
        t, *x = graph.inputs(1 + d)
        drift, diffusion = (
            np.atleast_1d(
                tracer.call(
                    graph,
                    name,
                    checks.function(name, getattr(self, name), "lambda t, x: 0.2 * x"),
                    tracer.traced(graph, t),
                    tracer.state(x, vector),
                )
            )
            for name in ("drift", "diffusion")
        )
        if drift.shape != (d,):
            raise ValueError(
                f"drift returned shape {drift.shape}, but x0 has {d} components; return {d} values"
            )
        if diffusion.shape == (d,):
            noises, entries = d, {(i, i): b for i, b in enumerate(diffusion)}
        elif diffusion.ndim == 2 and len(diffusion) == d and 0 < diffusion.shape[1] <= MOST_COMPONENTS:
            noises, entries = diffusion.shape[1], dict(np.ndenumerate(diffusion))  # type: ignore[arg-type]
        else:
            raise ValueError(
                f"diffusion returned shape {diffusion.shape}, but x0 has {d} components; return {d} values, "
                f"or {d} rows with a value for each of at most {MOST_COMPONENTS} noises"
            )
        entries = {place: b for place, b in entries.items() if b.constant != 0}
        coefficients = Function.of([*drift, *entries.values()])
        if any(map(math.isnan, coefficients.constants)) and not np.isfinite(coefficients.at([0, *x0])).all():
            raise ValueError("drift or diffusion is NaN at x0; check the parameters that they use")
        correlation = _correlation(self.correlation, noises)
        dynamics = Diffusion(x0, (False,) * d, noises, correlation, tuple(entries), coefficients)
        checks.store(self, _dynamics=dynamics, _vector=vector)


@dataclass(frozen=True)
class GBM(Model):
    """Geometric Brownian motion, dX = mu X dt + sigma X dW.

    Examples
    --------
    >>> GBM(x0=1, mu=0.05, sigma=0.2)
    GBM(x0=1.0, mu=0.05, sigma=0.2)
    """

    x0: float
    mu: float
    sigma: float

    def __post_init__(self) -> None:
        self._check_parameters("sigma")
        self._define(SDE(lambda t, x: self.mu * x, lambda t, x: self.sigma * x, self.x0))


@dataclass(frozen=True)
class OrnsteinUhlenbeck(Model):
    """dX = kappa (theta - X) dt + sigma dW.

    Examples
    --------
    >>> model = OrnsteinUhlenbeck(x0=0, kappa=2, theta=1, sigma=0.3)
    """

    x0: float
    kappa: float
    theta: float
    sigma: float

    def __post_init__(self) -> None:
        self._check_parameters("sigma")
        self._define(SDE(lambda t, x: self.kappa * (self.theta - x), lambda t, x: self.sigma, self.x0))

    def _fastest_rate(self, T: float) -> float:
        return self.kappa


@dataclass(frozen=True)
class CIR(Model):
    """The square-root process, dX = kappa (theta - X) dt + sigma sqrt(X) dW.

    Euler and Milstein use full truncation, so the Feller condition need not hold: the coefficients and
    the payoff see max(X, 0). ``scheme="exact"`` samples the non-central chi-square transitions.

    Examples
    --------
    >>> model = CIR(x0=0.04, kappa=1.5, theta=0.04, sigma=0.3)
    """

    x0: float
    kappa: float
    theta: float
    sigma: float

    _schemes = ("euler", "milstein", "exact")

    def __post_init__(self) -> None:
        self._check_parameters("x0", "kappa", "theta", "sigma")
        sde = SDE(lambda t, x: self.kappa * (self.theta - x), lambda t, x: self.sigma * np.sqrt(x), self.x0)
        self._define(sde, floored=(True,))

    def _for_scheme(self, scheme: str) -> Dynamics:
        if scheme != "exact":
            return super()._for_scheme(scheme)
        dynamics = SquareRoot((self.x0,), self.kappa, self.theta, self.sigma)
        if self.sigma == 0 or not chi_square.SMALLEST_DF <= dynamics.df <= chi_square.LARGEST_DF:
            raise ValueError(
                f"scheme='exact' needs df = 4 kappa theta / sigma**2 from {chi_square.SMALLEST_DF:g} to "
                f"{chi_square.LARGEST_DF:g}, which {self} lacks; use scheme='euler'"
            )
        return dynamics

    def _fastest_rate(self, T: float) -> float:
        return 2 * self.kappa


@dataclass(frozen=True)
class Heston(Model):
    """dX = mu X dt + sqrt(V) X dW1 and dV = kappa (theta - V) dt + xi sqrt(V) dW2, with correlation rho.

    The state is (price, variance). The variance is fully truncated, as in `CIR`.

    Examples
    --------
    >>> model = Heston(x0=100, v0=0.04, mu=0.03, kappa=1.5, theta=0.04, xi=0.5, rho=-0.7)
    """

    x0: float
    v0: float
    mu: float
    kappa: float
    theta: float
    xi: float
    rho: float

    def __post_init__(self) -> None:
        self._check_parameters("v0", "kappa", "theta", "xi")
        if abs(self.rho) > 1:
            raise ValueError(f"rho must be from -1 to 1, got {self.rho!r}; it is a correlation")
        sde = SDE(
            lambda t, x: [self.mu * x[0], self.kappa * (self.theta - x[1])],
            lambda t, x: [np.sqrt(x[1]) * x[0], self.xi * np.sqrt(x[1])],
            [self.x0, self.v0],
            [[1, self.rho], [self.rho, 1]],
        )
        self._define(sde, floored=(False, True))

    def _fastest_rate(self, T: float) -> float:
        return 2 * self.kappa
