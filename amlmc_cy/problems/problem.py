"""A model, a payoff and a time grid."""

import math
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

from .. import checks
from . import payoffs
from .models import Model
from .traced import TracedProblem

MOST_STEPS = 2**40
MOST_PAYOFFS = 1024
DEFAULT_DATES = 64  # for path payoffs under the exact scheme


@dataclass(frozen=True)
class Problem:
    """The expectation exp(-discount_rate T) E[payoff] under a model.

    Parameters
    ----------
    model : GBM, OrnsteinUhlenbeck, CIR, Heston, SDE or ReactionNetwork
    payoff : payoff, callable or list of them
        A function gets the final state. The payoffs of a list come from the same paths.
    T : float
        The time horizon.
    discount_rate : float
    scheme : {"euler", "milstein", "exact"}
        For a reaction network "euler" is tau-leaping. Only `CIR` has "exact", which has no levels and
        watches a path payoff on `base_steps` dates (64 by default).
    refine : {2, 4}
        Level l takes ``base_steps * refine**l`` steps.
    base_steps : int, optional
        By default, a number at which the model's scheme is stable: 1 for `GBM` and `SDE`.

    Examples
    --------
    >>> import amlmc_cy as am
    >>> Problem(am.OrnsteinUhlenbeck(x0=0, kappa=8, theta=1, sigma=0.3), am.Call(1)).base_steps
    8
    """

    model: Model
    payoff: Any
    _: KW_ONLY
    T: float = 1.0
    discount_rate: float = 0.0
    scheme: str = "euler"
    refine: int = 4
    base_steps: int | None = None
    traced: TracedProblem = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        model = self.model
        if not isinstance(model, Model):
            raise TypeError(
                f"model must be a model, got {checks.shown(model)}; make one, such as GBM(1, 0.05, 0.2)"
            )
        T = checks.real("T", self.T, above=0)
        rate = checks.real("discount_rate", self.discount_rate)
        if abs(rate * T) > 150:
            raise ValueError(f"discount_rate * T is {rate * T:g}, beyond ±150; give the rate as a fraction")
        refine = int(checks.one_of("refine", self.refine, (2, 4)))
        dynamics = model._for_scheme(
            checks.one_of(f"scheme for {type(model).__name__}", self.scheme, model._schemes)
        )

        listed = isinstance(self.payoff, list | tuple)
        given = tuple(self.payoff) if listed else (self.payoff,)
        if not 0 < len(given) <= MOST_PAYOFFS:
            raise ValueError(f"payoff lists {len(given)} payoffs; give from 1 to {MOST_PAYOFFS}")
        dimension = len(dynamics.x0)
        traced = tuple(payoffs.trace(payoff, payoffs.Path(dimension, model._vector, T)) for payoff in given)

        if self.base_steps is not None:
            base_steps = checks.integer("base_steps", self.base_steps, 1, MOST_STEPS)
        elif self.scheme == "exact":
            base_steps = DEFAULT_DATES if any(payoff.follows_path(dimension) for payoff in traced) else 1
        else:
            stable = model._fastest_rate(T) * T
            if not stable <= 2**24:
                raise ValueError(
                    f"this model is so stiff that it needs {stable:.3g} steps to be stable; "
                    "shorten T, or choose base_steps yourself"
                )
            base_steps = max(1, math.ceil(stable - 1e-9))
        spec = TracedProblem(dynamics, traced, listed, T, rate, refine, base_steps)
        checks.store(self, T=T, discount_rate=rate, refine=refine, base_steps=base_steps, traced=spec)
