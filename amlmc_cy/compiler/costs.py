"""The cost model: what one sample takes, in nanoseconds on a reference machine.

A plan is counted as so much of each kind of work, and each kind has a price for each instruction set,
fitted by bench/calibrate.py. The choice of samples reads no clock, so with the same prices a seed always
leads to the same samples.
"""

import math
from collections import defaultdict

from ..graph.operations import OPERATIONS
from ..kernels.dispatch import portable
from ..kernels.plans import PAIRWISE, SOBOL, NormalTable, Plan, Side, Supply
from .networks import FIRING_KINDS
from .prices import Prices

_SHAPES = {int(shape): shape.name.lower() for shape in portable.Shape}
# The kind of work of each instruction that computes no single operation of a graph; the table of operations
# gives the others'. The names in lower case are not instructions: fast.py and parts.py count them.
_OTHER_KINDS = {
    "simple": "FILL MAP SOLVE RATE POSITIVE FIRE LOOP REPEAT LINEAR CLAMP",
    "compound": "SCALED_SUM PRODUCT_ADD SUM_OF_FOUR ADD_PRODUCT STEP GROWTH MIX STAIRS PUSH POP SAVE RESTORE",
    "root step": "ROOT_STEP", "keyed": "KEYED", "sine and cosine": "SIN_COS",
    "look-up": "SCATTER search", "piece index": "index", "piece": "piece", "move": "move",
}  # fmt: skip
_KINDS = {op: kind for kind, ops in _OTHER_KINDS.items() for op in ops.split()} | {
    row.instruction: row.price for row in OPERATIONS.values() if row.instruction and row.price
}

_APPROXIMATED = {"sqrt", "exp", "log", "power", "sine", "sine and cosine", "ndtr"}  # in float32-fast

# How much of each kind of work one sample takes.
Work = defaultdict[str, float]


def _add(work: Work, kind: str, single: bool, amount: float) -> None:
    work[f"{kind}, {32 if single else 64}"] += amount


def _count_words(work: Work, supply: Supply, count: float) -> None:
    """Random words of 64 bits, each of which holds four fields of 16."""
    if supply.uniforms != SOBOL:
        words = math.ceil(supply.lead_bits / 16) / 4 + supply.trailing
        work["pairwise words" if supply.uniforms == PAIRWISE else "random words"] += count * words


def _count_uniforms(work: Work, supply: Supply, single: bool, count: float) -> None:
    _add(work, "uniform", single, count)
    _count_words(work, supply, count)
    if supply.trailing:
        work["trailing bits"] += count
        work["rank"] += count * supply.ranked


def _count_inverse(work: Work, table: NormalTable, single: bool, count: float) -> None:
    """The inverse CDF. A polynomial's cost grows with its terms; an odd one is priced at four terms."""
    shape = _SHAPES[table.shape]
    terms = {"octaves": table.size, "odd_polynomial": (table.size + 4) / 8}.get(shape, 1)
    _add(work, shape, single, count * terms)


def count_normals(work: Work, table: NormalTable, supply: Supply, single: bool, count: float) -> None:
    """`Dyadic` comes straight from the bits, and any other inverse CDF by way of uniforms."""
    if table.lines is not None and supply.lead_bits == 16:
        _add(work, "dyadic", single, count)
        _count_words(work, supply, count)
    elif table.scaled is not None and supply.lead_bits == 23:
        _add(work, "cubic" if table.size > 2 else "linear", single, count)
        _count_words(work, supply, count)
    else:
        _count_uniforms(work, supply, single, count)
        _count_inverse(work, table, single, count)


def _count_path_draws(work: Work, op: str, side: Side, count: float) -> None:
    """A draw of the direct method: 32 random bits, or 64 in float64, and then its arithmetic."""
    work["random words"] += count * (0.5 if side.single else 1)
    _add(work, "uniform", side.single, count)
    _add(work, "compound", side.single, count)
    if op == "WAIT":
        exact = not side.single or _SHAPES[side.normal.shape] == "exact"
        _add(work, "log" if exact else "compound", side.single, count)
        _add(work, "divide", side.single, count)


def _count_side(work: Work, plan: Plan, side: Side) -> None:
    program, single, affine, layout = side.program, side.single, side.program.affine, side.supply.layout
    draws = (side.supply, single)
    if layout is not None:
        _add(work, "bridge", single, layout.noises * (layout.steps - 1))
    if affine is not None:
        steps = affine.iterations * affine.substeps
        if fixed := program.fixed16:
            work[f"fixed16 {portable.FixedForm(fixed.form).name.lower().replace('_', ' ')}"] += steps
            work["fixed16 path"] += not (fixed.integer_moments and plan.hinge)
        elif single and side.normal.lines is not None and side.supply.lead_bits == 16:
            work["register step"] += steps
            work["register path"] += 1
        else:
            count_normals(work, side.normal, *draws, steps)
            _add(work, "buffered step", single, steps)
        if not (affine.proportional or fixed):
            _add(work, "general step", single, steps)
        if plan.hinge is not None:  # the payoff and the moments are part of the register engine's path
            return
    _add(work, "moments", single, len(program.outputs))
    for op, count in program.work.items():
        if op in ("instruction", "scalar"):
            work[op] += count / plan.tile
        elif op in FIRING_KINDS:
            _add(work, op, single, count)
        elif op == "QUANTILE":
            _count_inverse(work, side.normal, single, count)
        elif op in ("NORMAL", "INCREMENT"):
            count_normals(work, side.normal, *draws, count)
        elif op == "UNIFORM":
            _count_uniforms(work, *draws, count)
        elif op in ("WAIT", "CHOICE"):
            _count_path_draws(work, op, side, count)
        elif op == "ROUND" and program.emulation:
            format = program.emulation.format
            _add(work, "round" if format.plain else "round with residual", single, count)
            work["random words"] += (
                count * (format.rounding == portable.Rounding.STOCHASTIC) / (1 + format.plain)
            )
        elif op == "POISSON":
            exact = not single and _SHAPES[side.normal.shape] == "exact"
            _add(work, "exact poisson" if exact else "poisson", single, count)
        elif op == "CHI_SQUARE":
            if side.chi_squares[0].cells is None:
                work["exact chi-square"] += count
            else:
                _add(work, "chi-square", single, count)
        elif op != "TABULATE":
            fast = program.polynomials is not None and _KINDS[op] in _APPROXIMATED
            _add(work, "fast " * fast + _KINDS[op], single, count)


def work_of(plan: Plan) -> Work:
    work: Work = defaultdict(float)
    _count_side(work, plan, plan.first)
    if plan.exact is not None:
        _count_side(work, plan, plan.exact)
        _add(work, "moments", False, len(plan.exact.program.outputs))
    return work


def price(work: Work, prices: Prices) -> float:
    return float(sum(amount * prices[kind] for kind, amount in work.items()))
