"""Rule 9 where the first levels agree, and are wrong."""

import numpy as np
import pytest

import amlmc_cy as am
from amlmc_cy.candidates import STANDARD
from amlmc_cy.mlmc import look_ahead
from amlmc_cy.mlmc.goal import Goal
from amlmc_cy.mlmc.look_ahead import Resolution
from amlmc_cy.mlmc.moments import Moments
from amlmc_cy.mlmc.sampler import Outcome, Traits

from . import driving

SHARP = Resolution(looks_ahead=True, sharp=True)


class Scripted(driving.Scripted):
    """Level l has the given standard deviation and mean, in units of eps. Past those they fall by 4."""

    def __init__(self, deviations, means=(), resolution=SHARP, cost=1):
        self._deviations, self._means, self.resolution, self._cost = deviations, means, resolution, cost
        self.traits, self.looked = Traits(outputs=1), {}

    def cost(self, level, candidate, term):
        return self._cost * 4**level

    def run(self, requests):
        for i, (purpose, level, _, _, first, end) in enumerate(requests):
            last, n = len(self._deviations) - 1, end - first
            variance = (self._deviations[min(level, last)] / 4 ** max(level - last, 0)) ** 2
            mean = self._means[level] if level < len(self._means) else 0
            if purpose == "look-ahead":
                self.looked[level] = end
            yield Outcome(i, Moments(n, np.array([[n, mean, n * variance, 0, 3 * n * variance**2, 0]])), 0)

    def ending(self):
        return driving.driven(self, Goal(1.0), [STANDARD], resolution=self.resolution)


SMOOTH = SHARP._replace(sharp=False)
WALL = [50, 30, 40, 40, 40, 40, 40, 40, 25, 10]


@pytest.mark.parametrize(
    ("sampler", "levels"),
    [
        (Scripted([100, 20, 10, 5, 2.5]), 3),
        (Scripted([100, 0, 0, 0, 33, 8, 2]), 7),
        (Scripted([100, 0, 0, 0, 33, 8, 2], resolution=SMOOTH), 6),
        (Scripted([100, 0, 0, 0, 0.3]), 3),
        (Scripted([100, 20, 8, 3, 1], [0, 0, 0, 0, 3]), 7),
        (Scripted([100, 40, 20, 10, 5], [0, 0, 0, 0, 0, 2.5]), 7),
        (Scripted(WALL), 10),
        (Scripted([50] * 20, resolution=SMOOTH), 3),
        (Scripted([90, 36, 33, 14], [0, 8, 1], Resolution(barriers=True)), 5),
        (Scripted([90, 36, 33, 14], [0, 0.5, 0.1], Resolution(barriers=True)), 3),
        (Scripted([90, 36, 9], [0, 8, 1], Resolution(barriers=True, barrier_steps=40)), 5),
        (Scripted([90, 36, 33, 14], [0, 8, 1], Resolution(barriers=True, barrier_steps=2)), 4),
        (Scripted([90, 60, 30, 15, 9, 9], [0] * 5 + [2], SHARP._replace(variance_order=3), cost=100), 8),
    ],
    ids=[
        "sound",
        "a rise",
        "a rise in a smooth model",
        "a rise too small to matter",
        "a mean as large as its spread",
        "a mean",
        "a long stall",
        "chaos in a smooth model",
        "a near barrier",
        "a near barrier with small means",
        "a barrier that the graph shows to be near",
        "or far",
        "a slow fall, and a mean far ahead",
    ],
)
def test_the_levels_that_a_run_takes(sampler, levels):
    ending = sampler.ending()
    assert len(ending.estimate.levels) == levels and not ending.design.faults


def test_levels_that_never_couple_end_the_run_early():
    ending = Scripted([50] * 20, [0, 9, 8, 7, 6, 5]).ending()
    assert f"do not shrink, on up to {2**20} steps" in ending.design.faults[0]
    assert len(ending.estimate.levels) == 3


def test_a_long_stall_is_left_out_by_a_finer_level_0():
    wall, first = Scripted(WALL), Scripted(WALL, resolution=Resolution()).ending()
    assert look_ahead.verdict(first.estimate, wall, SHARP, False).coarsest == 7


@pytest.mark.parametrize("deviation", [10, 1e5])
def test_a_sound_run_spends_little_on_it(deviation):
    sampler = Scripted([deviation, deviation / 8], cost=30)
    estimate = sampler.ending().estimate
    spent = sum(count * sampler.cost(level, STANDARD, "cheap") for level, count in sampler.looked.items())
    assert 0 < spent <= max(0.6e6, 0.04 * estimate.work(estimate.samples))


