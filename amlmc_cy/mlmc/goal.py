"""What a run is asked to reach."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .. import checks
from ..floats import Floats

# The share of the bias budget that `Findings.shared_bias` may take. The time step's bias has the rest.
SHARED_BIAS_SHARE = 0.6


def _checked_eps(eps: Any, shape: tuple[int, ...] | None) -> float | tuple[float, ...]:
    if not isinstance(eps, list | tuple) and not getattr(eps, "ndim", 0):
        return checks.real("eps", eps, above=0)
    if shape == ():
        raise TypeError(f"eps must be a real number, got {checks.shown(eps)}; the payoff has one value")
    array = checks.real_array("eps", eps)
    if array.dtype.kind == "b":
        raise TypeError(f"eps must hold real numbers, got {checks.shown(eps)}; pass floats")
    array = checks.finite_array("eps", array)
    if shape is not None:
        try:
            array = np.broadcast_to(array, shape)
        except ValueError:
            raise ValueError(
                f"eps has shape {array.shape}, but the result has shape {shape}; pass one number, or one "
                "for each output"
            ) from None
    if not array.size or array.min() <= 0:
        raise ValueError(f"eps must be above 0 for every output, got {checks.shown(eps)}; pass larger values")
    return tuple(array.ravel().tolist())


@dataclass(frozen=True)
class Goal:
    """An output is done at max(eps, rtol * abs(value))."""

    eps: float | tuple[float, ...]  # one for all outputs, or one for each, flattened
    max_level: int | None = None
    rtol: float = 0.0
    free: bool = False  # whether the run may choose its scheme, smoothing, extrapolation and a tilt

    @classmethod
    def checked(
        cls,
        eps: Any,
        max_level: Any,
        rtol: Any = 0.0,
        free: bool = False,
        shape: tuple[int, ...] | None = None,
    ) -> "Goal":
        """`shape` is that of the result. Without it, an array of eps is taken as it comes."""
        eps, rtol = _checked_eps(eps, shape), checks.real("rtol", rtol, least=0)
        if rtol >= 1:
            raise ValueError(f"rtol must be below 1, got {rtol!r}; it is a fraction, so write 0.01 for 1 %")
        max_level = None if max_level is None else checks.integer("max_level", max_level, 0)
        return cls(eps, max_level, rtol, free)

    @cached_property
    def finest(self) -> float:
        """The smallest eps."""
        return min(self.eps) if isinstance(self.eps, tuple) else self.eps

    @cached_property
    def absolute(self) -> Floats:
        """eps as an array that broadcasts over the outputs."""
        return np.array(self.eps, float, ndmin=1)

    def tolerances(self, value: Floats) -> Floats:
        return np.maximum(self.absolute, self.rtol * np.abs(value))

    def tolerance_ratio(self, tolerance: float) -> float:
        """The tolerance of a stage of continuation over the smallest eps, and at least 1."""
        return max(1.0, tolerance / self.finest)

    def __str__(self) -> str:
        largest = float(self.absolute.max())
        eps = f"eps={largest:g}" if largest == self.finest else f"eps={self.finest:g} to {largest:g}"
        return f"{eps}, rtol={self.rtol:g}" if self.rtol else eps
