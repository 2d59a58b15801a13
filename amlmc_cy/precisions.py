"""The precisions in which a cheap path can run: those of the CPU, and emulated formats."""

import ast
import contextlib
import functools
from dataclasses import KW_ONLY, MISSING, dataclass, fields, replace
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import checks, seeds
from .kernels import dispatch
from .kernels.programs import Format

_ROUNDINGS = {mode.name.lower(): int(mode) for mode in dispatch.portable.Rounding}


@dataclass(frozen=True)
class Precision:
    """A precision that the CPU has."""

    base: str  # the name of the format
    kahan: bool = False  # whether the path's updates are compensated sums
    fast: bool = False  # whether its functions and tables are approximate

    emulated: ClassVar[bool] = False  # whether the kernels round to it after every operation
    saturates: ClassVar[bool] = False  # whether a path may leave its range, and cost time but raise no error
    cost: ClassVar[float | None] = None

    @property
    def name(self) -> str:
        return self.base + "-kahan" * self.kahan + "-fast" * self.fast

    @property
    def single(self) -> bool:
        """Whether float32 holds it."""
        return self.base != "float64"

    @property
    def storage(self) -> type:
        """Of the Normals, as the kernels make them."""
        return np.float32 if self.single else np.float64

    dtype = storage  # of the Normals, as a `Custom` problem gets them

    @property
    def largest(self) -> float:
        return float(np.finfo(self.storage).max)

    def normals(self, z: NDArray[Any], key: NDArray[np.uint64], first: int) -> NDArray[Any]:
        """z as a `Custom` problem gets it. `key` and `first` name the bits of stochastic rounding."""
        return z.astype(self.dtype, copy=False)


class Emulated:
    """What `Float` and `Fixed` share. `Precision` explains the attributes."""

    emulated, saturates, fast = True, True, False
    rounding: str
    cost: float | None

    @property
    def format(self) -> Format:
        raise NotImplementedError

    @property
    def single(self) -> bool:
        return False

    @property
    def storage(self) -> type:
        return np.float32 if self.single else np.float64

    @property
    def dtype(self) -> type:
        return self.storage

    @property
    def name(self) -> str:
        """As `Level.precision` shows it. It may be passed in the format's place."""
        return _NAMES.get(self) or repr(self)

    base = name  # for messages

    @property
    def largest(self) -> float:
        """The largest finite number."""
        format = self.format
        return format.most * (2 - format.fixed - 1 / format.units)

    def __repr__(self) -> str:
        given = [(field, getattr(self, field.name)) for field in fields(self)]  # type: ignore[arg-type]
        words = [
            f"{field.name}={value!r}" if field.kw_only else repr(value)
            for field, value in given
            if field.default is MISSING or value != field.default
        ]
        return f"{type(self).__name__}({', '.join(words)})"

    def _check_options(self, *flags: str) -> None:
        checks.one_of("rounding", self.rounding, _ROUNDINGS)
        for flag in flags:
            if not isinstance(value := getattr(self, flag), bool | np.bool_):
                raise TypeError(f"{flag} must be True or False, got {checks.shown(value)}; pass a bool")
            checks.store(self, **{flag: bool(value)})
        if self.cost is not None:
            checks.store(self, cost=checks.real("cost", self.cost, above=0))
            if not 1e-6 <= self.cost <= 1e6:
                raise ValueError(
                    f"cost must be from 1e-6 to 1e6, got {self.cost!r}; it is a multiple of float32's"
                )

    def _rounded(self, values: NDArray[Any], key: NDArray[np.uint64], first: int) -> NDArray[np.float64]:
        with np.errstate(over="ignore", invalid="ignore"):
            result = np.array(values, np.float64, order="C")
        dispatch.core().round_array(self.format, key, first, result.reshape(-1))
        return result

    def round(self, values: ArrayLike, seed: seeds.Seed = None) -> Any:
        """The values rounded to this format, in float64. `seed` is for stochastic rounding.

        Examples
        --------
        >>> Float(5, 2).round([0.3, 1e6])
        array([0.3125,    inf])
        >>> Fixed(8, 4, rounding="down").round([0.3, 1e6])
        array([0.25  , 7.9375])
        """
        unused = seed is None and self.rounding != "stochastic"  # fresh entropy is slow to get
        key = seeds.stream_key(0 if unused else seeds.as_integer(seed), "variates")
        return self._rounded(checks.real_array("values", values), key, 0)[()]

    def normals(self, z: NDArray[Any], key: NDArray[np.uint64], first: int) -> NDArray[Any]:
        return self._rounded(z, key, first).astype(self.dtype, copy=False)


