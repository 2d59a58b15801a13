"""From a problem, a level and a precision to a program."""

import gc
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..cache import cached
from ..kernels.programs import Program
from ..precisions import FIXED16, FLOAT32, AnyPrecision, Precision
from ..problems.traced import TracedProblem
from ..schemes.paths.graph import Form
from ..schemes.simulation import columns
from . import emulation, fast, levels, networks, outputs, registers, sizing
from .code import schedule
from .code.assembly import Code


class Request(NamedTuple):
    """What is asked of a program."""

    level: int
    precision: AnyPrecision
    wanted: str  # as in `outputs.code_of`
    registers: bool  # whether the register engine may take the steps, or FIRE the reactions
    principal: bool = False  # whether correlated noises come by principal component


@cached
def _without_grid(problem: TracedProblem) -> TracedProblem:
    """Code does not depend on these fields, so problems that differ only in them share it."""
    return replace(problem, base_steps=1, refine=4, firings=0.0)


@cached
def _shared_code(problem: TracedProblem, form: Form, wanted: str, level: int) -> Code:
    """The collector is paused: it would take a fifth of the time, on objects that are soon freed."""
    methods = sizing.methods_of(problem) if problem.differentiated else outputs.Methods()
    collecting = gc.isenabled()
    gc.disable()
    try:
        return outputs.code_of(problem, form, wanted, methods, level)
    finally:
        if collecting:
            gc.enable()


def _code(problem: TracedProblem, request: Request, in_registers: bool) -> Code:
    """float32 and float64 share one code. So do levels above 0, unless a finite difference's step shrinks."""
    level, precision = request.level, request.precision
    principal = request.principal or request.wanted != "both"  # so that one code serves both kinds of points
    form = Form(
        levels.substeps_on(problem, level),
        precision.kahan,
        precision.emulated,
        principal and getattr(problem.dynamics, "correlation", None) is not None,
        in_registers,
        request.wanted == "last state",
        exact_fine=0 < level == problem.exact_level,
        firing=networks.method_of(problem) if request.registers else "vector",
    )
    if not problem.differentiated:
        return _shared_code(_without_grid(problem), form, request.wanted, 0)
    shrinking = sizing.methods_of(problem).by_differences and not problem.difference_steps
    return _shared_code(problem, form, request.wanted, level if shrinking else 0)


@cached
def program(problem: TracedProblem, request: Request) -> Program:
    if request.precision.fast:
        return fast.approximate(program(problem, request._replace(precision=FLOAT32)))
    affine = registers.affine_paths(problem, request.level) if request.registers else None
    found = levels.program_on(problem, request.level, _code(problem, request, affine is not None), affine)
    if "FIRE" in found.work:
        found = networks.with_firings(found, problem)
    if request.precision == FIXED16:
        return found._replace(fixed16=registers.in_16_bits(problem, request.level))
    if isinstance(request.precision, Precision):
        return found
    return emulation.emulated(found, request.precision, forgiving=request.wanted != "both")


def draw_order(problem: TracedProblem, request: Request) -> NDArray[np.intp]:
    """The place of each of a path's draws, as they are made, in its row of (step, column)."""
    level = request.level
    if program(problem, request).affine is not None:
        return np.arange(problem.steps(level))
    code, substeps = _code(problem, request, False), levels.substeps_on(problem, level)
    visits = levels.visits_on(problem, level, code)
    return schedule.draw_order(code, visits, problem.grid(level), substeps, columns(problem))
