"""From a problem and a candidate to the plan of one term."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ..candidates import LINEAR, STANDARD, Candidate
from ..kernels.plans import BLOCK, INDEPENDENT, NARROW, PAIRWISE, SOBOL, Hinge, Layout, Plan, Side, Supply
from ..kernels.programs import Program
from ..precisions import FIXED16, FLOAT64
from ..problems.models.dynamics import Diffusion
from ..problems.traced import TracedProblem
from . import bridge, levels, programs, registers
from .programs import Request

_CHUNK_WORK = 2**17  # steps in a chunk: enough to hide its seeding, few enough to share among threads
_CHI_SQUARE_STEPS = 32  # ordinary steps that take as long as one exact chi-square
# What a tile's slots may take: the L2 cache, since arithmetic runs on strips that stay in L1.
_CACHE_BYTES = 2**18
_MOST_BYTES = 2**22  # of slots, beyond which tiles are as narrow as they can be
_WIDEST_TILES = {True: 1024, False: 512}  # in float32 and float64: a slot then takes 4 kB
_NARROW_TILE = 256  # below this, dispatching an instruction costs more than missing that cache
_LONG_PATH = 2**14  # steps; such paths are few, so they are shared among threads in narrow chunks
_INSTRUCTIONS_IN_A_STEP = 4  # tile engine instructions that count as one step in `_CHUNK_WORK`
_LARGEST_COEFFICIENT = 1e15  # up to this, one step of the register engine cannot overflow float32


class NotApplicable(ValueError):
    """A stated precision cannot run this problem."""


def _lead_bits(candidate: Candidate, normals_only: bool) -> int:
    """How many bits of a uniform the cheap paths see. A Poisson count with a small mean needs many."""
    if normals_only and candidate.approximation.sees_16_bits and not candidate.sobol:
        return 16
    from_bits = normals_only and candidate.approximation.table.scaled is not None
    return 23 if candidate.precision.single or from_bits else 52


def supply(
    candidate: Candidate, term: str, layout: Layout | None = None, normals_only: bool = True
) -> Supply:
    """The random numbers of a term's cheap side. A correction takes no Sobol points: they gain little."""
    if candidate.sobol:
        uniforms = INDEPENDENT if term in ("correction", "rounding") else SOBOL
    else:
        uniforms = PAIRWISE if candidate.uniforms == "pairwise" else INDEPENDENT
    return Supply(
        _lead_bits(candidate, normals_only), False, uniforms, layout, candidate.precision == FIXED16
    )


def replayed(cheap: Supply) -> Supply:
    """For the exact side of a correction: the same leading bits, and fresh ones behind them."""
    return cheap._replace(trailing=cheap.lead_bits < 52)


def in_registers(candidate: Candidate) -> bool:
    """Whether the register engine can work in the candidate's precision."""
    return not (candidate.precision.emulated or candidate.precision.kahan)


def _side(problem: TracedProblem, request: Request, candidate: Candidate) -> Side:
    program = programs.program(problem, request._replace(precision=candidate.precision))
    return levels.side_of(program, candidate.approximation, candidate.precision.single)


def _hinge(problem: TracedProblem, first: Side) -> Hinge | None:
    """The payoff, where bits, paths, payoff and moments can all run in registers."""
    affine = first.program.affine
    if affine is None or not first.single:
        return None
    if first.normal.lines is None or first.supply.lead_bits != 16:
        return None
    bounded = all(abs(coefficient) < _LARGEST_COEFFICIENT for coefficient in affine[:5])
    return registers.hinge_of(problem) if bounded else None


def _is_mostly_loops(program: Program) -> bool:
    return program.work.get("MAP", 0) > program.work["instruction"]


def _can_be_narrow(problem: TracedProblem, first: Side) -> bool:
    """Whatever moves, watches or shares out the lanes of a tile needs a whole block of them.

    So do adjoints, and tangents take the same draws as those.
    """
    program = first.program
    by_lanes = problem.differentiated or not program.work.keys().isdisjoint(("REPEAT", "LOOP", "ROUND"))
    return _is_mostly_loops(program) and not by_lanes and first.supply.uniforms != PAIRWISE