def sde(drift, diffusion, x0, payoff, **options):
    return am.Problem(am.SDE(lambda t, x: drift(x), lambda t, x: diffusion(x), x0), payoff, **options)


def wall(height, place, width, payoff, **options):
    """Brownian motion in a potential that is one Gaussian bump."""

    def drift(x):
        return height * (x - place) / width**2 * np.exp(-(((x - place) / width) ** 2) / 2)

    return sde(drift, lambda x: 1, 0.0, payoff, **options)


EULER = {"scheme": "euler", "base_steps": 1}
IN_A_BAND = am.PathPayoff(lambda path: path.integral(lambda t, x: (x > 0.525) & (x < 0.535)))
SWITCH = sde(
    lambda x: [np.where(x[1] > 0.96, 1.0, 0), 1], lambda x: [0.3, 0.005], [0, 0], am.Terminal(), **EULER
)

# The values are quadratures, and for the wall a solution of the backward equation.
BLIND = {
    "a switch on a noisy clock": (SWITCH, 0.0399875, 1e-3),
    "an aliased phase": (
        sde(lambda x: [np.cos(x[1]), 2 * np.pi], lambda x: [0.3, 0.02], [0, 0], am.Terminal(), T=16, **EULER),
        0,
        1e-1,
    ),
    "a narrow band": (sde(lambda x: 1, lambda x: 0.003, 0.0, IN_A_BAND, **EULER), 0.01, 5e-4),
    "a thin wall": (wall(2, 0.5, 0.02, am.Terminal(), scheme="ralston", base_steps=1), -0.2296, 3e-2),
}


@pytest.mark.parametrize("name", BLIND)
def test_9_a_feature_that_the_first_grids_miss_is_found(name, monkeypatch, seeds):
    if name == "a thin wall" and seeds(True, False):
        pytest.skip("it takes seconds, so only the studies run it")
    problem, value, eps = BLIND[name]
    result = am.estimate(problem, eps, seed=1)
    assert result.converged and abs(result.value - value) < 3 * eps
    monkeypatch.setattr(
        look_ahead, "verdict", lambda e, _, __, biased: look_ahead.Verdict(len(e.levels) + biased)
    )
    assert max(abs(am.estimate(problem, eps, seed=seed).value - value) for seed in range(3)) > 4 * eps


def test_a_run_starts_again_on_a_grid_that_resolves_a_wall():
    result = am.estimate(wall(2, 0.5, 0.01, am.Digital(0.5)), 5e-2, seed=1)
    assert result.converged and result.value == pytest.approx(0.20871, abs=0.15)
    assert result.problem.base_steps >= 256


def test_9_steps_that_cross_a_pole_never_converge():
    problem = sde(lambda x: 0.5 / x - x, lambda x: 1, 0.5, lambda x: x < 0.7, T=2, scheme="euler")
    with pytest.warns(am.ConvergenceWarning, match="do not shrink"):
        assert not am.estimate(problem, 2e-3, seed=1).converged


def test_9_a_last_level_that_is_blind_says_which_would_do():
    with pytest.warns(am.ConvergenceWarning, match="does not resolve the model.* max_level to at least 5"):
        assert not am.estimate(SWITCH, 1e-3, max_level=2, seed=1).converged
    assert am.estimate(SWITCH, 1e-3, max_level=7, seed=1).converged


@pytest.mark.parametrize("refine", [2, 4])
def test_9_level_means_that_pass_through_zero_end_no_run(refine):
    survives = am.Barrier(lambda x: 1 + 0 * x, upper=1.1)
    problem = am.Problem(am.GBM(1, -0.3, 0.6), survives, scheme="milstein", refine=refine)
    errors = [am.estimate(problem, 4e-3, seed=seed).value - 0.2578159 for seed in range(8)]
    assert np.sqrt(np.mean(np.square(errors))) < 1.3 * 4e-3


def test_9_levels_that_all_miss_an_early_exit_are_not_extrapolated():
    """While every path leaves in its first step, the mean is half a step, and falls at order 1 toward 0."""
    result = am.estimate(sde(lambda x: 0, lambda x: 1, 0.0, am.ExitTime(-0.05, 0.05), T=10), 1e-4, seed=1)
    assert result.value == pytest.approx(0.05**2, abs=3.5e-4)
