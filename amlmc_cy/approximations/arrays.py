"""Applying an inverse CDF to arrays as a ufunc would."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import checks
from ..kernels import dispatch, threads
from ..kernels.dispatch import portable
from ..kernels.plans import ChiSquareTable, NormalTable

_SINGLE, _DOUBLE = np.dtype(np.float32), np.dtype(np.float64)
_EXACT = int(portable.Shape.EXACT)
_BUFFER = 2**14  # values converted at a time, where the arrays are not plain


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


def _is_plain(array: NDArray[Any], out: NDArray[Any], dtype: np.dtype[Any]) -> bool:
    """Whether the kernel can use the array's memory as it lies."""
    flags = array.flags
    return (
        array.dtype == dtype and flags.c_contiguous and flags.aligned and array.shape == out.shape
        and (array is out or not np.may_share_memory(array, out))
    )


def transform(
    law: int,
    normal: NormalTable,
    u: ArrayLike,
    out: NDArray[Any] | None,
    parameter: NDArray[Any] | None = None,
    chi_square: ChiSquareTable | None = None,
) -> Any:
    uniforms = checks.real_array("u", u)
    dtype = _SINGLE if uniforms.dtype.type is np.float32 else _DOUBLE
    inputs, shape, working = [uniforms], uniforms.shape, dtype
    piece, parallel_from = 2**24, 2**19  # values between checks for Ctrl-C; values that repay a thread
    if parameter is not None:
        inputs.append(parameter)
        try:
            shape = np.broadcast_shapes(shape, parameter.shape)
        except ValueError:
            raise ValueError(
                f"u has shape {shape} and the parameter {parameter.shape}; give shapes that broadcast"
            ) from None
        piece, parallel_from = 2**22, 2**17
        if normal.shape == _EXACT:
            working = _DOUBLE
            if chi_square is not None:
                piece, parallel_from = 2**13, 2**11
    result = _checked_out(out, shape, dtype)
    kernel = dispatch.core().transform

    if result.size < parallel_from and all(_is_plain(a, result, working) for a in (*inputs, result)):
        kernel(law, normal, chi_square, uniforms, inputs[-1], result, 1)
    else:
        plain = all(_is_plain(a, result, working) for a in (*inputs, result))
        count = 1 if threads.forked else threads.thread_count()
        modes: Any = [[mode, "contig", "aligned"] for mode in ["readonly"] * len(inputs) + ["writeonly"]]
        with np.errstate(over="ignore"), np.nditer(
            [*inputs, result],
            ["external_loop", "buffered", "zerosize_ok", "grow_inner", "copy_if_overlap"],
            modes,
            [working] * len(modes),
            casting="unsafe",
            buffersize=min(piece, _BUFFER if plain else max(_BUFFER, parallel_from * (count > 1))),
        ) as runs:
            for run in runs:
                for start in range(0, len(run[0]), piece):
                    parts = [array[start : start + piece] for array in run]
                    used = count if len(parts[0]) >= parallel_from else 1
                    kernel(law, normal, chi_square, parts[0], parts[-2], parts[-1], used)
    return result[()] if out is None and not shape else result