def _sizes(problem: TracedProblem, level: int, first: Side) -> tuple[int, int]:
    """The paths in a tile, and in a chunk."""
    program, layout = first.program, first.supply.layout
    instructions = int(program.work["instruction"] + program.work.get("MAP", 0))
    work = problem.steps(level) if program.affine else max(1, instructions // _INSTRUCTIONS_IN_A_STEP)
    tile = _WIDEST_TILES[first.single]
    # A history is only streamed, which the last cache can do. A sweep has more to dispatch for each path.
    path_bytes = (program.slots - program.history * 3 // 4) * (4 if first.single else 8)
    narrow = _NARROW_TILE << bool(program.history)
    while tile > BLOCK and tile * path_bytes > (_CACHE_BYTES if tile > narrow else _MOST_BYTES):
        tile //= 2
    if "FIRE" in program.work:  # its paths are dear, and gain nothing from a wide tile
        return BLOCK, BLOCK
    if _is_mostly_loops(program):  # those make their own wide tiles
        tile = NARROW if BLOCK * path_bytes > _MOST_BYTES and _can_be_narrow(problem, first) else BLOCK
    # A loop over firings drops its paths as they end, so in float32 it needs as many bytes in a slot.
    narrowest = (
        tile if work < _LONG_PATH else min(tile, _NARROW_TILE << (first.single and "WAIT" in program.work))
    )
    if program.affine and not layout:
        narrowest = BLOCK
    units = _CHUNK_WORK * (4 if program.fixed16 else 1)  # a quicker step, and more to set up
    chunk = max(1 << (units // work).bit_length() >> 1, narrowest)  # the power of two below
    return min(tile, chunk), chunk


def _request(problem: TracedProblem, level: int, candidate: Candidate, wanted: str) -> Request:
    if reason := obstacle(problem, level, candidate):
        raise NotApplicable(reason)
    # The register engine draws for 64 paths at a time, which is too few to share pairwise.
    may_use_registers = in_registers(candidate) and candidate.uniforms != "pairwise"
    return Request(level, candidate.precision, wanted, may_use_registers, candidate.sobol)


def obstacle(problem: TracedProblem | None, level: int, candidate: Candidate) -> str:
    """Why the candidate cannot run on this level; empty if it can. None stands for a `Custom` problem."""
    if candidate.precision != FIXED16:
        return ""
    if candidate.approximation != LINEAR or candidate.uniforms != "independent":
        why = "it has Normals of its own, in the place of Dyadic() on independent uniforms"
    elif problem is None or registers.affine_paths(problem, level) is None:
        why = (
            "it runs only a scalar SDE with affine coefficients, such as GBM or OrnsteinUhlenbeck, on equal "
            "Euler or Milstein steps, with a payoff of the final state and no importance sampling"
        )
    elif registers.in_16_bits(problem, level) is None:
        why = f"on level {level} no scale holds the paths, which have no noise or too wide a range"
    else:
        return ""
    return f"precision='fixed16' does not apply: {why}; use 'float32', or Fixed(16) to emulate 16 bits"


def offered(problem: TracedProblem | None, level: int, given: Sequence[Candidate]) -> tuple[Candidate, ...]:
    """The candidates that are stated for this level, and apply to it."""
    obstacles = {c: obstacle(problem, level, c) for c in given if c.is_stated_for(level)}
    if all(obstacles.values()):
        raise NotApplicable(next(iter(obstacles.values())))
    return tuple(candidate for candidate, reason in obstacles.items() if not reason)


def plan(problem: TracedProblem, level: int, candidate: Candidate, term: str) -> Plan:
    """`term` is "cheap" or "correction"; or a `wanted` of `outputs.code_of`, on the cheap term's paths.

    The term "rounding" is like a correction whose exact side keeps the cheap side's uniforms and inverse CDF.
    """
    request = _request(
        problem, level, candidate, "difference" if term in ("cheap", "correction", "rounding") else term
    )
    first, exact, dynamics = _side(problem, request, candidate), None, problem.dynamics
    layout = bridge.layout(first.program.demand) if candidate.sobol else None
    normals_only = isinstance(dynamics, Diffusion) and not dynamics.jumps
    first = first._replace(supply=supply(candidate, term, layout, normals_only))
    if term == "correction":
        exact = _side(problem, request, STANDARD)._replace(supply=replayed(first.supply))
    elif term == "rounding":
        exact = _side(problem, request, candidate._replace(precision=FLOAT64))._replace(supply=first.supply)
    hinge = _hinge(problem, first) if term == "cheap" else None
    if candidate.precision == FIXED16 and registers.hinge_of(problem):
        # The cheap term takes this payoff exactly, in integers. In float64 the correction's agrees with that.
        first = first._replace(single=False)
    tile, chunk = _sizes(problem, level, first)
    # An exact chi-square is dear, so threads need shorter chunks.
    if any(table.cells is None for table in (exact or first).chi_squares):
        chunk = max(chunk // _CHI_SQUARE_STEPS, BLOCK)
        tile = min(tile, chunk)
    return Plan(first, exact, hinge, tile, chunk, _can_be_narrow(problem, first))


def on_given_uniforms(
    problem: TracedProblem, level: int, candidate: Candidate
) -> tuple[Plan, NDArray[np.intp]]:
    """A plan for the fine and coarse payoffs on the caller's uniforms, and the column of each draw."""
    request = _request(problem, level, candidate, "both")
    return Plan(_side(problem, request, candidate), None, None, BLOCK, BLOCK), programs.draw_order(
        problem, request
    )


def replays(problem: TracedProblem, level: int, candidate: Candidate, term: str) -> list[Plan]:
    """For each side of a term, a plan that takes the same paths and tells where they failed."""
    whole, request = plan(problem, level, candidate, term), _request(problem, level, candidate, "last state")
    plans = []
    for taken, precision in (whole.first, candidate.precision), (whole.exact, STANDARD.precision):
        if taken is not None and not precision.saturates:  # such paths never fail
            program = programs.program(problem, request._replace(precision=precision))
            plans.append(whole._replace(first=taken._replace(program=program), exact=None, hinge=None))
    return plans
