"""The ways in which a level could run."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from . import checks, precisions
from .approximations import normal
from .approximations.normal import Approximation, Dyadic, Exact
from .precisions import FIXED16, FLOAT32, FLOAT32_FAST, FLOAT64, AnyPrecision

UNIFORMS = ("independent", "pairwise", "sobol")


class Candidate(NamedTuple):
    """An inverse CDF, a precision and a kind of uniforms, for the cheap paths of one level."""

    approximation: Approximation
    precision: AnyPrecision
    uniforms: str = "independent"
    first_level: int = 0  # with `last_level`, the levels on which it is offered
    last_level: int | None = None

    def is_stated_for(self, level: int) -> bool:
        return self.first_level <= level and (self.last_level is None or level <= self.last_level)

    @property
    def nested(self) -> bool:
        """Whether its paths differ from the exact ones, so that it needs a correction."""
        return self.precision != FLOAT64 or not isinstance(self.approximation, Exact)

    @property
    def sobol(self) -> bool:
        return self.uniforms == "sobol"

    @property
    def terms(self) -> tuple[str, ...]:
        return ("cheap", "correction") if self.nested else ("cheap",)

    @property
    def standard(self) -> "Candidate":
        """No nesting, on the same uniforms."""
        return STANDARD._replace(uniforms=self.uniforms)

    def __str__(self) -> str:
        name = f"{short_name(self.approximation)} {self.precision.name}" if self.nested else "no nesting"
        return f"{name} on Sobol points" if self.sobol else name


STANDARD = Candidate(Exact(), FLOAT64)
AUTOMATIC = FLOAT32, FLOAT32_FAST, FLOAT64, FIXED16  # the precisions that "auto" offers
LINEAR, _CUBIC = Dyadic(), Dyadic(degree=3)


def short_name(approximation: Approximation) -> str:
    """As a user would type it: the first argument, and any other that is not the default."""
    if isinstance(getattr(approximation, "value", None), tuple):
        return repr(approximation).replace("bits=", "")
    fields = type(approximation).__dataclass_fields__  # type: ignore[attr-defined]
    values = [(name, getattr(approximation, name), field.default) for name, field in fields.items()]
    parts = [repr(value) for _, value, _ in values[:1]]
    parts += [f"{name}={value!r}" for name, value, default in values[1:] if value != default]
    return f"{type(approximation).__name__}({', '.join(parts)})"


def _several(name: str, given: Any) -> list[Any]:
    items = list(given) if isinstance(given, list | tuple) else [given]
    if not items:
        raise ValueError(f"{name} is {checks.shown(given)}; give at least one, or leave it out")
    return items


def is_auto(given: Any) -> bool:
    return isinstance(given, str) and given == "auto"


def is_free(precision: Any, max_level: Any) -> bool:
    """Whether a run may choose its scheme, its `refine`, smoothing and extrapolation."""
    return is_auto(precision) and max_level is None


def _uniforms(uniforms: Any, precision: Any) -> list[str]:
    kinds = []
    for item in _several("uniforms", uniforms):
        if is_auto(checks.one_of("uniforms", item, ("auto", *UNIFORMS))):
            kinds += (
                ["independent", "sobol"]
                if any(map(is_auto, _several("precision", precision)))
                else ["independent"]
            )
        else:
            kinds.append(item)
    return kinds


def _by_level(approximation: Any, precisions: Mapping[Any, Any], uniforms: Any) -> tuple[Candidate, ...]:
    """Each key is a level from which its value holds."""
    stated = {checks.integer("a level in precision", level, 0): given for level, given in precisions.items()}
    if 0 not in stated or any(isinstance(given, Mapping) for given in stated.values()):
        raise ValueError(
            f"precision is {checks.shown(precisions)}, but each level from 0 on needs a precision or a list "
            "of them; write {0: 'float32', 3: 'float64'}, say"
        )
    firsts = sorted(stated)
    return tuple(
        candidate._replace(first_level=first, last_level=following and following - 1)
        for first, following in zip(firsts, [*firsts[1:], None])
        for candidate in candidates(approximation, stated[first], uniforms)
    )


def candidates(approximation: Any, precision: Any, uniforms: Any = "independent") -> tuple[Candidate, ...]:
    """All that the arguments allow. Each may be "auto", one value or a sequence."""
    if isinstance(precision, Mapping):
        return _by_level(approximation, precision, uniforms)
    given = [a if is_auto(a) else normal.checked(a) for a in _several("approximation", approximation)]
    found: list[Candidate] = []
    for kind in _uniforms(uniforms, precision):
        # Sobol points do little for a correction, so it must be far smaller from the start.
        approximations = [(_CUBIC if kind == "sobol" else LINEAR) if is_auto(a) else a for a in given]
        for item in _several("precision", precision):
            if is_auto(item):
                each = [Candidate(a, p, kind) for p in AUTOMATIC for a in approximations]
                found += [c for c in each if c.precision != FIXED16 or c == Candidate(LINEAR, FIXED16)]
                if kind == "sobol" and any(map(is_auto, given)):  # for where even the cubic's is too large
                    found += [Candidate(Exact(), p, kind) for p in AUTOMATIC if p.fast]
                found.append(STANDARD._replace(uniforms=kind))
            else:
                found += [Candidate(a, precisions.checked(item, "'auto', "), kind) for a in approximations]
    return tuple(dict.fromkeys(found))
