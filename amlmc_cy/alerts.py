"""Warnings that point at the user's own line."""

import math
import os
import sys
import warnings
from dataclasses import dataclass
from types import FrameType

_PACKAGE = os.path.dirname(__file__) + os.sep


class ConvergenceWarning(UserWarning):
    """A run stopped short of eps, or its figures are doubtful. The message says what to change."""


def warn(message: str, category: type[Warning] = ConvergenceWarning) -> None:
    frame: FrameType | None = sys._getframe()
    depth = 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, depth = frame.f_back, depth + 1
    warnings.warn(message, category, stacklevel=depth)


@dataclass(frozen=True)
class Doubt:
    """A warning that goes with every result of the run."""

    message: str
    decisive: bool  # whether it rules out converged=True
    below: float = math.inf  # it holds only for an eps below this
