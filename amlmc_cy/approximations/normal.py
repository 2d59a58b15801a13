"""The inverse Normal CDF and its approximations."""

import math
import zlib
from collections.abc import Callable
from dataclasses import astuple, dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from .. import checks, seeds
from ..kernels import dispatch
from ..kernels.dispatch import portable
from ..kernels.plans import NormalTable, Supply, both_precisions
from . import arrays, fitting, gaussian

Shape = portable.Shape

_OCTAVES = 16  # dyadic intervals that the kernels can look up in registers
# An innermost interval this wide holds 32 uniforms of 16 bits, which is enough to follow a polynomial on it.
_RESOLVED_BY_16_BITS = 2.0**-11


class Approximation:
    """What every inverse Normal CDF can do. Instances are immutable, hashable and picklable."""

    table: NormalTable
    _edges: NDArray[np.float64]  # the upper ends of its smooth pieces on (0, 1/2], in rising order
    sees_16_bits: bool  # whether the leading 16 bits of u give it its full accuracy

    def _fitted(self, table: NormalTable, edges: ArrayLike, sees_16_bits: bool) -> None:
        checks.store(self, table=table, _edges=np.asarray(edges), sees_16_bits=sees_16_bits)

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        return type(self), astuple(self)  # type: ignore[call-overload]

    def __call__(self, u: ArrayLike, out: NDArray[Any] | None = None) -> Any:
        """Map uniforms to variates, as a ufunc would.

        Parameters
        ----------
        u : array_like
            Any shape or strides. NaN, or a value outside [0, 1], gives NaN.
        out : ndarray, optional
            Where to write: the shape of `u`, and the dtype of the result. It may be `u` itself.

        Returns
        -------
        ndarray or scalar
            float32 if `u` is float32, and otherwise float64.

        Examples
        --------
        >>> Dyadic()([0.1, 0.5, 0.9]).round(2)
        array([-1.29,  0.  ,  1.29])
        """
        return arrays.transform(gaussian.LAW, self.table, u, out)

    def sample(
        self, size: int | tuple[int, ...], dtype: DTypeLike = np.float64, seed: seeds.Seed = None
    ) -> NDArray[Any]:
        """Draw variates: an array of shape `size`, in float32 or float64.

        Examples
        --------
        >>> Dyadic().sample((2, 3), np.float32, seed=1).shape
        (2, 3)
        """
        shape = [checks.integer("size", n, 0) for n in (size if isinstance(size, tuple | list) else [size])]
        try:
            kind = np.dtype(dtype).type
        except TypeError:
            kind = None
        if kind not in (np.float32, np.float64):
            raise TypeError(f"dtype must be np.float32 or np.float64, got {checks.shown(dtype)}")
        key = seeds.stream_key(seeds.as_integer(seed), "variates")
        out = np.empty(shape, kind)
        flat, supply = out.reshape(1, -1), Supply(23 if kind is np.float32 else 52)
        piece = arrays.NORMAL.piece
        for first in range(0, out.size, piece):
            dispatch.core().draw(self.table, supply, key, first, flat[:, first : first + piece])
        return out

    def error_moment(self, p: float) -> float:
        """E|approximate - exact|^p over a common uniform, by quadrature, for 0 < p <= 100.

        Examples
        --------
        >>> f"{Dyadic().error_moment(4):.3g}"
        '8.08e-08'
        """
        p = checks.real("p", p, above=0)
        if p > 100:
            raise ValueError(f"p must be at most 100, got {p:g}; higher moments overflow the quadrature")
        return 0.0 if isinstance(self, Exact) else self._error_moment(p)

    def _error_moment(self, p: float) -> float:
        return fitting.error_moment(self, self._edges, p)

    @cached_property
    def mse(self) -> float:
        """The mean squared error, ``error_moment(2)``."""
        return self.error_moment(2)


@dataclass(frozen=True)
class Exact(Approximation):
    """The inverse Normal CDF to the precision of the dtype. 0 and 1 give -inf and inf.

    Examples
    --------
    >>> print(f"{Exact()(0.975):.12f}")
    1.959963984540
    """

    def __post_init__(self) -> None:
        self._fitted(gaussian.EXACT, [0.5], False)


