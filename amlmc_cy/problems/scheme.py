"""What a scheme declares of itself, and the registry of schemes.

The schemes themselves are in `amlmc_cy.schemes`, which registers them here. A `Problem` can then refuse an
unfit scheme at once, and the rest of the library asks `problem.method` instead of comparing names.
"""

import enum
from typing import TYPE_CHECKING, Any, ClassVar, TypeVar

from .models.dynamics import Network

if TYPE_CHECKING:
    from .traced import TracedProblem

DEFAULT_SCHEME = "euler"  # every model has a scheme of this name


class RegisterStep(enum.Enum):
    """The steps of a scalar affine SDE that the register engine has kernels for."""

    EULER = enum.auto()
    MILSTEIN = enum.auto()


class Scheme:
    """The facts of a scheme. `schemes.stepper.Stepper` adds its step.

    Several classes may share a name if they are for different models, as the "exact" ones are.
    """

    name: ClassVar[str]
    models: ClassVar[str]  # those that `is_for` accepts, in words for a message
    watches_on_grid: ClassVar[bool] = False  # whether extremes and barriers have no bridges
    grid_is_payoff: ClassVar[bool] = False  # whether a path payoff is defined on level 0's grid, and so exact
    always_stable: ClassVar[bool] = False  # whether steps of any length are stable
    register_step: ClassVar[RegisterStep | None] = None  # never inherited
    why_no_derivatives: ClassVar[str] = ""  # the reason, if neither tangents nor differences can be taken

    def __init_subclass__(cls, **options: Any) -> None:
        """A subclass has another step than its parent, so it must not run the parent's kernel."""
        super().__init_subclass__(**options)
        cls.register_step = vars(cls).get("register_step")

    @classmethod
    def is_for(cls, problem: "TracedProblem") -> bool:
        """Whether the model is of the kind that this class steps."""
        raise NotImplementedError

    @classmethod
    def why_not(cls, problem: "TracedProblem") -> str:
        """For a model of its kind: what rules the scheme out, with a remedy; or nothing."""
        return ""

    @classmethod
    def recognised(cls, problem: "TracedProblem") -> "TracedProblem":
        """The problem with what this scheme finds in its model filled in, such as a `law` of a known form."""
        return problem

    @classmethod
    def is_unbiased(cls, problem: "TracedProblem") -> bool:
        """Whether the payoffs have no bias on any grid, so that level 0 is the only one."""
        return False

    @classmethod
    def exact_level(cls, problem: "TracedProblem") -> int | None:
        """The level whose fine path has no bias, and which is therefore the last; None if there is none."""
        return 0 if cls.is_unbiased(problem) else None

    @classmethod
    def iterations(cls, problem: "TracedProblem", level: int) -> float:
        """The expected iterations of the loop over single reactions on a path; 0 if there is no such loop."""
        return 0.0

    @classmethod
    def weak_order(cls, problem: "TracedProblem") -> int | None:
        """The power of h in the payoffs' bias, or None if the bias has no expansion in h."""
        return None if cls.watches_on_grid and problem.has_bridges else 1

    @classmethod
    def variance_order(cls, problem: "TracedProblem") -> float:
        """The power of h in a level's variance, for a Lipschitz function of the final state."""
        return 1

    @classmethod
    def is_advisable(cls, problem: "TracedProblem") -> bool:
        """Whether a free run should consider it: not if it repeats another's steps, or is known to fail."""
        return True

    @classmethod
    def stable_rate(cls, problem: "TracedProblem", sizes: Any, dampings: Any) -> Any:
        """The 1 / h that stability needs for each eigenvalue lambda of the drift's Jacobian.

        `sizes` holds |lambda|, and `dampings` max(-Re lambda, 1 / T). Euler's scheme adds up to about
        h |lambda|² / 2 to a mode's growth rate, and that must be under half its damping.
        """
        return sizes * sizes / dampings

    @classmethod
    def noise_limits_step(cls, problem: "TracedProblem") -> bool:
        """Whether h must be below 1 / b'², where b' is the slope of a component's noise in itself."""
        return True

    @classmethod
    def can_smooth(cls, problem: "TracedProblem") -> bool:
        """Whether a payoff's jump can be smoothed by its conditional expectation over the last step."""
        return False

    @classmethod
    def can_condition(cls, problem: "TracedProblem", component: int) -> bool:
        """Whether this component moves at most quadratically in a Normal; see `RunningStops.step_moves`."""
        return False

    @classmethod
    def default_steps(cls, problem: "TracedProblem", known_rate: float) -> float:
        """`base_steps` where none is given, from the steps in unit time that a named model asks for."""
        return 1 if cls.always_stable else known_rate * problem.T

    @classmethod
    def columns(cls, problem: "TracedProblem") -> int:
        """The random numbers that a step may draw, apart from those of jumps and extremes."""
        raise NotImplementedError

    @classmethod
    def moves_by_interval(cls, problem: "TracedProblem") -> bool:
        """Whether a component moves only once between two dates, so that smoothing spans that interval."""
        return False

    @classmethod
    def for_dependence(cls) -> str:
        """The scheme whose statements are searched, in place of this one's, for jumps and kinks."""
        return cls.name

    @classmethod
    def for_sizing(cls) -> str:
        """A scheme that is cheap to set up, for rough pilot paths at many values of the parameters."""
        return cls.name


_REGISTERED: list[type[Scheme]] = []

AnyScheme = TypeVar("AnyScheme", bound=type[Scheme])


def register(scheme: AnyScheme) -> AnyScheme:
    _REGISTERED.append(scheme)
    return scheme


def recognised(problem: "TracedProblem") -> "TracedProblem":
    """With its model's `law` filled in, if any scheme recognises one."""
    for scheme in _REGISTERED:
        problem = scheme.recognised(problem)
    return problem


def scheme_names() -> tuple[str, ...]:
    return tuple(dict.fromkeys(scheme.name for scheme in _REGISTERED))


def scheme_for(problem: "TracedProblem", name: str) -> type[Scheme] | None:
    """The class of this name that is for the problem's kind of model."""
    return next((scheme for scheme in _REGISTERED if scheme.name == name and scheme.is_for(problem)), None)


def why_not(problem: "TracedProblem", name: str) -> str:
    """What rules out the scheme of this name, or nothing."""
    if scheme := scheme_for(problem, name):
        return scheme.why_not(problem)
    if isinstance(problem.dynamics, Network):
        return (
            f"is not for a ReactionNetwork; use scheme='exact', or {DEFAULT_SCHEME!r}, which is tau-leaping"
        )
    models = " or ".join(scheme.models for scheme in _REGISTERED if scheme.name == name)
    return f"is for {models} alone; use scheme={DEFAULT_SCHEME!r}"
