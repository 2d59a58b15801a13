"""Antithetic Milstein, for noises that do not commute.

Giles and Szpruch, "Antithetic multilevel Monte Carlo estimation for multi-dimensional SDEs without Lévy area
simulation" (Ann. Appl. Probab. 24, 2014).
"""

from ...analysis.edges import edges
from ...problems.traced import TracedProblem
from .log_milstein import MilsteinInLogarithms, stepped_derivatives
from .milstein import noncommuting, why_too_large


class AntitheticMilstein(MilsteinInLogarithms):
    """Each fine path has a twin, which takes the increments of each coarse step in reverse order.

    The twin has the fine path's law, and the opposite Lévy areas. So the mean of their payoffs is within
    O(h) of the coarse payoff, although each path has only strong order 1/2. The weak order is 1.
    """

    name = "antithetic-milstein"

    @classmethod
    def why_not(cls, problem: TracedProblem) -> str:
        return why_too_large(problem, stepped_derivatives)

    @classmethod
    def is_advisable(cls, problem: TracedProblem) -> bool:
        """Without twins, it repeats the steps of Milstein or of log-Milstein."""
        return cls.has_twins(problem) and not edges(problem).needs_taming

    @classmethod
    def has_twins(cls, problem: TracedProblem) -> bool:
        return noncommuting(problem, stepped_derivatives) is not None

    @classmethod
    def variance_order(cls, problem: TracedProblem) -> float:
        """Across a kink in the payoff, the twins cancel less well."""
        return 1.5 if cls.has_twins(problem) else 2
