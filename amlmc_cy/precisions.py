"""The precisions in which a cheap path can run."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import checks
from .kernels.dispatch import portable


@dataclass(frozen=True)
class Precision:
    base: str
    kahan: bool = False

    @property
    def name(self) -> str:
        return self.base + "-kahan" * self.kahan

    @property
    def single(self) -> bool:
        """Whether the kernels hold it in float32."""
        return self.base != "float64"

    @property
    def emulated(self) -> bool:
        return self.base in ("float16", "bfloat16")

    @property
    def largest(self) -> float:
        return float(np.finfo(np.float16 if self.base == "float16" else self.storage).max)

    @property
    def storage(self) -> type:
        return np.float32 if self.single else np.float64

    def round(self, values: NDArray[Any]) -> NDArray[Any]:
        """The values in this precision. NumPy has no bfloat16, so that comes in float32."""
        with np.errstate(over="ignore"):
            if self.base != "bfloat16":
                return values.astype(self.base, copy=False)
            rounded = np.array(values, np.float32, order="C")
        portable.round_to_bfloat16(rounded.reshape(-1))
        return rounded


FLOAT64, FLOAT32 = Precision("float64"), Precision("float32")
BY_NAME = {"float64": FLOAT64} | {
    precision.name: precision
    for kahan in (False, True)
    for precision in (Precision(base, kahan) for base in ("float32", "float16", "bfloat16"))
}


def checked(precision: Any, also: str = "") -> Precision:
    name = precision
    if isinstance(precision, np.dtype | type):
        name = np.dtype(precision).name
    if not isinstance(name, str) or name not in BY_NAME:
        raise ValueError(
            f"precision must be one of {also}{', '.join(map(repr, BY_NAME))}; got {checks.shown(precision)}"
        )
    return BY_NAME[name]
