"""Problems whose structure is easily overlooked: buckets at 0, equalities, guarded roots, singular ends."""

import numpy as np
import pytest
from scipy import special, stats
from scipy.special import ndtr

import amlmc_cy as am


def check(problem, value, eps):
    result = am.estimate(problem, eps, seed=1, threads=1, max_seconds=60)
    assert result.converged and np.abs(result.value - value).max() <= 4 * eps, result


def sde(drift, diffusion, x0, payoff=lambda x: x, T=1.0, **options):
    return am.Problem(am.SDE(drift, diffusion, x0, **options), payoff, T=T)


# Each bucket has the integral 0.25.
BUCKETS = {
    "box": lambda t: (t >= 1.1) & (t < 1.35),
    "hat": lambda t: np.interp(t, [0.3, 0.45, 0.8], [0, 1, 0]),
    "bump": lambda t: np.exp(-np.pi * (4 * (t - 3.3)) ** 2),
    "fine table": lambda t: np.interp(t, np.arange(41) / 4, np.arange(41) == 13),
}


@pytest.mark.parametrize("bucket", BUCKETS.values(), ids=list(BUCKETS))
@pytest.mark.parametrize("place", ["drift", "equal", "one", "second", "noise", "discount", "integrand"])
def test_a_bucket_that_vanishes_has_its_derivative(bucket, place):
    p, q, one = am.Parameter(0.0), am.Parameter(0.0), am.Parameter(1.0)
    final, still = am.Terminal(), am.SDE(lambda t, x: 0, lambda t, x: 0.01, 1.0)

    def growing(rate, *by):
        return am.Problem(am.GBM(1, lambda t: rate * bucket(t), 0.02), am.Derivative(final, *by), T=10)

    def noisy():
        model = am.SDE(lambda t, x: 0, lambda t, x: 0.5 + p * bucket(t), 0.0)
        return am.Problem(model, am.Derivative(lambda x: x * x, p), T=10)

    def integrated():
        payoff = am.PathPayoff(lambda path: path.integral(lambda t, x: p * bucket(t) * x))
        return am.Problem(still, am.Derivative(payoff, p), T=10)

    problem = {
        "drift": lambda: growing(p, p),
        "equal": lambda: growing(p - q, p),
        "one": lambda: growing(np.log(one), one),
        "second": lambda: growing(p * q, p, q),
        "noise": noisy,
        "discount": lambda: am.Problem(
            still, am.Derivative(final, p), T=10, discount_rate=lambda t: -p * bucket(t)
        ),
        "integrand": integrated,
    }[place]()
    check(problem, 0.25, 5e-3)


def test_a_bucket_on_a_clock_beside_a_parameter():
    p = am.Parameter(0.0)
    model = am.SDE(lambda t, x: [p * BUCKETS["box"](x[1]), 1], lambda t, x: [0.1, 0], [p, 0])
    result = am.estimate(am.Problem(model, am.Derivative(am.Terminal(), p), T=10), 1e-2, seed=1, threads=1)
    assert result.problem.dates == pytest.approx([1.1, 1.35]) and result.value == pytest.approx(
        1.25, abs=0.04
    )


def test_a_strike_on_counts_is_judged_by_the_strike_and_not_by_its_parameter():
    births, bump, half = (
        am.ReactionNetwork([0], [[1]], lambda t, x: [2]),
        am.Parameter(0.0),
        am.Parameter(0.5),
    )
    check(am.Problem(births, am.Derivative(am.Call(1.5 + bump), bump)), -stats.poisson.sf(1, 2), 5e-3)
    with pytest.raises(ValueError, match="counts are whole"):
        am.estimate(am.Problem(births, am.Derivative(am.Call(4 * half), half)), 1e-2)


def test_a_ladder_in_a_table():
    points = [am.Parameter(0.0) for _ in range(21)]
    model = am.GBM(1, am.Table(np.arange(21) / 2, points), 0.02)
    check(am.Problem(model, [am.Derivative(am.Terminal(), p) for p in points[3:6]], T=10), 0.5, 5e-3)


def test_a_random_bucket_of_the_discount():
    z = am.Random()
    problem = am.Problem(am.GBM(1, 0, 0), am.Terminal(), T=10, discount_rate=lambda t: z * BUCKETS["box"](t))
    check(problem, np.exp(1 / 32), 1e-3)


