"""Code on the grid of one level: a program, and the side of a plan that runs it."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import cache
from ..approximations import chi_square
from ..approximations.normal import Approximation, Exact
from ..kernels.plans import Side, Supply
from ..kernels.programs import MOST_CHI_SQUARES, Affine, Demand, Program
from ..problems.traced import TracedProblem
from ..schemes.paths.dates import observation_dates
from ..schemes.paths.graph import CLOSING, LAST_CLOSING, SETUP, PartName
from . import implicit
from .code import schedule
from .code.assembly import Code, Span
from .code.reversal import Reversal, with_backward_sweep
from .derivatives.methods import condensed


def substeps_on(problem: TracedProblem, level: int) -> int:
    """The fine steps in one pass of a program's body, which is one coarse step above level 0."""
    return problem.refine if level else 1


def visits_on(problem: TracedProblem, level: int, code: Code) -> list[schedule.Visit]:
    iterations = (problem.grid(level).counts // substeps_on(problem, level)).tolist()
    return list(schedule.visits(code, iterations, observation_dates(condensed(problem)[0]).parts_of_edge))


def _jumps_per_loop(problem: TracedProblem, level: int) -> float:
    """For the cost model: the jumps that each loop over jumps takes on a path, at the rates at x0.

    A pass has a loop for each kind on each fine step, and one for the coarse path.
    """
    kinds, start = problem.jumps, [0.0, *problem.dynamics.x0]
    total = sum(np.nan_to_num(jump.rate.at(start, problem.symbol_values)[0]) for jump in kinds) * problem.T
    return max(0.0, total / len(kinds) * 2 / (1 + substeps_on(problem, level))) if kinds else 0.0


class _Schedule(NamedTuple):
    """All of a program that the grid decides. It does not depend on the model's numbers."""

    spans: dict[PartName, Span]  # those of the code; kept alive so that their id stays theirs
    stages: NDArray[Any]
    work: dict[str, float]
    demand: Demand
    reversal: Reversal


def _schedule(problem: TracedProblem, level: int, code: Code, repeats: float) -> _Schedule:
    grid, visits = problem.grid(level), visits_on(problem, level, code)
    work = schedule.work(code, visits, repeats)
    early = len(code.spans[SETUP].draws) if SETUP in code.spans else 0
    early_normals = sum(draw.kind == "NORMAL" for draw in code.spans[SETUP].draws) if early else 0
    areas = round(work.get("NORMAL", 0)) - early_normals
    late = round(work.get("UNIFORM", 0)) - (early - early_normals)
    noises, counts = round(work.get("INCREMENT", 0)) // grid.steps, grid.counts
    closings = [code.spans[name] for name in (CLOSING, LAST_CLOSING) if name in code.spans]
    if any(draw.kind == "INCREMENT" for span in closings for draw in span.draws):  # one between two dates
        noises, counts = 1, np.ones_like(counts)
    demand, reversal = (
        Demand(noises, grid.edges, counts, early, late, (), areas),
        with_backward_sweep(code, visits),
    )
    work = work if reversal.visits is visits else schedule.work(code, reversal.visits, repeats)
    stages = schedule.stages(code, reversal.visits, grid, substeps_on(problem, level))
    return _Schedule(code.spans, stages, work, demand, reversal._replace(visits=[]))


def program_on(problem: TracedProblem, level: int, code: Code, affine: Affine | None = None) -> Program:
    # A FIRE instruction takes all the firings of a pass in one iteration of its loop.
    fires = any("FIRE" in span.each_jump for span in code.spans.values())
    repeats = _jumps_per_loop(problem, level) + (0.0 if fires else problem.method.iterations(problem, level))
    # Codes that were replayed from one tape share their spans, and so share a schedule on any one grid.
    key = (
        _schedule,
        id(code.spans),
        problem.T,
        problem.dates,
        problem.base_steps,
        problem.refine,
        level,
        repeats,
    )
    if (found := cache.get(key, None)) is None:
        cache.put(key, found := _schedule(problem, level, code, repeats))
    noises = found.demand.noises if affine is None else 1
    if len(code.degrees_of_freedom) > MOST_CHI_SQUARES:
        raise ValueError(
            "payoff has too many derivatives by the parameters of the variance for "
            f"scheme={problem.scheme!r}; split them among several problems"
        )
    program = Program(
        code.instructions,
        found.stages,
        code.slots + found.reversal.history,
        code.scalars,
        code.outputs,
        code.moves,
        code.doubles,
        code.singles,
        tuple(code.degrees_of_freedom),
        affine,
        found.demand._replace(noises=noises, averaged=problem.averaged),
        found.work,
        code.survivals,
        found.reversal.history,
        found.reversal.checkpoints,
    )
    if code.implicit is None:
        return program
    edges, counts = problem.grid(level)
    steps = np.outer(np.diff(edges) / counts, [1, substeps_on(problem, level)])
    return implicit.with_factors(program, *code.implicit, steps.ravel().tolist())


def side_of(program: Program, approximation: Approximation, single: bool) -> Side:
    """The program with its inverse CDFs, on independent uniforms of 52 bits until a caller says otherwise."""
    exact = isinstance(approximation, Exact)
    tables = tuple(chi_square.table(df, exact) for df in program.chi_squares)
    return Side(program, single, approximation.table, tables, Supply(52))
