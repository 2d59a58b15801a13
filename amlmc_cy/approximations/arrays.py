"""Applying an inverse CDF to arrays as a ufunc would."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import checks
from ..kernels import dispatch, threads
from ..kernels.plans import ChiSquareTable, NormalTable
from .gaussian import EXACT

_BUFFER = 2**14  # values converted at a time, where an array is strided or of another dtype


class _Batching(NamedTuple):
    """How an array is cut up. Both numbers fall as the time for one value rises."""

    piece: int  # values between two checks for Ctrl-C
    parallel_from: int  # values that repay waking the threads


NORMAL, _WITH_PARAMETER, _EXACT_CHI_SQUARE = (
    _Batching(2**24, 2**21),
    _Batching(2**21, 2**18),
    _Batching(2**13, 2**11),
)


def _checked_out(out: Any, shape: tuple[int, ...], dtype: np.dtype[Any]) -> NDArray[Any]:
    if out is None:
        return np.empty(shape, dtype)
    if not isinstance(out, np.ndarray):
        raise TypeError(f"out must be a NumPy array, got {checks.shown(out)}; pass one, or leave it out")
    if out.dtype.type is not dtype.type:
        raise TypeError(f"out has dtype {out.dtype}, but this u gives {dtype}; pass an array of {dtype}")
    if out.shape != shape:
        raise ValueError(f"out has shape {out.shape}, but the result has {shape}; pass one of that shape")
    if not out.flags.writeable:
        raise ValueError("out is read-only; pass an array that can be written, or leave it out")
    return out


def _in_pieces(
    kernel: Callable[..., None], inputs: list[NDArray[Any]], result: NDArray[Any], piece: int
) -> None:
    """Make each piece contiguous. nditer's own flag for that garbles a broadcast cast in older NumPy."""
    for start in range(0, len(result), piece):
        place = result[start : start + piece]
        target = place if place.flags.contiguous else np.empty(len(place), place.dtype)
        kernel([np.ascontiguousarray(array[start : start + piece]) for array in inputs], target)
        if target is not place:
            place[:] = target


def transform(
    law: int,
    normal: NormalTable,
    u: ArrayLike,
    out: NDArray[Any] | None,
    parameter: NDArray[Any] | None = None,
    chi_square: ChiSquareTable | None = None,
) -> Any:
    exact = parameter is not None and normal.shape == EXACT.shape  # these run in float64 alone
    batching = NORMAL if parameter is None else _EXACT_CHI_SQUARE if exact and chi_square else _WITH_PARAMETER
    piece, parallel_from = batching
    # Small calls would otherwise spend longer in the checks and the iterator than in the kernel.
    if (
        type(u) is np.ndarray
        and u.ndim
        and u.size < parallel_from
        and u.dtype.char in ("d" if exact else "fd")
    ):
        result = np.empty(u.shape, u.dtype) if out is None else out
        second = u if parameter is None else parameter
        if (
            type(result) is np.ndarray
            and result.dtype == u.dtype == second.dtype
            and dispatch.core().transform_if_plain(law, normal, chi_square, u, second, result)
        ):
            return result
    uniforms = checks.real_array("u", u)
    dtype = np.dtype(np.float32 if uniforms.dtype.type is np.float32 else np.float64)
    inputs, shape, working = [uniforms], uniforms.shape, np.dtype(np.float64) if exact else dtype
    if parameter is not None:
        inputs.append(parameter)
        try:
            shape = shape if shape == parameter.shape else np.broadcast_shapes(shape, parameter.shape)
        except ValueError:
            raise ValueError(
                f"u has shape {shape} and the parameter {parameter.shape}; give shapes that broadcast"
            ) from None
    result = _checked_out(out, shape, dtype)
    count = 1 if result.size < parallel_from else threads.thread_count()

    def kernel(parts: list[NDArray[Any]], target: NDArray[Any]) -> None:
        arguments = (law, normal, chi_square, parts[0], parts[-1], target, count)
        threads.run_kernel(lambda stop: dispatch.core().transform(*arguments), count, nanoseconds=0)

    buffer = min(piece, max(_BUFFER, parallel_from * (count > 1)))
    modes: Any = [[mode, "aligned"] for mode in ["readonly"] * len(inputs) + ["writeonly"]]
    if out is uniforms:  # in place needs no copy
        modes = [[*mode, "overlap_assume_elementwise"] for mode in modes]
    with (
        np.errstate(over="ignore"),
        np.nditer(
            [*inputs, result],
            ["external_loop", "buffered", "zerosize_ok", "grow_inner", "copy_if_overlap"],
            modes,
            [working] * len(modes),
            casting="unsafe",
            buffersize=buffer,
        ) as runs,
    ):
        for run in runs:
            _in_pieces(
                kernel, list(run[:-1]), run[-1], piece if all(a.flags.contiguous for a in run) else buffer
            )
    return result[()] if out is None and not shape else result
