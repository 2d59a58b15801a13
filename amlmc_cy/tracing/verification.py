"""Checking a trace against the user's own function, on plain numbers.

This catches whatever a record of operations cannot hold: random draws, state kept between calls, a test of
an argument's type, a write that was lost. Only a difference that rounding cannot explain is refused.
"""

import itertools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..floats import SMALL, Floats
from ..graph.folding import evaluated
from ..graph.operations import OPERATIONS
from ..graph.operations.layouts import Entries, spread
from ..graph.probing import PROBES
from ..graph.straight_line import Function
from . import nominal

# How far each trial point lies from the typical one, in typical sizes. Most are near, where paths go; a few
# are far, to reach the other side of a threshold.
_SPREADS = (0.0, 1.0, 0.3, 3.0, 1.0, 0.1, 3.0, 1.0, 30.0, 0.3, 1000.0, 1.0)
_POINTS_IF_DRAWING = 4000  # enough to see a draw that matters once in a thousand calls
_STEPS_IN_ALL = 200_000  # a long function is tried at fewer points, to keep the check within about 0.1 s
_FEWEST_POINTS = 4  # the typical point, and three that lie on both sides of it

# An ill-conditioned function magnifies such rounding. Its size is then estimated by perturbing every step
# at random, as in Monte Carlo arithmetic (Parker, 1997).
_PERTURBATION = 2e-7  # relative; about two roundings in float32
_ROUNDING_MARGIN = 8  # a difference is refused if it is so many times the largest that those runs show


class Input(NamedTuple):
    """Each field is an array, or broadcasts to one, if the input is."""

    typical: Any
    whole: Any
    signed: Any


def starts(inputs: dict[int, Input]) -> list[int]:
    """Where the numbers of each input begin in a point."""
    return list(itertools.accumulate((getattr(x.typical, "size", 1) for x in inputs.values()), initial=0))[
        :-1
    ]


def _outputs(
    function: Function,
    shape: tuple[int, ...],
    inputs: dict[int, Input],
    points: Floats,
    operate: Any = evaluated,
) -> Floats:
    """A row for each number of the result, and a column for each of the points, which are rows."""
    given = {
        i: Entries(points[:, start : start + x.size].reshape(-1, *x.shape), x.ndim)
        if type(x := inputs[i].typical) is np.ndarray
        else points[:, start]
        for i, start in zip(inputs, starts(inputs))
    }
    outputs = function.evaluate(given, operate=operate)
    if len(outputs) != math.prod(shape):
        return np.broadcast_to(spread(outputs[0], shape)[0], (len(points), *shape)).reshape(len(points), -1).T
    found = np.empty((len(outputs), len(points)))
    for row, output in zip(found, outputs):
        row[:] = output
    return found


