"""One instruction of the tile engine on given numbers, and the functions that it should compute."""

import numpy as np
from scipy.special import ndtr

import amlmc_cy as am
from amlmc_cy.approximations import functions
from amlmc_cy.kernels import dispatch
from amlmc_cy.kernels.dispatch import portable
from amlmc_cy.kernels.plans import BLOCK, Plan, Side, Supply
from amlmc_cy.kernels.programs import INSTRUCTION, STAGE, Program
from amlmc_cy.precisions import BY_NAME


def plan_of(op, precision, repeats=1, tile=BLOCK):
    """It draws slots 0 and 1, and then computes slot 2 from them, and slot 3 if there is a second result."""
    code, stages = np.zeros(3, INSTRUCTION), np.zeros(1, STAGE)
    code["op"], code["out"] = [portable.Op[name] for name in ("UNIFORM", "UNIFORM", op)], [0, 1, 2]
    code["b"], code["d"] = 1, 3
    stages["body"], stages["end"], stages["last"] = 2, 3, repeats
    outputs, chosen = np.array([2, 3][: 1 + (op == "SIN_COS")], np.int32), BY_NAME[precision]
    unused = dict.fromkeys(field for field in Program._fields if field not in Program._field_defaults)
    program = Program(**unused)._replace(
        code=code, stages=stages, slots=4, scalars=np.ones(8), outputs=outputs, work={},
        polynomials=functions.polynomials() if chosen.fast else None,
    )  # fmt: skip
    return Plan(Side(program, chosen.single, am.Exact().table, (), Supply(23)), None, None, tile, tile)


def computed(op, precision, a, b=1.0):
    """A row for each result."""
    operands = np.array(np.broadcast_arrays(a, b), BY_NAME[precision].storage)
    count = operands.shape[1]
    blocks = np.pad(operands, ((0, 0), (0, -count % BLOCK)), "edge").reshape(2, -1, BLOCK).swapaxes(0, 1)
    plan = plan_of(op, precision)
    out = np.empty((len(blocks), len(plan.first.program.outputs), BLOCK))
    dispatch.core().trace_paths(plan, np.ascontiguousarray(blocks), out)
    return out.swapaxes(0, 1).reshape(out.shape[1], -1)[:, :count]


def _even(low, high, count=20_000):
    return np.linspace(low, high, count)


def _geometric(low, high):
    return np.exp(_even(np.log(low), np.log(high)))


def _signed(sizes):
    return np.concatenate([-sizes, sizes])


_ANGLES = np.append(_even(-10, 10), _even(-100, 100))
_POSITIVE = np.append(_geometric(1e-37, 1e37), _even(0.5, 2))

# For each instruction: the true function, the operands to try, and the error that "float32-fast" may have.
# That error is relative, except for the sine and the cosine.
FUNCTIONS = {
    "EXP": (np.exp, [np.append(_even(-87, 88), _even(-1, 1))], 2e-5),
    "EXPM1": (np.expm1, [np.append(_signed(_geometric(1e-30, 1)), _even(-30, 88))], 4e-5),
    "LOG": (np.log, [_POSITIVE], 1e-4),
    "LOG1P": (np.log1p, [np.append(_geometric(1e-30, 1e30), -_geometric(1e-30, 0.999))], 1e-4),
    "POWER": (np.power, [_geometric(1e-4, 1e4), np.resize(_even(-3, 3, 61), 20_000)], 1e-4),
    "SIN": (np.sin, [_ANGLES], 1e-5),
    "COS": (np.cos, [_ANGLES], 4e-5),
    "SIN_COS": (lambda x: [np.sin(x), np.cos(x)], [_ANGLES], 4e-5),
    "ARCTAN": (np.arctan, [np.append(_signed(_geometric(1e-30, 1e30)), _even(-3, 3))], 5e-5),
    "NDTR": (ndtr, [_even(-12, 6)], 1e-4),
    "SQRT": (np.sqrt, [_POSITIVE], 3e-5),
}


def largest_error(op, precision):
    function, operands, _ = FUNCTIONS[op]
    operands = [x.astype(np.float32).astype(float) for x in operands]
    true = np.atleast_2d(function(*operands))
    scale = 1.0 if op in ("SIN", "COS", "SIN_COS") else np.abs(true) + 1e-37
    return float((np.abs(computed(op, precision, *operands) - true) / scale).max())
