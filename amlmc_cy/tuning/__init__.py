"""The stage between a problem and its plans: it reads the problem, and fills in what was left unsaid."""

from ..alerts import Doubt
from .diagnosis.failures import after_failure, explained_failure
from .diagnosis.steps import step_trouble
from .difference_steps import with_likely_bumps, with_measured_bumps
from .record import Tuning
from .stability.search import finer
from .stage import tune

__all__ = [
    "Doubt",
    "Tuning",
    "after_failure",
    "explained_failure",
    "finer",
    "step_trouble",
    "tune",
    "with_likely_bumps",
    "with_measured_bumps",
]