@pytest.mark.parametrize(
    ("condition", "times"),
    [
        (lambda t, x: t == 3, [3]),
        (lambda t, x: t == 7, [7]),
        (lambda t, x: t == 0, []),
        (lambda t, x: t > 0, [0]),
        (lambda t, x: t > 7, []),
        (lambda t, x: t % 2.2 < 0.1, [2.2, 4.4, 6.6]),
        (lambda t, x: t == 9, []),
        (lambda t, x: t == am.Parameter(np.pi), [np.pi]),
        (lambda t, x: t * t == 2, [2**0.5]),
        (lambda t, x: t % 0.7 == 0, np.arange(1, 11) * 0.7),
        (lambda t, x: t % 3 == 1.1, [1.1, 4.1]),
        (lambda t, x: np.sin(t) == 1, [np.pi / 2]),
        (lambda t, x: np.sin(np.pi * t) == 0, np.arange(1, 8)),
        (lambda t, x: np.floor(t) == 3, [3]),
        (lambda t, x: (t == 1) | (t == 5), [1, 5]),
        (lambda t, x: np.any(t == np.array([1, 2.5, 5])), [1, 2.5, 5]),
        (lambda t, x: (t % 2 == 0) & (t < 5), [2, 4]),
        (lambda t, x: (t % 2 == 0) & (x < 2), [2, 6]),
        (lambda t, x: (t == 3) | (x > 100), [3]),
        (lambda t, x: (t == 3) | (x < 100), []),
    ],
)
def test_an_equality_in_time_fires(condition, times):
    problem = sde(lambda t, x: -0.2 * x, lambda t, x: 0.03, 0.0, T=7, events={condition: lambda x: x + 4})
    check(problem, sum(4 * np.exp(-0.2 * (7 - t)) for t in times), 1e-2)


@pytest.mark.parametrize(
    ("condition", "x0", "chance"),
    [
        (lambda t, x: x[0] == 0, 1, 2 * ndtr(-1)),
        (lambda t, x: x[0] == 0, -1, 2 * ndtr(-1)),
        (lambda t, x: np.exp(x[0]) == 1, 1, 2 * ndtr(-1)),
        (lambda t, x: (x[0] == 0) & (x[1] == 0), 1, 2 * ndtr(-1)),
        (lambda t, x: (x[0] == 0) | (x[0] == 30), 1, 2 * ndtr(-1)),
        (lambda t, x: x[0] ** 2 == 0, 1, 2 * ndtr(-1)),
        (lambda t, x: x[0] % 20 == 0, -1, 2 * ndtr(-1)),
        (lambda t, x: np.isclose(x[0], 0), 1, 2 * ndtr(-1)),
        (lambda t, x: (x[0] == 0) & (t > 0.5), 0, 0.5),  # the arcsine law
    ],
)
def test_an_equality_in_the_state_is_a_crossing(condition, x0, chance):
    flag = {condition: lambda x: [x[0], 1]}
    check(sde(lambda t, x: [0, 0], lambda t, x: [1, 0], [x0, 0], lambda x: x[1], events=flag), chance, 5e-3)


@pytest.mark.parametrize(
    ("condition", "count"),
    [
        (lambda t, x: x[1] % 0.3 == 0, 3),
        (lambda t, x: x[1] % 0.03 == 0.02, 33),
        (lambda t, x: abs(x[1] - 0.3) < 1e-6, 1),
        (lambda t, x: np.isclose(x[1], 0.3), 1),
    ],
)
def test_a_smooth_component_passes_no_level_unseen(condition, count):
    counter = {condition: lambda x: [x[0] + 1, x[1]]}
    check(
        sde(lambda t, x: [0, 1], lambda t, x: [0.1, 0], [0, 0], lambda x: x[0], events=counter), count, 1e-2
    )


def test_a_ball_bounces_where_its_height_is_zero():
    bounce = {lambda t, x: x[0] == 0: lambda x: [0, -x[1]]}
    check(sde(lambda t, x: [x[1], -2], lambda t, x: [0, 0], [1, 0], T=2.5, events=bounce), [0.75, -1], 1e-2)


@pytest.mark.parametrize(
    "condition",
    [
        lambda t, x: x != 0,
        lambda t, x: t != 3,
        lambda t, x: (x == 0) ^ (t > 1),
        lambda t, x: x - np.floor(x) == 0.5,
    ],
)
def test_a_condition_without_meaning_is_refused(condition):
    with pytest.raises(ValueError, match=r"moves continuously|cannot be watched"):
        am.SDE(lambda t, x: 0, lambda t, x: 1, 1.0, events={condition: lambda x: x + 1})


