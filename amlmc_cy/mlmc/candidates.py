"""The ways in which a level could run."""

from typing import Any, NamedTuple

from .. import checks, precisions
from ..approximations import normal
from ..approximations.normal import Approximation, Exact
from ..precisions import FLOAT32, FLOAT64, Precision

UNIFORMS = ("independent", "pairwise")


class Candidate(NamedTuple):
    approximation: Approximation
    precision: Precision
    uniforms: str = "independent"

    @property
    def nested(self) -> bool:
        return self.precision.single or not isinstance(self.approximation, Exact)

    @property
    def terms(self) -> tuple[str, ...]:
        return ("cheap", "correction") if self.nested else ("cheap",)

    @property
    def standard(self) -> "Candidate":
        """No nesting, on the same uniforms."""
        return STANDARD._replace(uniforms=self.uniforms)

    def __str__(self) -> str:
        return f"{short_name(self.approximation)} {self.precision.name}" if self.nested else "no nesting"


STANDARD = Candidate(Exact(), FLOAT64)


def short_name(approximation: Approximation) -> str:
    """As a user would type it: the first argument, and any other that is not the default."""
    fields = vars(type(approximation))["__dataclass_fields__"]
    values = [(name, getattr(approximation, name), field.default) for name, field in fields.items()]
    parts = [repr(value) for _, value, _ in values[:1]]
    parts += [f"{name}={value!r}" for name, value, default in values[1:] if value != default]
    return f"{type(approximation).__name__}({', '.join(parts)})"


def _several(name: str, given: Any) -> list[Any]:
    items = list(given) if isinstance(given, list | tuple) else [given]
    if not items:
        raise ValueError(f"{name} is {checks.shown(given)}; give at least one, or leave it out")
    return items


def candidates(approximation: Any, precision: Any) -> tuple[Candidate, ...]:
    approximations = [normal.checked(item) for item in _several("approximation", approximation)]
    found: list[Candidate] = []
    for item in _several("precision", precision):
        if isinstance(item, str) and item == "auto":
            found += [Candidate(a, p) for p in (FLOAT32, FLOAT64) for a in approximations] + [STANDARD]
        else:
            found += [Candidate(a, precisions.checked(item, "'auto', ")) for a in approximations]
    return tuple(dict.fromkeys(found))
