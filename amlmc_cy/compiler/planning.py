"""From a problem and a candidate to the plan of one term."""

from ..approximations import chi_square
from ..approximations.normal import Exact
from ..kernels.plans import BLOCK, Hinge, Plan, Side
from ..mlmc.candidates import STANDARD, Candidate
from ..problems.traced import Diffusion, SquareRoot, TracedProblem
from . import programs

_CHUNK_WORK = 2**17  # steps in a chunk: enough to hide its seeding, few enough to share among threads
_CACHE_BYTES = 32 * 1024  # what a tile's slots may take


def lead_bits(candidate: Candidate, normals_only: bool = True) -> int:
    """How many bits of a uniform the cheap paths see. A Poisson count with a small mean needs many."""
    if normals_only and candidate.approximation.sees_16_bits:
        return 16
    return 23 if candidate.precision.single else 52


def in_registers(candidate: Candidate) -> bool:
    """Whether the register engine has this precision."""
    return not (candidate.precision.emulated or candidate.precision.kahan)


def side(
    spec: TracedProblem, level: int, candidate: Candidate, wanted: str, registers: bool, bits: int
) -> Side:
    program = programs.program(spec, level, candidate.precision, registers, wanted)
    table = None
    if isinstance(spec.dynamics, SquareRoot):
        cir = spec.dynamics
        table = chi_square.table(cir.df, isinstance(candidate.approximation, Exact))
        table = table._replace(
            typical_nc=cir.transition(spec.T / spec.base_steps)[1] * (cir.x0[0] + cir.theta) / 2
        )
    trailing = not candidate.nested and bits < 52
    return Side(program, candidate.precision.single, candidate.approximation.table, table, bits, trailing)


def _hinge(spec: TracedProblem, first: Side) -> Hinge | None:
    """The payoff, where bits, paths, payoff and moments can all run in registers."""
    affine = first.program.affine
    if affine is None or not first.single or first.normal.lines is None or len(spec.payoffs) > 1:
        return None
    bounded = all(abs(coefficient) < 1e15 for coefficient in affine[:5])  # so one step cannot overflow
    return programs.hinge(spec.payoffs[0]) if bounded else None


def plan(spec: TracedProblem, level: int, candidate: Candidate, term: str) -> Plan:
    """`term` is "cheap", "correction", or "fine": the cheap term's fine payoff alone."""
    pairwise = candidate.uniforms == "pairwise"
    # The register engine draws for 64 paths at a time, which is too few to share pairwise.
    registers = in_registers(candidate) and not pairwise
    bits = lead_bits(candidate, isinstance(spec.dynamics, Diffusion | SquareRoot))
    first = side(spec, level, candidate, "fine" if term == "fine" else "difference", registers, bits)
    exact = side(spec, level, STANDARD, "difference", registers, bits) if term == "correction" else None
    if exact is not None and exact.program.draws != first.program.draws:
        raise AssertionError("the cheap and the exact paths would take their uniforms in different orders")

    program = first.program
    work = spec.steps(level) if program.affine else program.iterations * max(1, len(program.code) // 4)
    tile = 1024 if first.single else 512
    while tile > 256 and tile * program.slots * (4 if first.single else 8) > _CACHE_BYTES:
        tile //= 2
    narrowest = BLOCK if program.affine else tile if work < 2**14 else 256  # long paths are few: share them
    chunk = max(1 << (_CHUNK_WORK // work).bit_length() >> 1, narrowest)
    hinge = _hinge(spec, first) if term == "cheap" else None
    return Plan(first, exact, hinge, min(tile, chunk), chunk, pairwise)
