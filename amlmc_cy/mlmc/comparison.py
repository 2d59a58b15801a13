"""Pilot runs that compare the candidates of one level. Times are modelled nanoseconds."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

from ..candidates import Candidate
from ..floats import Floats
from ..precisions import FLOAT32, FLOAT32_FAST, FLOAT64
from . import counts
from .allocation import allocate
from .moments import Moments
from .sampler import CLEAR_WIN, PilotSampler, Sampler
from .state import take
from .variances import VarianceModel, Variances, total_cost

# Bounds on the cost model, by which a candidate can be ruled out before it is compiled.
MOST_SAVING = 8  # the largest ratio between the costs of two nested candidates' cheap samples
_FAST_COST = 0.97  # "float32-fast" gets no pilot if it costs more than this share of float32

# A few Sobol points often show no gain, or by chance a loss, where many gain much. So their variance is
# expected to fall at least as N to this power from here on.
LEAST_SOBOL_RATE = 1.1

_LONG_RUN = 1e9  # samples: the candidates of a level that has none are compared as if it were to take so many


@dataclass
class Comparison:
    """The time that each candidate would take to bring the variance of one level within `budget`.

    Variances are in `units` squared, and each term is judged by its worst output.
    """

    sampler: PilotSampler
    level: int
    units: Floats
    squared_bound: Floats  # the level's B**2, as in variance_bound.pyx
    floor_cap: Callable[[Candidate], Floats | float]  # of a correction
    budget: float | None = None  # None for a level that has no samples yet
    pilot_time: float = 0.0
    cheap: dict[bool, VarianceModel] = field(default_factory=dict)  # on independent and on Sobol points
    models: dict[Candidate, list[VarianceModel]] = field(default_factory=dict)  # one for each term
    times: dict[Candidate, float] = field(default_factory=dict)
    overflows: dict[Candidate, FloatingPointError] = field(default_factory=dict)

    @property
    def best(self) -> Candidate:
        return min(self.times, key=self.times.__getitem__)

    def model(self, candidate: Candidate, term: str, moments: Moments) -> VarianceModel:
        variances = Variances.of([moments[: len(self.squared_bound)]], self.squared_bound[None])
        if term == "correction":
            variances.floor_cap[0] = self.floor_cap(candidate)
        cost = self.sampler.cost(self.level, candidate, term)
        return variances.in_units(self.units).forecast().worst_models([cost], [moments.count])[0]

    def fit_cheap_term(self, candidate: Candidate, moments: Moments) -> None:
        """One fit serves all candidates on the same kind of points, since their cheap terms vary alike."""
        independent = self.model(candidate, "cheap", replace(moments, replicates=None))
        self.cheap.setdefault(False, independent)
        if candidate.sobol:
            sobol = self.model(candidate, "cheap", moments)
            self.cheap[True] = _with_least_rate(sobol, independent, moments.count)
        if self.budget is None:
            self.budget = self.cheap[False].coefficient / _LONG_RUN

    def time(self, models: Sequence[VarianceModel]) -> float:
        assert self.budget is not None
        return total_cost(models, allocate(models, [1.0] * len(models), self.budget or 1.0))

    def enter(self, candidate: Candidate, models: list[VarianceModel]) -> None:
        self.models[candidate], self.times[candidate] = models, self.time(models)

    def run(self, candidates: Sequence[Candidate]) -> None:
        """The likeliest winners go first, so that they can rule others out."""
        for candidate in sorted(
            candidates,
            key=lambda c: (not c.sobol, not c.nested, not c.precision.single, not c.precision.fast),
        ):
            if self.pilot_time and self.sampler.budget < 0:
                break  # a later review has more funds
            if candidate in self.times or self._is_ruled_out(candidate):
                continue
            if not saves_too_little(self.sampler, self.level, candidate, candidates):
                try:
                    self._measure(candidate)
                except FloatingPointError as error:
                    self.overflows[candidate] = error
        if not self.times:
            raise list(self.overflows.values())[-1]

    def _is_ruled_out(self, candidate: Candidate) -> bool:
        """Whether it would lose even with no correction, at its least cost. float32 clearly costs less."""
        least_costs = [
            models[0].cost * (1 / CLEAR_WIN if candidate == _in_float64(rival) else 1 / MOST_SAVING)
            for rival, models in self.models.items()
            if rival.nested and rival.precision in (FLOAT32, FLOAT32_FAST, FLOAT64)
        ]
        is_priced_alike = candidate.nested and candidate.precision.cost is None
        if not least_costs or candidate.sobol not in self.cheap or not is_priced_alike:
            return False
        at_best = self.cheap[candidate.sobol]._replace(cost=max(least_costs))
        return self.time([at_best]) >= min(self.times.values())

    def _measure(self, candidate: Candidate) -> None:
        if candidate.sobol not in self.cheap:
            # A narrow format's rounding would inflate the variance that all the others share.
            fitted = candidate.standard if candidate.precision.emulated else candidate
            self.fit_cheap_term(fitted, self._pilot(fitted, "cheap"))
        cost = self.sampler.cost(self.level, candidate, "cheap")
        models = [self.cheap[candidate.sobol]._replace(cost=cost)]
        if candidate.nested:
            least = 4 * self.sampler.traits.block * self.sampler.cost(self.level, candidate, "correction")
            if self.time(models) + least >= min(self.times.values(), default=math.inf):
                return  # it would lose even with a pilot and the fewest corrections
            models.append(self.model(candidate, "correction", self._pilot(candidate, "correction")))
        self.enter(candidate, models)

    def _pilot(self, candidate: Candidate, term: str) -> Moments:
        count = max(
            counts.first_samples(self.sampler, self.level, candidate, term),
            counts.power_of_two(self.pilot_time / self.sampler.cost(self.level, candidate, term)),
        )
        return take(self.sampler, "trial", self.level, candidate, {term: count}).tallies[0].moments

    def reason(self, chosen: Candidate) -> str:
        reasons = [
            f"{candidate} {'failed' if candidate.precision.fast else 'overflowed'}"
            for candidate in self.overflows
        ]
        if rivals := [candidate for candidate in self.times if candidate != chosen]:
            rival = min(rivals, key=self.times.__getitem__)
            ratio = self.times[rival] / self.times[chosen]
            reasons.append(f"{rival} would take {ratio:.2g}x as long" if ratio > 1 else "no clear rival")
        return "; ".join(reasons) or "cheapest"


def saves_too_little(sampler: Sampler, level: int, candidate: Candidate, rivals: Sequence[Candidate]) -> bool:
    """Whether it is "float32-fast" on paths that spend little time in functions, with float32 on offer."""
    accurate = candidate._replace(precision=FLOAT32)
    if not candidate.precision.fast or accurate not in rivals:
        return False
    return sampler.cost(level, candidate, "cheap") > _FAST_COST * sampler.cost(level, accurate, "cheap")


def _with_least_rate(sobol: VarianceModel, independent: VarianceModel, samples: int) -> VarianceModel:
    if sobol.rate >= LEAST_SOBOL_RATE:
        return sobol
    variance = min(sobol.coefficient / samples**sobol.rate, independent.coefficient / samples)
    return sobol._replace(coefficient=variance * samples**LEAST_SOBOL_RATE, rate=LEAST_SOBOL_RATE)


def _in_float64(candidate: Candidate) -> Candidate | None:
    return candidate._replace(precision=candidate.standard.precision) if candidate.precision.single else None