@pytest.mark.parametrize(
    "root",
    [
        lambda x: np.abs(x) ** 0.5,
        lambda x: np.sqrt(np.clip(x, 0, 1e9)),
        lambda x: np.where(x > 0, np.sqrt(x), 0),
        lambda x: (x * x) ** 0.25,
        lambda x: np.sign(x) * np.sqrt(np.abs(x)),
        lambda x: np.sqrt(np.abs(np.sinh(x * 1e-3)) * 1e3),
        lambda x: np.sqrt(np.maximum(x, 1e-14)),
    ],
)
def test_a_root_absorbs_however_it_is_guarded(root):
    check(sde(lambda t, x: 0 * x, lambda t, x: root(x), 1.0, lambda x: x <= 0, T=2), np.exp(-1), 1e-2)


@pytest.mark.parametrize("jump", [1, -1])
def test_a_root_absorbs_from_either_side(jump):
    dose = {1: lambda x: x + jump}
    problem = sde(lambda t, x: 0 * x, lambda t, x: abs(x) ** 0.5, 0.0, lambda x: x == 0, T=3, events=dose)
    check(problem, np.exp(-1), 1e-2)


def test_a_root_that_holds_symbols_absorbs():
    shift, power = am.Parameter(0.0), am.Random(lambda z: 0.5 + 1e-4 * z)
    model = am.SDE(lambda t, x: 0, lambda t, x: abs(x - shift) ** power, 1.0)
    payoffs = [lambda x: x < 1e-6, am.Derivative(am.Terminal(), shift)]
    check(am.Problem(model, payoffs, T=2), [np.exp(-1), 0], 2e-2)


def test_a_root_of_any_function_absorbs():
    problem = sde(
        lambda t, x: 0, lambda t, x: abs(1e3 * np.exp(x / 1e3) - 1001) ** 0.5, 2.0, lambda x: x < 1, T=2
    )
    check(problem, np.exp(-1), 1e-2)


def test_both_roots_of_a_quadratic_absorb():
    problem = sde(lambda t, x: 0, lambda t, x: abs(x - x**2) ** 0.5, 0.3, lambda x: x > 1 - 1e-6, T=12)
    check(problem, 0.3, 1e-2)


@pytest.mark.parametrize(
    ("make", "value"),
    [
        (lambda: sde(lambda t, x: 0.5 / np.sqrt(t), lambda t, x: 1, 0.0), 1),
        (lambda: sde(lambda t, x: 0.1 * t**-0.9, lambda t, x: 1, 0.0), 1),
        (lambda: sde(lambda t, x: 0.5 / np.sqrt(1 - t), lambda t, x: 1, 0.0), 1),
        (lambda: sde(lambda t, x: np.log(t), lambda t, x: 1, 0.0), -1),
        (lambda: sde(lambda t, x: np.sin(t) / t, lambda t, x: 1, 0.0), special.sici(1)[0]),
        (lambda: sde(lambda t, x: 0, lambda t, x: t**-0.25, 0.0, lambda x: x * x), 2),
        (lambda: sde(lambda t, x: -x / t, lambda t, x: 1, 0.0, lambda x: x * x), 1 / 3),
        (lambda: sde(lambda t, x: (2 - x) / (3 - t), lambda t, x: 1, 0.0, T=3), 2),
        (lambda: am.Problem(am.GBM(1, lambda t: 0.1 / np.sqrt(t), 0.2), am.Terminal()), np.exp(0.2)),
        (
            lambda: sde(lambda t, x: -x / (1 - t), lambda t, x: 1, 0.0, am.PathPayoff(lambda p: p.maximum)),
            (np.pi / 8) ** 0.5,
        ),
        (
            lambda: sde(
                lambda t, x: 0,
                lambda t, x: 1,
                1.0,
                am.PathPayoff(lambda p: p.integral(lambda t, x: x / t**0.5)),
            ),
            2,
        ),
        (
            lambda: sde(
                lambda t, x: 0, lambda t, x: 0.1, 0.0, jumps=am.Jumps(lambda t, x: t**-0.5, lambda t, x, z: 1)
            ),
            2,
        ),
    ],
)
def test_a_coefficient_may_be_singular_at_an_end(make, value):
    check(make(), value, 1e-2)


@pytest.mark.parametrize(
    ("drift", "noise"), [(lambda t, x: 1 / t, lambda t, x: 1), (lambda t, x: 0, lambda t, x: (1 - t) ** -0.5)]
)
def test_a_coefficient_without_an_integral_is_refused(drift, noise):
    with pytest.raises(ValueError, match="to have an integral"):
        sde(drift, noise, 0.0)


def test_a_random_inside_a_dear_function():
    model = am.GBM(1, 0, am.Random(lambda z: 0.2 + 0.1 * np.tanh(z)))
    check(
        am.Problem(model, am.Call(1)), stats.norm.expect(lambda z: 2 * ndtr(0.1 + np.tanh(z) / 20) - 1), 2e-3
    )