@dataclass(frozen=True, repr=False)
class Quantised(Approximation):
    """Constant on equal intervals.

    Parameters
    ----------
    bits : int
        There are ``2**bits`` intervals; 1 to 20.
    value : {"mean", "midpoint"} or callable
        Each interval's mean of the inverse CDF, or its value at the middle. A NumPy function of u is an
        inverse CDF of your own. It is called once, on all the midpoints, and `value` keeps the results.

    Examples
    --------
    >>> f"{Quantised(10).mse:.2g}"
    '0.00015'
    >>> f"{Quantised(10, lambda u: np.log(u / (1 - u)) / 1.8).mse:.2g}"
    '0.0076'
    """

    bits: int = 10
    value: str | Callable[[NDArray[np.float64]], ArrayLike] | tuple[float, ...] = "mean"

    def __post_init__(self) -> None:
        checks.store(self, bits=checks.integer("bits", self.bits, 1, 20))
        count = 2**self.bits
        edges, midpoints = np.arange(count // 2 + 1) / count, (np.arange(count) + 0.5) / count
        if callable(self.value) or isinstance(self.value, tuple):
            given = self.value(midpoints) if callable(self.value) else self.value
            values = checks.finite_array("value at the midpoints", given)
            if values.shape != (count,) or np.abs(values).max() > np.finfo(np.float32).max:
                raise ValueError(
                    f"value must give one Normal for each of the {count} midpoints, got "
                    f"{checks.shown(given)}; write a NumPy function of u, such as scipy.special.ndtri"
                )
            checks.store(self, value=tuple(values.tolist()))
        else:
            mean = checks.one_of("value", self.value, ("mean", "midpoint")) == "mean"
            lower = fitting.interval_means(edges) if mean else gaussian.quantile(midpoints[: count // 2])
            values = np.concatenate([lower, -lower[::-1]])
        table = NormalTable(int(Shape.QUANTISED), count, *both_precisions(values))
        self._fitted(table, edges[1:], self.bits <= 16)

    @cached_property
    def _checksum(self) -> int:
        return zlib.crc32(np.asarray(self.table.doubles + 0.0, "<f8").tobytes())  # type: ignore[operator]

    def __hash__(self) -> int:
        return self._checksum

    def __repr__(self) -> str:
        value = f"<table {self._checksum:08x}>" if isinstance(self.value, tuple) else repr(self.value)
        return f"Quantised(bits={self.bits}, value={value})"

    def _error_moment(self, p: float) -> float:
        """A table of the user's need not be odd, so its upper half is integrated too."""
        halves: list[Any] = [self, lambda u: -self(1 - u)][: 1 + isinstance(self.value, tuple)]
        return float(np.mean([fitting.error_moment(half, self._edges, p) for half in halves]))


@dataclass(frozen=True)
class Dyadic(Approximation):
    """Least-squares polynomials on intervals that shrink from 1/2 toward each tail.

    Parameters
    ----------
    intervals : int
        How many on each side; 1 to 1024. Up to 16, at the default ratio, are looked up in registers.
    ratio : float
        How much each interval shrinks; above 0, and at most 0.999.
    degree : int
        1 to 3.

    Examples
    --------
    >>> f"{Dyadic().mse:.2g}"
    '4.2e-05'
    """

    intervals: int = 16
    ratio: float = 0.5
    degree: int = 1

    def __post_init__(self) -> None:
        count = checks.integer("intervals", self.intervals, 1, 1024)
        ratio = checks.real("ratio", self.ratio, above=0)
        degree = checks.integer("degree", self.degree, 1, 3)
        if ratio > 0.999:
            raise ValueError(f"ratio must be at most 0.999, got {ratio!r}; 0.5 is the usual choice")
        if ratio ** (count - 1) < 2.0**-100:
            raise ValueError(
                f"{count} intervals at ratio {ratio!r} end below 2**-100, past what float32 can scale; "
                "use fewer intervals or a larger ratio"
            )
        checks.store(self, intervals=count, ratio=ratio, degree=degree)
        self._fitted(*_dyadic_fit(count, ratio, degree))


@lru_cache(maxsize=16)  # every run names a few, and one fit takes as long as a short run
def _dyadic_fit(count: int, ratio: float, degree: int) -> tuple[NormalTable, NDArray[np.float64], bool]:
    """The table, the edges, and whether 16 bits of a uniform are enough."""
    highs = 0.5 * ratio ** np.arange(count)
    in_registers = ratio == 0.5 and count <= _OCTAVES
    fits = np.array(
        [
            fitting.fit_interval(low, high, degree, centred=not in_registers)
            for low, high in zip([*highs[1:], 0.0], highs)
        ]
    )
    table = _octave_table(fits) if in_registers else _geometric_table(fits, highs, ratio)
    return table, highs[::-1], (in_registers and degree == 1) or highs[-1] >= _RESOLVED_BY_16_BITS


def _octave_table(fits: NDArray[np.float64]) -> NormalTable:
    """A row for each power, and a column for each binary exponent of the tail probability, modulo 16."""
    rows = np.zeros((fits.shape[1], _OCTAVES))
    for k in range(_OCTAVES):
        # On interval k the biased exponent is 125 - k in float32, and the same modulo 16 in float64.
        rows[:, (125 - k) % _OCTAVES] = fits[min(k, len(fits) - 1)]
    # The same polynomials in 2^32 times the tail probability, which is what random bits give as an integer.
    scaled = np.zeros((4, _OCTAVES), np.float32)
    scaled[: len(rows)] = rows * 2.0 ** (-32 * np.arange(len(rows)))[:, None]
    lines = scaled[:2].copy() if len(rows) == 2 else None
    return NormalTable(int(Shape.OCTAVES), len(rows), *both_precisions(rows), lines=lines, scaled=scaled)


def _geometric_table(fits: NDArray[np.float64], highs: NDArray[np.float64], ratio: float) -> NormalTable:
    """A row for each interval: the inverse of its upper edge, and then its coefficients."""
    rows = np.zeros((len(fits), 5))
    rows[:, 0], rows[:, 1 : 1 + fits.shape[1]] = 1 / highs, fits
    return NormalTable(int(Shape.GEOMETRIC), len(rows), *both_precisions(rows), 1 / math.log(ratio))


@dataclass(frozen=True)
class Polynomial(Approximation):
    """One odd least-squares polynomial in u - 1/2.

    Parameters
    ----------
    terms : int
        1 to 16; the degree is ``2 * terms - 1``.

    Examples
    --------
    >>> f"{Polynomial(4).mse:.2g}"
    '0.0026'
    """

    terms: int = 4

    def __post_init__(self) -> None:
        checks.store(self, terms=checks.integer("terms", self.terms, 1, 16))
        values = both_precisions(fitting.fit_odd_polynomial(self.terms))
        self._fitted(NormalTable(int(Shape.ODD_POLYNOMIAL), self.terms, *values), [0.5], True)


@dataclass(frozen=True)
class FewPoint(Approximation):
    """A few values whose leading moments are the Normal's: the nodes of Gauss-Hermite quadrature.

    Parameters
    ----------
    points : {3, 4}
        Three match five moments, and four match seven.

    Examples
    --------
    >>> FewPoint(3)([0.1, 0.5, 0.9]).round(3)
    array([-1.732,  0.   ,  1.732])
    """

    points: int = 3

    def __post_init__(self) -> None:
        checks.store(self, points=checks.integer("points", self.points, 3, 4))
        nodes, weights = np.polynomial.hermite_e.hermegauss(self.points)
        edge = float(weights[0] / weights.sum())
        self._fitted(
            NormalTable(int(Shape.TWO_STEPS), 2, *both_precisions(nodes[:2]), edge), [edge, 0.5], True
        )


BY_NAME: dict[str, type[Approximation]] = {
    kind.__name__: kind for kind in (Exact, Quantised, Dyadic, Polynomial, FewPoint)
}


def checked(approximation: object) -> Approximation:
    if not isinstance(approximation, Approximation):
        raise TypeError(
            f"approximation must be an instance of {', '.join(BY_NAME)}; got {checks.shown(approximation)}. "
            "Write Dyadic(), say"
        )
    if type(approximation).__call__ is not Approximation.__call__:
        raise TypeError(
            f"approximation is a {type(approximation).__name__}, which overrides __call__; the kernels read "
            "tables, and would ignore that. Write Quantised(bits, value=f) for an inverse CDF f of your own"
        )
    return approximation
