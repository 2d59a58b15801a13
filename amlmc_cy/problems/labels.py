"""The names under which a result shows its outputs.

A label says at which time, strike or probability its output stands. Plots read that back with `points_of`,
so they serve a loaded result too.
"""

import collections
import contextlib
import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from .payoffs.functionals import Functional
from .payoffs.readings import At, Extreme
from .statistics.record import Statistic

if TYPE_CHECKING:
    from .traced import TracedProblem

_NUMBER = r"(?P<at>-?[\d.]+(?:e[+-]?\d+)?)"
# For each axis: the part of a label that gives the coordinate, and what is left of it in the curve's name.
_AXES = {
    "time": (rf" at t={_NUMBER}", ""),
    "strike": (rf"\b(Call|Put|Digital|Asian)\({_NUMBER}(?:, (of=[^)]*))?\)", r"\1(\3)"),
    "probability": (rf"((?:Quantile|Shortfall)\(.*), {_NUMBER}\)", r"\1)"),
}


class Point(NamedTuple):
    axis: str
    curve: str
    at: float


def points_of(label: str) -> list[Point]:
    """The places of an output: one for each axis on which its label gives a coordinate."""
    points = []
    for axis, (pattern, rest) in _AXES.items():
        if found := re.search(pattern, label):
            with contextlib.suppress(ValueError):  # a user's label may be anything
                curve = re.sub(pattern, rest, label, count=1).replace("()", "")
                points.append(Point(axis, curve, float(found["at"])))
    return points


def numbered(label: str, count: int) -> list[str]:
    return [label] if count == 1 else [f"{label}[{i}]" for i in range(count)]


def _times(payoff: Functional, problem: "TracedProblem") -> list[float | None]:
    """For each output, the one time at which it reads the path, where the payoff names times."""
    if not any(isinstance(reading, At) for reading in payoff.readings):
        return [None] * len(payoff.value.outputs)
    read = [problem.T] * problem.dimension + [r.time if isinstance(r, At) else -1 for r in payoff.readings]

    def joined(_: str, *times: Any) -> Any:  # None stands for no time, and -1 for many
        distinct = set(times) - {None}
        return -1 if len(distinct) > 1 else next(iter(distinct), None)

    found = payoff.value.fold(lambda kind, which: read[which] if kind == "input" else None, joined)
    return [None if time == -1 else time for time in found]


def _component(payoff: Functional, output: int, problem: "TracedProblem") -> str:
    """For an output that is just a component: at the end, at a time, or at an extreme. Otherwise ""."""
    (op, *args), dimension = payoff.value.steps[payoff.value.outputs[output]], problem.dimension
    if op != "input":
        return ""
    reading = payoff.readings[args[0] - dimension] if args[0] >= dimension else None
    i, species = getattr(reading, "component", args[0]), getattr(problem.dynamics, "species", ())
    if not isinstance(i, int) or not isinstance(reading, At | Extreme | None):
        return ""
    name = species[i] if i < len(species) else "x" if dimension == 1 else f"x[{i}]"
    return f"{'max' if reading.side > 0 else 'min'} {name}" if isinstance(reading, Extreme) else name


def _of_outputs(payoff: Functional, problem: "TracedProblem") -> list[str]:
    if payoff.value.size > len(payoff.value.outputs):
        return numbered(payoff.label, payoff.value.size)
    times = _times(payoff, problem)
    names = [_component(payoff, i, problem) for i in range(len(times))]
    if not getattr(problem.dynamics, "species", ()) and (len(names) == 1 or not all(names)):
        names = [""] * len(names)  # the payoff's own name says more than x[i]
    counts, seen, labels = collections.Counter(times), collections.Counter[Any](), []
    for i, time in enumerate(times):
        place = i if time is None else seen[time]  # among the outputs of its time
        seen[time] += 1
        alone = len(times) == 1 or (time is not None and counts[time] == 1)
        name = names[i] or (payoff.label if alone else f"{payoff.label}[{place}]")
        labels.append(name if time is None else f"{name} at t={time:.10g}")
    return labels


def _differentiated(labels: list[str], payoff: Functional, problem: "TracedProblem") -> list[str]:
    names = [problem.symbols[k].name for k in payoff.by]
    if not names:
        return labels
    twice = len(names) == 2 and payoff.by[0] == payoff.by[1]
    by = f"d {names[0]}²" if twice else " ".join(f"d {name}" for name in names)
    return [f"d{'²' * (len(names) - 1)} {label} / {by}" for label in labels]


def _of_statistic(statistic: Statistic, labels: list[str]) -> list[str]:
    title = statistic.kind.capitalize()
    if statistic.function is not None:
        return numbered("FunctionOfMeans", len(statistic.function.outputs))
    if statistic.probabilities:
        return [f"{title}({label}, {q:.15g})" for q in statistic.probabilities for label in labels]
    return labels if statistic.kind == "mean" else [f"{title}({label})" for label in labels]


def _under_key(key: str, labels: list[str], payoff: Functional) -> list[str]:
    """The key takes the place of a function's name, and goes before any other."""
    if len(labels) == 1:
        return [key]
    own = re.compile(rf"(?:{re.escape(payoff.label)}|FunctionOfMeans|x)(?=\[| at t=)")
    return [
        key + label[found.end() :] if (found := own.match(label)) else f"{key}: {label}" for label in labels
    ]


def result_labels(
    problem: "TracedProblem", by_strike: Sequence[list[str]] = (), keys: Sequence[str] = ()
) -> tuple[str, ...]:
    """One for each number of the result, all different; or none, if they would say no more than an index.

    `by_strike` has, for each payoff, the labels that its strikes give, if it has any. `keys` are a dict's.
    """
    statistics = problem.statistics or (Statistic("mean"),) * len(problem.payoffs)
    labels, first, known = [], 0, dict[Any, list[str]]()
    for i, statistic in enumerate(statistics):
        payoff = problem.payoffs[first]
        if (alike := (problem.sources[first], payoff.label)) not in known:
            known[alike] = _of_outputs(payoff, problem)
        own = (by_strike and by_strike[first]) or known[alike]
        own = _of_statistic(statistic, _differentiated(own, payoff, problem))
        labels += _under_key(keys[i], own, payoff) if keys else own
        first += statistic.payoffs
    if not (keys or problem.statistics) and labels == numbered(problem.payoffs[0].label, len(labels)):
        return ()
    seen = collections.Counter[str]()
    for i, label in enumerate(labels):
        seen[label] += 1
        labels[i] = label if seen[label] == 1 else f"{label} #{seen[label]}"
    return tuple(labels)
