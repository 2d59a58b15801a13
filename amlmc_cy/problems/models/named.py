"""The named SDEs."""

import math
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from ... import checks
from ...tracing.symbols import as_function, plain
from ...tracing.tracer import invoke
from .curves import Curve, is_curve, traced_curve, values_at
from .dynamics import LAWS, Diffusion, Law
from .model import Coefficient, Model, number
from .sde import traced_diffusion

_NEVER_CURVES = ("x0", "v0", "rho")


def _at(t: Any, parameter: Any) -> Any:
    """A parameter at time t, whether it is a number or a curve."""
    return invoke(parameter, t) if is_curve(parameter) else parameter


def _at_first(name: str, curve: Curve) -> float:
    """At t = 0, or at t = 1 if it is singular at 0, as 1 / sqrt(t) is."""
    at_zero, later = values_at(traced_curve(name, curve), np.array([0.0, 1.0])).tolist()
    return later if not math.isfinite(at_zero) and math.isfinite(later) else at_zero


class NamedModel(Model):
    def _check(self, *not_negative: str) -> None:
        """A curve is checked at t = 0, since the model does not know its horizon."""
        for name in (field.name for field in fields(self)):  # type: ignore[arg-type]
            value, least = getattr(self, name), 0 if name in not_negative else None
            if is_curve(value) and name not in _NEVER_CURVES:
                checks.real(f"{name} at t=0", _at_first(name, value), least=least)
            else:
                checks.store(self, **{name: number(name, value, least)})

    def _define(
        self,
        law: str,
        drift: Coefficient,
        diffusion: Coefficient,
        x0: Any,
        steps_per_reversion: int = 0,
        correlation: Any = None,
        floored: Any = False,
    ) -> None:
        """`steps_per_reversion` is the steps that stability needs in the time 1 / kappa."""
        parameters = [getattr(self, name) for name in LAWS[law]]
        has_curves = any(map(is_curve, parameters))
        found = traced_diffusion(drift, diffusion, x0, correlation, floored, check=has_curves)
        assert isinstance(found.dynamics, Diffusion)
        if not has_curves:  # the exact transitions are those of constant parameters
            found = replace(
                found, dynamics=replace(found.dynamics, law=Law(law, as_function(parameters, law)))
            )
        kappa: Any = getattr(self, "kappa", 0.0)
        kappa = _at_first("kappa", kappa) if is_curve(kappa) else float(plain(kappa, "kappa"))
        checks.store(self, definition=replace(found, fastest_rate=steps_per_reversion * kappa))


@dataclass(frozen=True)
class GBM(NamedModel):
    """Geometric Brownian motion, dX = mu X dt + sigma X dW.

    `mu` and `sigma` may each be a function of t, or a `Table`.

    Examples
    --------
    >>> GBM(x0=1, mu=0.05, sigma=0.2)
    GBM(x0=1.0, mu=0.05, sigma=0.2)
    >>> rising = GBM(x0=1, mu=lambda t: 0.03 + 0.01 * t, sigma=0.2)
    """

    x0: float
    mu: float | Curve
    sigma: float | Curve

    def __post_init__(self) -> None:
        self._check("sigma")
        self._define("GBM", lambda t, x: _at(t, self.mu) * x, lambda t, x: _at(t, self.sigma) * x, self.x0)


@dataclass(frozen=True)
class OrnsteinUhlenbeck(NamedModel):
    """dX = kappa (theta - X) dt + sigma dW.

    `kappa`, `theta` and `sigma` may each be a function of t, or a `Table`.

    Examples
    --------
    >>> model = OrnsteinUhlenbeck(x0=0, kappa=2, theta=1, sigma=0.3)
    """

    x0: float
    kappa: float | Curve
    theta: float | Curve
    sigma: float | Curve

    def __post_init__(self) -> None:
        self._check("sigma")
        self._define(
            "OrnsteinUhlenbeck",
            lambda t, x: _at(t, self.kappa) * (_at(t, self.theta) - x),
            lambda t, x: _at(t, self.sigma),
            self.x0,
            steps_per_reversion=1,
        )


@dataclass(frozen=True)
class CIR(NamedModel):
    """The square-root process, dX = kappa (theta - X) dt + sigma sqrt(X) dW.

    Euler and Milstein use full truncation, so the Feller condition need not hold: the coefficients and
    the payoff see max(X, 0). ``scheme="exact"`` samples the non-central chi-square transitions.
    `kappa`, `theta` and `sigma` may each be a function of t, or a `Table`.

    Examples
    --------
    >>> model = CIR(x0=0.04, kappa=1.5, theta=0.04, sigma=0.3)
    """

    x0: float
    kappa: float | Curve
    theta: float | Curve
    sigma: float | Curve

    def __post_init__(self) -> None:
        self._check("x0", "kappa", "theta", "sigma")
        self._define(
            "CIR",
            lambda t, x: _at(t, self.kappa) * (_at(t, self.theta) - x),
            lambda t, x: _at(t, self.sigma) * np.sqrt(x),
            self.x0,
            steps_per_reversion=2,
            floored=True,
        )


@dataclass(frozen=True)
class Heston(NamedModel):
    """dX = mu X dt + sqrt(V) X dW1 and dV = kappa (theta - V) dt + xi sqrt(V) dW2, with correlation rho.

    The state is (price, variance). The variance is fully truncated, as in `CIR`, unless
    ``scheme="exact-variance"`` gives it exact transitions. `mu`, `kappa`, `theta` and `xi` may each be a
    function of t, or a `Table`.

    Examples
    --------
    >>> model = Heston(x0=100, v0=0.04, mu=0.03, kappa=1.5, theta=0.04, xi=0.5, rho=-0.7)
    """

    x0: float
    v0: float
    mu: float | Curve
    kappa: float | Curve
    theta: float | Curve
    xi: float | Curve
    rho: float

    def __post_init__(self) -> None:
        self._check("v0", "kappa", "theta", "xi")
        if abs(plain(self.rho, "rho")) > 1:
            raise ValueError(f"rho must be from -1 to 1, got {self.rho!r}; it is a correlation")
        self._define(
            "Heston",
            lambda t, x: [_at(t, self.mu) * x[0], _at(t, self.kappa) * (_at(t, self.theta) - x[1])],
            lambda t, x: [np.sqrt(x[1]) * x[0], _at(t, self.xi) * np.sqrt(x[1])],
            [self.x0, self.v0],
            steps_per_reversion=2,
            correlation=[[1, self.rho], [self.rho, 1]],
            floored=(False, True),
        )