@dataclass(frozen=True, repr=False)
class Float(Emulated):
    """An emulated floating-point format in the style of IEEE 754, with infinities and NaN.

    It goes wherever a precision does. A cheap path then rounds to it after every operation.

    Parameters
    ----------
    exponent, mantissa : int
        The stored bits: 2 to 11, and 1 to 52. ``Float(5, 10)`` is float16, and ``Float(8, 7)`` bfloat16.
    rounding : {"nearest", "stochastic", "zero", "up", "down"}
        Ties go to even. Stochastic rounding picks each neighbour in proportion to its nearness.
    subnormals : bool
        If False, the neighbours of a smaller value are 0 and the least normal number.
    kahan : bool
        Whether a path's updates are compensated sums.
    cost : float, optional
        The price of a cheap sample on the hardware that you model, as a multiple of float32's. By default it
        is the real price of emulating it.

    Examples
    --------
    >>> Float(5, 10).name, Float(4, 3, rounding="up").name
    ('float16', "Float(4, 3, rounding='up')")
    """

    exponent: int
    mantissa: int
    _: KW_ONLY
    rounding: str = "nearest"
    subnormals: bool = True
    kahan: bool = False
    cost: float | None = None

    def __post_init__(self) -> None:
        exponent = checks.integer("exponent", self.exponent, 2, 11)
        checks.store(self, exponent=exponent, mantissa=checks.integer("mantissa", self.mantissa, 1, 52))
        self._check_options("subnormals", "kahan")

    def _rounds_once_in(self, exponent: int, mantissa: int) -> bool:
        """Whether an operation may be rounded to that wider format first, with no harm to the result.

        To nearest, that takes over twice the digits (Figueroa, 1995); or with the same exponent three times,
        since the wider format's subnormals have fewer. In stochastic rounding the chances then move by 2^-26.
        """
        digits = 2 * self.mantissa + 4 if self.exponent < exponent else 3 * self.mantissa + 3
        fits = self.exponent <= exponent and digits <= mantissa + 1 and self.subnormals
        return fits and self.rounding in ("nearest", "stochastic")

    @property
    def single(self) -> bool:
        return self.rounding == "nearest" and self._rounds_once_in(8, 23)

    @property
    def dtype(self) -> type:
        return np.float16 if (self.exponent, self.mantissa) == (5, 10) else self.storage

    @functools.cached_property
    def format(self) -> Format:
        bias, plain = 2 ** (self.exponent - 1) - 1, self._rounds_once_in(11, 52)
        binades = 2.0 ** (1 - bias), 2.0**bias
        return Format(_ROUNDINGS[self.rounding], plain, False, self.subnormals, 2.0**self.mantissa, *binades)


