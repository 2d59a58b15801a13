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

_AT_KINK = 1.5  # E / C at most, where a kink lies within the step. The bias is then as large as C itself.
# The stencils that show a kink or a narrow feature have a smooth part too. Each is believed only beyond this
# multiple of C, which is two to three times that part.
_SMOOTH_PARTS = {Stencil.NARROW: 0.3, Stencil.KINK: 4}


def bias_per_doubling(orders: Floats) -> Floats:
    """1 / (2^p - 1), raised a little for the terms of higher order."""
    return 1 / (2**orders - 2)


class StencilEstimates(NamedTuple):
    """The absolute value and the error of each stencil (row) for each output (column)."""

    sizes: Floats
    errors: Floats
    orders: Floats

    def bound(self, stencil: Stencil, errors: float) -> Floats:
        """Its size plus so many errors: an upper confidence bound, or a lower one if they are negative."""
        return np.maximum(self.sizes[stencil] + errors * self.errors[stencil], 0)

    def kink(self) -> Floats:
        """The bias from a feature so near the parameter's value that C misses it, if one shows; else 0."""
        found = np.zeros(len(self.orders))
        for stencil, multiple in _SMOOTH_PARTS.items():
            shows = self.bound(stencil, -SIGNIFICANT) > multiple * self.bound(Stencil.DOUBLING, 1)
            found = np.maximum(found, self.sizes[stencil] * shows)
        return found

    def _share(self, errors: float) -> Floats:
        """The bias over C, as C / E suggests: from that of a smooth expectation, up to 1 for a kink."""
        ratio = self.bound(Stencil.DOUBLING, errors) / (self.sizes[Stencil.SECOND_ORDER] + TINY)
        return np.clip(np.minimum(_AT_KINK * ratio, 1) ** 2, bias_per_doubling(self.orders), 1)

    def look_smooth(self) -> Flags:
        """Whether the bias may be taken to fall with the step at the difference's full order."""
        return self._share(0) <= 2 * bias_per_doubling(self.orders)

    def bias(self, errors: float, straddling: Flags) -> Floats:
        """A confidence bound on it. `straddling` marks where the graph shows a kink within the stencils.

        C may be 0 by chance, or a kink's part of it may cancel the smooth part. So it is at least what a
        geometric series through D and E predicts. That and C / E take lower bounds, lest noise raise them.
        """
        second_order, doubling = (
            self.bound(Stencil.SECOND_ORDER, -SIGNIFICANT),
            self.bound(Stencil.DOUBLING, errors),
        )
        ratio = np.minimum(second_order / (self.sizes[Stencil.DERIVATIVE] + TINY), 1)
        predicted = second_order * ratio ** (self.orders / 2 - 1)
        smooth = self._share(-SIGNIFICANT) * np.maximum(doubling, predicted)
        return np.where(straddling, doubling + predicted, smooth) + self.kink()
