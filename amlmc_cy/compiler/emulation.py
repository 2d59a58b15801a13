"""A program in an emulated format. All formats share its code, and only its `Emulation` differs."""

import numpy as np

from .. import deadlines, seeds
from ..approximations.normal import Dyadic
from ..floats import Floats
from ..kernels.dispatch import portable
from ..kernels.plans import Plan
from ..kernels.programs import PILOT_PATHS, Emulation, Program
from ..precisions import Fixed, Float
from . import levels

# A variable's range is at least so many times the largest value on the pilot paths. Those reach about 3
# standard deviations, so about one Normal in a million saturates, or fewer.
_HEADROOM = 2
# Rounding can stall the clock of a network's exact path. So a path is given up, as if it had overflowed, once
# it has taken so many times the expected reactions.
_MOST_REACTIONS = 64


def _ranges(program: Program, emulation: Emulation) -> Floats:
    """For each instruction, a power of two that bounds its results.

    The pilot paths round nothing. They take fixed random numbers and the portable kernels, so the scales
    depend on the program alone: both terms of a level get the same ones, on any machine.
    """
    largest = np.zeros(len(program.code))
    pilot = program._replace(emulation=emulation._replace(ranges=largest), fitting=True)
    plan = Plan(levels.side_of(pilot, Dyadic(degree=3), False), None, None, PILOT_PATHS, PILOT_PATHS)
    payoffs = np.empty((len(program.outputs), PILOT_PATHS))
    portable.sample_values(plan, seeds.stream_key(0, "tuning"), 0, deadlines.check, payoffs)
    largest[largest == 0] = largest.max()  # nothing is known of a value that no pilot path reached
    _, exponents = np.frexp(largest * np.where(program.code["scalar"], 1, _HEADROOM))
    return np.ldexp(1.0, exponents.clip(-Fixed.MOST_FRACTION, Fixed.MOST_FRACTION))


def emulated(program: Program, precision: Float | Fixed, forgiving: bool) -> Program:
    """If `forgiving`, an output that is not finite counts as 0."""
    iterations = int(_MOST_REACTIONS * (program.work.get("LOOP", 0) + _MOST_REACTIONS))
    emulation = Emulation(precision.format, None, len(program.outputs) * forgiving, iterations)
    if isinstance(precision, Fixed) and precision.fraction is None:
        emulation = emulation._replace(ranges=_ranges(program, emulation))
    return program._replace(emulation=emulation)
