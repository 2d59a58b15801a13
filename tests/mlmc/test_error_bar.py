"""`std_error` and `bias` from a result's public fields, by the formulas of docs/method.md."""

import itertools
import math

import numpy as np
import pytest

import amlmc_cy as am

from ..common import CUSTOM, GBM, HESTON


def terms_of(level):
    return [level.cheap, level.correction] if level.correction else [level.cheap]


def is_sobol(level, term):
    return level.uniforms == "sobol" and term is level.cheap


def level_error(level):
    return math.sqrt(
        sum(
            (15 / 13 if is_sobol(level, term) else 1) * term.std_error**2 + term.variance_floor / term.samples
            for term in terms_of(level)
        )
    )


def size(term):
    """s, from the variance about the mean without Bessel's correction, as the kurtosis has it."""
    return math.sqrt(term.kurtosis * term.variance * (1 - 1 / term.samples))


def deviation_bounds(levels):
    """B for each level, where every term has a variance and no prior from the graph is left."""
    terms, bounds = [term for level in levels for term in terms_of(level)], []
    inherited = 0
    for i, level in enumerate(levels):
        own = level.cheap
        priors = [(size(term), 0) for term in terms_of(level)]
        if i:
            priors.append((inherited, own.samples / max(own.kurtosis, 2 * levels[i - 1].cheap.kurtosis)))
        for finer in levels[i + 1 :]:
            priors.append((size(finer.cheap), own.samples / max(own.kurtosis, finer.cheap.kurtosis)))
        inherited = max(s * math.exp(-m / 2) for s, m in priors if m < 16)
        for term in terms_of(level):
            resolved = [t for t in terms if t is not term and t.samples / t.kurtosis >= 16]
            growth = min([100, *(size(term) / (4 * size(other)) for other in resolved)])
            priors.append((growth * size(term), term.samples / term.kurtosis / 4))
        bounds.append(max(s * math.exp(-m / 2) for s, m in priors if m < 16))
    return bounds


def fitted_factor(means, errors, r, fall):
    significant = [i for i, (m, e) in enumerate(zip(means, errors)) if abs(m) > 2.5 * e][-3:]
    sizes = {i: abs(means[i]) for i in significant}
    if len(significant) == 1 and (after := significant[0] + 1) < len(means):
        sizes[after] = abs(means[after]) + errors[after]
    if len(significant) > 1 and means[significant[-1]] * means[significant[-2]] < 0:
        return r**0.5
    least = r**0.25 if len(means) - 1 in significant else np.clip(fall**0.5, r**0.5, r)
    if len(sizes) < 2:
        return max(least, r**0.5)
    return max(math.exp(-np.polyfit(list(sizes), np.log(list(sizes.values())), 1)[0]), least)


def show_the_order(means, errors, r, p):
    if len(means) < 3 or abs(means[-1]) <= 2.5 * errors[-1]:
        return False
    m = np.sign(means[-1]) * np.array(means)
    ratios = [(m[i - 1] - errors[i - 1]) / (m[i] + errors[i]) for i in (-1, -2)]
    return all(r ** (p - d) <= ratio <= r ** (p + d) for ratio, d in zip(ratios, (0.3, 0.6)))


def bias(result):
    levels, p, w = result.levels[1:], result.weak_order, result.levels[-1].weight
    r = getattr(result.problem, "refine", 2)
    means, errors = [sum(t.mean for t in terms_of(level)) for level in levels], list(map(level_error, levels))
    fall = levels[-2].cheap.variance / levels[-1].cheap.variance
    if w != 1:
        assert show_the_order(means, errors, r, p) and w == pytest.approx(r**p / (r**p - 1))
        means = [w * b - (w - 1) * a for a, b in itertools.pairwise(means)]
        errors = [math.hypot(w * b, (w - 1) * a) for a, b in itertools.pairwise(errors)]
        f = min(fitted_factor(means, errors, r, fall), r ** (p + 1))
    else:
        f = min(fitted_factor(means, errors, r, fall), r**p)
        if not show_the_order(means, errors, r, p):
            f = min(f, max(r**0.5, r**0.15 * fall))
    last = list(zip(means, errors))[::-1][: 2 if r == 4 else 3]
    carried, noise = (np.array(last) / f ** np.arange(len(last))[:, None]).T
    if (np.abs(carried) > 2.5 * noise).any():
        return np.abs(carried).max() / (f - 1)
    return math.hypot(np.average(carried, weights=noise**-2), np.sum(noise**-2) ** -0.5) / (f - 1)


SURVIVES = am.Barrier(lambda x: 1 + 0 * x, upper=1.1)
WELL = am.SDE(lambda t, x: x - x**3, lambda t, x: 0.5, 0.5)

# A problem, eps, options, and whether the payoff is continuous.
RUNS = {
    "the paper's call": (am.Problem(GBM, am.Call(1)), 1e-4, {"precision": "float32"}, True),
    "Sobol points": (am.Problem(GBM, am.Call(1), scheme="euler"), 1e-4, {}, True),
    "extrapolated": (am.Problem(GBM, am.Call(1), scheme="milstein"), 2e-6, {}, True),
    "a digital": (am.Problem(GBM, am.Digital(1)), 2e-3, {"precision": "float32"}, False),
    "a change of sign": (am.Problem(am.GBM(1, -0.3, 0.6), SURVIVES, scheme="milstein"), 4e-3, {}, True),
    "refine=2": (am.Problem(HESTON, am.Call(1), scheme="euler", refine=2), 1e-3, {}, True),
    "second order": (am.Problem(WELL, lambda x: x * x, scheme="ralston", refine=2), 1e-4, {}, True),
    "custom": (CUSTOM, 1e-3, {}, False),
}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", RUNS)
def test_the_error_bar_follows_from_the_public_fields(name, seed):
    problem, eps, options, continuous = RUNS[name]
    result = am.estimate(problem, eps, seed=seed, threads=1, **options)
    levels = result.levels
    assert result.std_error == pytest.approx(
        math.hypot(*(x.weight * level_error(x) for x in levels)), rel=1e-9
    )
    assert result.bias == pytest.approx(bias(result), rel=1e-9)
    assert name != "extrapolated" or levels[-1].weight == 4 / 3

    largest = max(level.cheap.variance for level in levels)
    for level, bound in zip(levels, deviation_bounds(levels)):
        for term in terms_of(level):
            even = continuous and is_sobol(level, term) and (term.samples - 1) * term.variance > 64 * bound**2
            floor, tolerance = (0.4 if even else 2) * bound**2 / term.samples, 1e-9
            if continuous and term is level.correction:  # the run takes the MSE to two digits
                cap = level.approximation.mse * max(bound**2, math.sqrt(level.cheap.variance * largest))
                floor, tolerance = min(floor, cap), 0.1
            assert term.variance_floor == pytest.approx(floor, rel=tolerance, abs=0)