def points(inputs: list[Input], function: Function, draws: bool) -> Floats:
    """A row for each point. The first is the typical one. In odd rows, all inputs move the same way."""
    affordable = _STEPS_IN_ALL // (len(function.steps) + 1)
    count = max(_FEWEST_POINTS, min(_POINTS_IF_DRAWING if draws else len(_SPREADS), affordable))
    if any(type(x.typical) is np.ndarray for x in inputs):
        count, flat = _FEWEST_POINTS, [np.reshape(np.broadcast_arrays(*x), (3, -1)) for x in inputs]
        typical, whole, signed = np.concatenate(flat, axis=1)
    else:
        typical, whole, signed = np.array(inputs, float).reshape(-1, 3).T
    # A Weyl sequence: scattered, the same in every run, and made without any random generator.
    row, column = np.ogrid[:count, 1 : len(typical) + 1]
    moves = 2 * ((row + 1) * (column**2 * 2**0.5 + 5**0.5) % 1) - 1
    moves = np.where(row % 2, (0.7 + 0.3 * moves) * (-1) ** (row // 2), moves)
    values = typical + np.resize(_SPREADS, count)[:, None] * np.where(typical, abs(typical), 1) * moves
    values = np.where(signed, values, abs(values))
    return np.where(whole, np.rint(values), values)


def _perturbed(function: Function, shape: tuple[int, ...], inputs: dict[int, Input], point: Floats) -> Floats:
    """Each output many times over, as if every step had been rounded a little differently."""
    rng, runs = np.random.default_rng(0), _FEWEST_POINTS if function.has_arrays else PROBES

    def rounded(data: Any, ndim: int) -> Entries:
        own = data.shape[data.ndim - ndim :]
        return Entries(data * (1 + _PERTURBATION * rng.uniform(-1, 1, (runs, *own))), ndim)

    def operate(op: str, *args: Any) -> Any:
        if OPERATIONS[op].linear and not OPERATIONS[op].exact:  # its terms may cancel
            args = (*args[:-1], rounded(spread(args[-1], args[0].source)[0], len(args[0].source)))
        value = evaluated(op, *args)
        if type(value) is Entries:
            return value if OPERATIONS[op].exact else rounded(value.data, value.ndim)
        if op == "equal" and args[0] is not args[1]:
            near = np.isclose(args[0], args[1], rtol=10 * _PERTURBATION, atol=0) & (args[0] != args[1])
            return np.where(near, rng.integers(2, size=runs), value)
        return value if OPERATIONS[op].exact else value * (1 + _PERTURBATION * rng.uniform(-1, 1, runs))

    return _outputs(function, shape, inputs, np.tile(point, (runs, 1)), operate)


class _Outcome(NamedTuple):
    values: Floats
    tolerance: float
    exceptional: bool  # whether an overflow or a NaN arose on the way, which the trace may have folded away


def _outcome(call: Callable[[Floats], Any], point: Floats) -> _Outcome | None:
    """None if the function does not run on these plain numbers. It may round to float32 on its way."""
    faults: list[str] = []
    try:
        with np.errstate(all="call", under="ignore", call=lambda kind, flag: faults.append(kind)):
            values = np.asarray(nominal.plain_values(call(point)))
        coarse = _ROUNDING_MARGIN * np.finfo(values.dtype).eps if values.dtype.kind == "f" else 0.0
        return _Outcome(values.astype(float, casting="same_kind"), max(SMALL, float(coarse)), bool(faults))
    except Exception:
        return None


def _shown(values: Floats) -> str:
    return np.array2string(values, threshold=8, separator=", ", formatter={"all": "{:.6g}".format})


def verify(
    name: str, function: Function, shape: tuple[int, ...], call: Callable[[Floats], Any],
    inputs: dict[int, Input], trials: Floats,
) -> None:  # fmt: skip
    """`call(point)` runs the user's function, where a row of `trials` holds the inputs' numbers."""
    batches = trials[:, None] if function.has_arrays else [trials]
    traced = np.hstack([_outputs(function, shape, inputs, batch) for batch in batches])
    agreed, mismatches = 0, []
    for point, expected in zip(trials, traced.T):
        found = _outcome(call, point)
        if found is None:
            continue
        if found.values.size != expected.size:
            raise ValueError(
                f"the trace of {name} is not what it computes: it returned shape {shape} when traced, but "
                f"{found.values.shape} on plain numbers; make it depend on its arguments' values alone"
            )
        with np.errstate(all="ignore"):
            gaps = abs(found.values.ravel() - expected)
            wrong = np.isfinite(gaps) & (gaps > found.tolerance * abs(expected))
            if wrong.any():
                rounding = abs(_perturbed(function, shape, inputs, point) - expected[:, None]).max(axis=1)
                wrong &= gaps > _ROUNDING_MARGIN * rounding
        if not wrong.any():
            agreed += bool(np.isfinite(gaps).all())
            continue
        mismatches.append((point, int(wrong.argmax()), expected, found.values))
        # After an overflow the two may rightly differ, so that counts only if they hardly ever agree.
        if not found.exceptional or (len(mismatches) >= _FEWEST_POINTS and agreed <= 1):
            raise ValueError(_difference(name, call, *mismatches[-1]))


def _difference(
    name: str, call: Callable[[Floats], Any], point: Floats, output: int, expected: Floats, found: Floats
) -> str:
    repeats = (_outcome(call, point) for _ in range(_FEWEST_POINTS))
    repeatable = all(r is not None and np.array_equal(r.values, found, equal_nan=True) for r in repeats)
    which = (
        f" in output {', '.join(map(str, np.unravel_index(output, found.shape)))}" if found.size > 1 else ""
    )
    cause = (
        "It must depend on its arguments' values alone, not on their type or on earlier calls; if it builds "
        "an array from a list of traced values, use np.stack"
        if repeatable
        else "It gives another value each time, so it draws random numbers or keeps state; for a number "
        "drawn once a path use Random, and for noise use the diffusion or Jumps"
    )
    return (
        f"the trace of {name} is not what it computes: at the inputs {_shown(point)} it gives "
        f"{found.flat[output]:.9g}{which} on plain numbers, "
        f"but its trace gives {expected[output]:.9g}. {cause}"
    )
