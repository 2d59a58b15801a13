"""All the equations of one problem, whose means come from the same paths."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..cache import cached
from ..floats import Floats
from ..mlmc.goal import Goal
from ..problems.limits import MOST_OUTPUTS
from ..problems.payoffs.functionals import Functional
from ..problems.statistics.record import Statistic
from ..problems.traced import TracedProblem
from . import quantiles, smooth
from .equation import ANY_ERROR, CAUTIOUS_STEP, MARGIN, Centre, Equation, Estimates, Leading, Request
from .transforms import each_output, scaled

# An unbounded output that has not varied reports an error of about its tolerance (see mlmc/priors.py). An
# error above this comes from the placeholder ANY_ERROR, so the output is given a tolerance of realistic size.
# A rough one will do, since the next advice starts from the error that results.
_UNKNOWN = ANY_ERROR / 1e10


class Advice(NamedTuple):
    """What a run needs next: other tolerances for its means, or a new start from other centres."""

    tolerances: Floats
    centres: tuple[Centre, ...] | None
    obstacles: list[str]  # sentences, each on a statistic that no number of samples may settle


def _equations_of(
    statistic: Statistic, payoffs: list[Functional], dimension: int, labels: Iterator[str]
) -> Iterator[Equation]:
    """Each takes as many of the labels as it gives numbers."""
    if statistic.probabilities:
        kind = quantiles.Quantile if statistic.kind == "quantile" else quantiles.Shortfall
        for q, payoff in itertools.product(statistic.probabilities, each_output(payoffs[0], dimension)):
            yield kind(payoff, dimension, next(labels), q)
        return
    own = [next(labels) for _ in range((statistic.function or payoffs[0].value).size)]
    if statistic.function is not None:
        yield smooth.FunctionOfMeans(payoffs, dimension, own, statistic.function)
    else:
        yield (smooth.Mean if statistic.kind == "mean" else smooth.Variance)(payoffs, dimension, own)


def _slices(counts: Sequence[int]) -> list[slice]:
    return [slice(*ends) for ends in itertools.pairwise(itertools.accumulate(counts, initial=0))]


def _count(payoffs: Sequence[Functional]) -> int:
    return sum(payoff.value.size for payoff in payoffs)


def with_payoffs(problem: TracedProblem, payoffs: Sequence[Functional]) -> TracedProblem:
    """The same paths, for the means of payoffs that are already discounted."""
    changes = {"statistics": (), "discount_rate": 0.0, "smoothed": False, "tilt": None}
    return replace(problem, payoffs=tuple(payoffs), shape=(_count(payoffs),), **changes)  # type: ignore[arg-type]


class System:
    """The equations of a problem's statistics. Its methods take a centre for each equation."""

    @staticmethod
    @cached
    def of(problem: TracedProblem) -> "System":
        return System(problem)

    def __init__(self, problem: TracedProblem) -> None:
        payoffs = [scaled(payoff, problem.dimension, problem.discount) for payoff in problem.payoffs]
        shares = _slices([statistic.payoffs for statistic in problem.statistics])
        self.labels, labels = problem.labels, iter(problem.labels)
        self.equations = [
            equation
            for statistic, share in zip(problem.statistics, shares)
            for equation in _equations_of(statistic, payoffs[share], problem.dimension, labels)
        ]
        # The user's payoffs in the order of the equations, and which outputs belong to each.
        self.payoffs = [payoff for equation in self.equations for payoff in equation.payoffs]
        self.inputs = _slices([_count(equation.payoffs) for equation in self.equations])
        self._results = _slices([len(equation.labels) for equation in self.equations])
        self._last: tuple[Sequence[Centre], list[list[Functional]]] = ((), [])

    def fits(self, centres: Sequence[Centre], tolerances: Sequence[float]) -> bool:
        """Whether these, from a file, have a centre for each equation and a tolerance for each output."""
        numbers = [x for c in centres for x in (*c.values, *c.atoms, c.half_width, c.spacing)]
        if len(centres) != len(self.equations) or not np.isfinite(numbers).all():
            return False
        if not all(equation.fits(centre) for equation, centre in zip(self.equations, centres)):
            return False
        return len(tolerances) == self.outputs(centres)[-1].stop and min(tolerances) > 0

    def _payoffs_at(self, centres: Sequence[Centre]) -> list[list[Functional]]:
        known, payoffs = self._last
        if known != centres:
            payoffs = [equation.linearised(centre) for equation, centre in zip(self.equations, centres)]
            self._last = centres, payoffs
        return payoffs

    def outputs(self, centres: Sequence[Centre]) -> list[slice]:
        """For each equation, the slice of the linearised problem's outputs that belongs to it."""
        return _slices([_count(payoffs) for payoffs in self._payoffs_at(centres)])

    def linearised(self, paths: TracedProblem, centres: Sequence[Centre]) -> TracedProblem:
        """The problem whose payoffs are those linearised at `centres`, on the grid and scheme of `paths`."""
        problem = with_payoffs(paths, [payoff for part in self._payoffs_at(centres) for payoff in part])
        if problem.outputs > MOST_OUTPUTS:
            raise ValueError(
                f"payoff's statistics need {problem.outputs} means, above the limit of {MOST_OUTPUTS}; "
                "split them among several problems"
            )
        times = [t for equation, c in zip(self.equations, centres) for t in equation.dates(c, problem.T)]
        return problem.with_dates(times) if times else problem

    def output_labels(self, centres: Sequence[Centre]) -> tuple[str, ...]:
        """For each linearised output, the statistic that it serves."""
        parts = zip(self.equations, self.outputs(centres))
        cycles = (itertools.islice(itertools.cycle(e.labels), part.stop - part.start) for e, part in parts)
        return tuple(itertools.chain.from_iterable(cycles))

    def _each(
        self, centres: Sequence[Centre], means: Estimates
    ) -> Iterator[tuple[Equation, Centre, Estimates]]:
        return zip(self.equations, centres, map(means.part, self.outputs(centres)))

    def solve(self, centres: Sequence[Centre], means: Estimates) -> Estimates:
        solutions = [equation.solve(centre, part) for equation, centre, part in self._each(centres, means)]
        return Estimates(*map(np.concatenate, zip(*solutions)))

    def leading(self, centres: Sequence[Centre], means: Estimates) -> Leading:
        parts = [equation.leading(centre, part) for equation, centre, part in self._each(centres, means)]
        outputs = [own.start + i for own, part in zip(self.outputs(centres), parts) for i in part.output]
        scales, offsets = zip(*(part[1:] for part in parts))
        return Leading(outputs, np.concatenate(scales), np.concatenate(offsets))

    @staticmethod
    def allowed(solution: Estimates, goal: Goal) -> Floats:
        """The root-mean-square error that the goal allows each statistic."""
        return goal.tolerances(np.nan_to_num(solution.value, posinf=0, neginf=0))

    def advice(self, centres: Sequence[Centre], means: Estimates, goal: Goal) -> Advice | None:
        """New tolerances for the means, or new centres; None once the goal is met.

        A new centre discards all samples. So while any equation is still placing one, the others get only
        loose tolerances.
        """
        if (unknown := means.error > _UNKNOWN).any():
            size = max((abs(value) for centre in centres for value in centre.values), default=0) or 1.0
            return Advice(np.where(unknown, np.maximum(np.abs(means.value), size), ANY_ERROR), None, [])
        solution = self.solve(centres, means)
        eps = self.allowed(solution, goal)
        if (met := solution.error <= eps).all():
            return None
        if goal.rtol:  # an estimate with a large relative error does not yet tell what error is wanted
            step = solution.error / CAUTIOUS_STEP
            is_rough = np.isfinite(step) & (CAUTIOUS_STEP * solution.error > np.abs(solution.value))
            eps = np.where(is_rough & ~met, np.maximum(eps, step), eps)
        tolerances, outputs = np.full(len(means.value), ANY_ERROR), self.outputs(centres)

        def ask(i: int) -> Request:
            return self.equations[i].request(centres[i], means.part(outputs[i]), eps[self._results[i]])

        requests = {i: ask(i) for i, results in enumerate(self._results) if not met[results].all()}
        preliminary = {i: request for i, request in requests.items() if request.preliminary}
        if not preliminary and any(request.centre for request in requests.values()):
            # Those that are met start again too, so they take this chance of a better centre.
            every = ((requests.get(i) or ask(i)).centre or centre for i, centre in enumerate(centres))
            return Advice(tolerances, tuple(every), [])
        served, obstacles = preliminary or requests, []
        for i, request in served.items():
            wanted, errors = np.minimum(request.tolerances, ANY_ERROR), means.error[outputs[i]]
            if (wanted >= errors).all():  # ask for a smaller error, or the run would not advance
                wanted = np.where(errors > 0, MARGIN * errors, wanted)
            tolerances[outputs[i]] = wanted
            if request.obstacle:
                obstacles.append(f"{self.equations[i].labels[0]} has no error bar: {request.obstacle}.")
        # A mean whose error does not matter gets a loose tolerance of its own size, see `_UNKNOWN`.
        loose = np.where(means.error > 0, np.maximum(4 * means.error, np.abs(means.value)), ANY_ERROR)
        return Advice(np.where(tolerances < ANY_ERROR, tolerances, loose), None, obstacles)