@dataclass(frozen=True, repr=False)
class Fixed(Emulated):
    """Emulated signed fixed point, which saturates. It goes wherever a precision does.

    Parameters
    ----------
    bits : int
        The width, with the sign: 2 to 53.
    fraction : int, optional
        The bits after the point, so that the numbers are multiples of ``2**-fraction``. Without it, each
        variable of a path, intermediate results included, takes the scale that fits its range.
    rounding, cost
        As in `Float`.

    Examples
    --------
    >>> Fixed(8, 4).largest
    7.9375
    """

    bits: int
    fraction: int | None = None
    _: KW_ONLY
    rounding: str = "nearest"
    cost: float | None = None

    kahan: ClassVar[bool] = False
    MOST_FRACTION: ClassVar[int] = 400  # so that float64 holds any product, with its residual

    def __post_init__(self) -> None:
        checks.store(self, bits=checks.integer("bits", self.bits, 2, 53))
        if self.fraction is not None:
            most = self.MOST_FRACTION
            checks.store(self, fraction=checks.integer("fraction", self.fraction, -most, most))
        self._check_options()

    @functools.cached_property
    def format(self) -> Format:
        """Without a `fraction`, compiler/emulation.py replaces the binade for each variable."""
        binade = 2.0 ** (self.bits - 1 - (self.fraction or 0))
        # As in `Float`. A sum of variables with different scales could round to a false tie.
        harmless = self.rounding == "stochastic" or (self.rounding == "nearest" and self.fraction is not None)
        plain = harmless and 2 * self.bits + 2 <= 53
        return Format(_ROUNDINGS[self.rounding], plain, True, True, 2.0 ** (self.bits - 1), binade, binade)

    def _rounded(self, values: NDArray[Any], key: NDArray[np.uint64], first: int) -> NDArray[np.float64]:
        if self.fraction is None:
            raise ValueError(
                f"round needs a fraction, which {self!r} leaves to each variable of a path; "
                f"write Fixed({self.bits}, {self.bits // 2}), say"
            )
        result = super()._rounded(values, key, first)
        result += 0.0  # there is no -0
        return result

    def normals(self, z: NDArray[Any], key: NDArray[np.uint64], first: int) -> NDArray[Any]:
        scaled = replace(self, fraction=self.bits - 4) if self.fraction is None else self  # from -8 to 8
        return scaled._rounded(z, key, first)


AnyPrecision = Precision | Float | Fixed

FLOAT64, FLOAT32, FLOAT32_FAST = Precision("float64"), Precision("float32"), Precision("float32", fast=True)
FIXED16 = Precision("fixed16")
BY_NAME: dict[str, AnyPrecision] = {
    **{p.name: p for p in (FLOAT64, FLOAT32, FLOAT32_FAST, FIXED16, Precision("float32", kahan=True))},
    **{"float16" + "-kahan" * kahan: Float(5, 10, kahan=kahan) for kahan in (False, True)},
    **{"bfloat16" + "-kahan" * kahan: Float(8, 7, kahan=kahan) for kahan in (False, True)},
}
_NAMES: dict[object, str] = {precision: name for name, precision in BY_NAME.items()}


def _parsed(text: str) -> Float | Fixed | None:
    """The format that its own name stands for. Nothing in the text is run."""
    kinds = {kind.__name__: kind for kind in (Float, Fixed)}
    if not text.startswith(tuple(kinds)) or len(text) > 200:
        return None
    with contextlib.suppress(SyntaxError):
        match ast.parse(text, mode="eval").body:
            case ast.Call(func=ast.Name(id=name), args=args, keywords=keywords) if name in kinds:
                try:
                    given = [ast.literal_eval(arg) for arg in args]
                    named = {str(word.arg): ast.literal_eval(word.value) for word in keywords}
                except ValueError:
                    return None
                return kinds[name](*given, **named)
    return None


def checked(precision: Any, also: str = "") -> AnyPrecision:
    """From a format, a name or a dtype. `also` lists what else the caller accepts, for the message."""
    if isinstance(precision, Float | Fixed):
        return precision
    name = np.dtype(precision).name if isinstance(precision, np.dtype | type) else precision
    if found := isinstance(name, str) and (BY_NAME.get(name) or _parsed(name)):
        return found
    raise ValueError(
        f"precision must be one of {also}{', '.join(map(repr, BY_NAME))}, or a format such as Float(5, 10) "
        f"or Fixed(12); got {checks.shown(precision)}"
    )
