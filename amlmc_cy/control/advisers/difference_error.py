"""The bias of a finite difference, from estimates of the stencils in `compiler.derivatives.differences`.

Let D be the derivative's estimate, E three times the error of order h² that Richardson extrapolation removes
from it (`Stencil.SECOND_ORDER`), and C the change in D on doubling the step h (`Stencil.DOUBLING`).
Where the expectation is smooth and the difference has order p, the bias is C / (2^p - 1).
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...compiler.derivatives.differences import Stencil
from ...floats import TINY, Floats
from ...mlmc.sampler import SIGNIFICANT

Flags = NDArray[np.bool_]

# The bias over C: 1/15 and 1/7, each raised a little for the terms of higher order.
_CENTRAL_SHARE, _ONE_SIDED_SHARE = 1 / 14, 1 / 6.5
# E / C where a kink lies within the step. The bias is then as large as C itself.
_CENTRAL_AT_KINK, _ONE_SIDED_AT_KINK = 1.5, 0.8

# For an expectation shaped like a Normal distribution function, C is about 8 E² / D for central differences,
# and the bias is about E^(3/2) / (4 D^(1/2)) for one-sided ones. Once the step is as wide as that shape, C
# stays below 0.3 E.
_GAUSSIAN_CENTRAL, _GAUSSIAN_ONE_SIDED, _WIDE_STEP = 8, 0.25, 0.3
_LEAST_OF_PREDICTED = 1 / 3  # the bias is at least this share of `predicted_bias`, as C may be 0 by chance

# The stencils that show a kink or a narrow feature have a smooth part too. Each is believed only beyond this
# multiple of C, which is two to three times that part.
_SMOOTH_PARTS = {Stencil.NARROW: 0.3, Stencil.KINK: 4}


def bias_per_doubling(one_sided: Flags) -> Floats:
    return np.where(one_sided, _ONE_SIDED_SHARE, _CENTRAL_SHARE)


class StencilEstimates(NamedTuple):
    """The absolute value and the error of each stencil (row) for each output (column)."""

    sizes: Floats
    errors: Floats
    one_sided: Flags

    @classmethod
    def of(cls, values: Floats, errors: Floats, one_sided: Flags) -> "StencilEstimates":
        return cls(np.abs(values).reshape(-1, len(one_sided)), errors.reshape(-1, len(one_sided)), one_sided)

    def bound(self, stencil: Stencil, errors: float) -> Floats:
        """Its size plus so many errors: an upper confidence bound, or a lower one if they are negative."""
        return np.maximum(self.sizes[stencil] + errors * self.errors[stencil], 0)

    def predicted_bias(self, errors: float) -> Floats:
        """From E alone, which far fewer samples resolve than C."""
        second_order = self.bound(Stencil.SECOND_ORDER, errors)
        relative = second_order / (self.sizes[Stencil.DERIVATIVE] + TINY)
        central = _CENTRAL_SHARE * np.minimum(_GAUSSIAN_CENTRAL * relative, _WIDE_STEP)
        one_sided = _GAUSSIAN_ONE_SIDED * np.sqrt(np.minimum(relative, _WIDE_STEP))
        return second_order * np.where(self.one_sided, one_sided, central)

    def kink(self) -> Floats:
        """The bias from a feature so near the parameter's value that C misses it, if one shows; else 0."""
        found = np.zeros(len(self.one_sided))
        for stencil, multiple in _SMOOTH_PARTS.items():
            shows = self.bound(stencil, -SIGNIFICANT) > multiple * self.bound(Stencil.DOUBLING, 1)
            found = np.maximum(found, self.sizes[stencil] * shows)
        return found

    def _share_at_kink(self, errors: float) -> Floats:
        """The bias over C, as C / E suggests: near 0 for a smooth expectation, and 1 for a kink."""
        ratio = self.bound(Stencil.DOUBLING, errors) / (self.sizes[Stencil.SECOND_ORDER] + TINY)
        return np.minimum(ratio * np.where(self.one_sided, _ONE_SIDED_AT_KINK, _CENTRAL_AT_KINK), 1) ** 2

    def look_smooth(self) -> Flags:
        """Whether the bias may be taken to fall with the step at the difference's full order."""
        return self._share_at_kink(0) <= 2 * bias_per_doubling(self.one_sided)

    def bias(self, errors: float, straddling: Flags) -> Floats:
        """A confidence bound on it. `straddling` marks where the graph shows a kink within the stencils.

        Such a kink's part of C may be cancelled by the smooth part, so half the predicted C is added there.
        C / E and the prediction take lower bounds, so that noise alone does not raise them.
        """
        share, doubling = bias_per_doubling(self.one_sided), self.bound(Stencil.DOUBLING, errors)
        predicted = self.predicted_bias(min(errors, -1))
        measured = np.maximum(self._share_at_kink(min(errors, -2)), share) * doubling
        smooth = np.maximum(measured, _LEAST_OF_PREDICTED * predicted)
        return np.where(straddling, doubling + predicted / share / 2, smooth) + self.kink()
