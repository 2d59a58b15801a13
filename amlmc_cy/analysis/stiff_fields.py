"""Wide models such as the heat equation with multiplicative noise, which only an implicit step suits."""

from ..problems.models.noise_derivatives import is_elementwise
from ..problems.traced import TracedProblem
from .edges import edges
from .linear_part import is_stiff
from .logarithms import stepped_form


def is_stiff_field(problem: TracedProblem) -> bool:
    """Whether it is wide and stiff, with a noise that depends on each entry's own value and on no other.

    Not with a derivative by T, a barrier, or a drift that needs taming, which all ask for short steps.
    """
    if not problem.state_shape or problem.horizon or problem.has_barriers or stepped_form(problem).additive:
        return False
    return is_elementwise(problem.sde) and is_stiff(problem) and not edges(problem).needs_taming
