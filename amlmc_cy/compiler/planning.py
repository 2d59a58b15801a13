"""From a problem and a candidate to the plan of one term."""

from ..approximations import chi_square
from ..approximations.normal import Exact
from ..kernels.plans import BLOCK, INDEPENDENT, PAIRWISE, SOBOL, Hinge, Layout, Plan, Side, Supply
from ..mlmc.candidates import STANDARD, Candidate
from ..problems.traced import Diffusion, SquareRoot, TracedProblem
from . import bridge, programs

_CHUNK_WORK = 2**17  # steps in a chunk: enough to hide its seeding, few enough to share among threads
_CACHE_BYTES = 32 * 1024  # what a tile's slots may take
_BUSY_INCREMENTS = 4  # the top of a bridge's stack, which is all that most steps touch


def _lead_bits(candidate: Candidate, normals_only: bool) -> int:
    """How many bits of a uniform the cheap paths see. A Poisson count with a small mean needs many."""
    if normals_only and candidate.approximation.sees_16_bits and not candidate.sobol:
        return 16
    from_bits = normals_only and candidate.approximation.table.scaled is not None
    return 23 if candidate.precision.single or from_bits else 52


def supply(
    candidate: Candidate, term: str, layout: Layout | None = None, normals_only: bool = True
) -> Supply:
    """For the candidate's own side of a term. A correction gains too little from Sobol points to use them."""
    if candidate.sobol:
        uniforms = INDEPENDENT if term == "correction" else SOBOL
    else:
        uniforms = PAIRWISE if candidate.uniforms == "pairwise" else INDEPENDENT
    return Supply(_lead_bits(candidate, normals_only), False, uniforms, layout)


def replayed(cheap: Supply) -> Supply:
    """For the exact side of a correction: the same leading bits, and fresh ones behind them."""
    return cheap._replace(trailing=cheap.lead_bits < 52)


def in_registers(candidate: Candidate) -> bool:
    """Whether the register engine has this precision."""
    return not (candidate.precision.emulated or candidate.precision.kahan)


def side(
    spec: TracedProblem, level: int, candidate: Candidate, wanted: str, registers: bool, bits: int = 52
) -> Side:
    """On independent uniforms of so many bits."""
    program = programs.program(spec, level, candidate.precision, registers, wanted)
    table = None
    if isinstance(spec.dynamics, SquareRoot):
        cir = spec.dynamics
        table = chi_square.table(cir.df, isinstance(candidate.approximation, Exact))
        table = table._replace(
            typical_nc=cir.transition(spec.T / spec.base_steps)[1] * (cir.x0[0] + cir.theta) / 2
        )
    return Side(program, candidate.precision.single, candidate.approximation.table, table, Supply(bits))


def _hinge(spec: TracedProblem, first: Side) -> Hinge | None:
    """The payoff, where bits, paths, payoff and moments can all run in registers."""
    affine = first.program.affine
    if affine is None or not first.single or len(spec.payoffs) > 1:
        return None
    if first.normal.lines is None or first.supply.lead_bits != 16:
        return None
    bounded = all(abs(coefficient) < 1e15 for coefficient in affine[:5])  # so one step cannot overflow
    return programs.hinge(spec.payoffs[0]) if bounded else None


def plan(spec: TracedProblem, level: int, candidate: Candidate, term: str) -> Plan:
    """`term` is "cheap", "correction", or what else a program can give of the cheap term's paths."""
    # The register engine draws for 64 paths at a time, which is too few to share pairwise.
    registers = in_registers(candidate) and candidate.uniforms != "pairwise"
    first = side(spec, level, candidate, "difference" if term in ("cheap", "correction") else term, registers)
    layout = bridge.layout(first.program.demand) if candidate.sobol else None
    normals_only = isinstance(spec.dynamics, Diffusion | SquareRoot)
    first, exact = first._replace(supply=supply(candidate, term, layout, normals_only)), None
    if term == "correction":
        exact = side(spec, level, STANDARD, "difference", registers)._replace(supply=replayed(first.supply))
    if exact is not None and exact.program.draws != first.program.draws:
        raise AssertionError("the cheap and the exact paths would take their uniforms in different orders")

    program = first.program
    work = spec.steps(level) if program.affine else program.iterations * max(1, len(program.code) // 4)
    tile = 1024 if first.single else 512
    slots = program.slots + (0 if layout is None else layout.noises * min(layout.depth, _BUSY_INCREMENTS))
    while tile > 256 and tile * slots * (4 if first.single else 8) > _CACHE_BYTES:
        tile //= 2
    narrowest = (
        BLOCK if program.affine and not layout else tile if work < 2**14 else 256
    )  # long paths are few: share them
    chunk = max(1 << (_CHUNK_WORK // work).bit_length() >> 1, narrowest)
    hinge = _hinge(spec, first) if term == "cheap" else None
    return Plan(first, exact, hinge, min(tile, chunk), chunk)


def witnesses(spec: TracedProblem, level: int, candidate: Candidate, term: str) -> list[Plan]:
    """For each side of a term, a plan that takes the same paths and tells where they failed."""
    whole = plan(spec, level, candidate, term)
    plans = []
    for taken, precision in (whole.first, candidate.precision), (whole.exact, STANDARD.precision):
        if taken is not None:
            program = programs.program(spec, level, precision, taken.program.affine is not None, "witness")
            plans.append(whole._replace(first=taken._replace(program=program), exact=None, hinge=None))
    return plans
