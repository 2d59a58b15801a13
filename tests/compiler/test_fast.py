"""precision="float32-fast": approximate functions and tables in the cheap paths, and no bias."""

import numpy as np
import pytest
from scipy import interpolate, stats

import amlmc_cy as am
from amlmc_cy import cache, deadlines, seeds
from amlmc_cy.approximations import functions
from amlmc_cy.candidates import candidates
from amlmc_cy.compiler import planning
from amlmc_cy.kernels import dispatch
from amlmc_cy.kernels.plans import INDEPENDENT, Range

from ..common import CALL, CUSTOM, call_value, uniforms

FAST = {"approximation": am.Dyadic(degree=3), "precision": "float32-fast"}
TIMES, SPOTS = np.linspace(0, 1, 5), np.linspace(0.2, 2.6, 49)
SURFACE = am.Table((TIMES, SPOTS), 0.22 - 0.1 * np.tanh(2 * (SPOTS - 1)) / (1 + TIMES[:, None]))
UNEVEN = np.geomspace(0.05, 8, 200)
OF_ONE_VARIABLE = {
    "surface": SURFACE,
    "uneven table": lambda t, x: np.interp(x, UNEVEN, 0.1 + 0.2 / (1 + UNEVEN)),
    "spline": lambda t, x: am.Table(interpolate.CubicSpline(SPOTS, 0.3 + 0.1 * np.sin(SPOTS)))(x),
    "formula": lambda t, x: 0.2 + 0.1 * np.tanh(x - 1 - t) * np.exp(-x * x),
}
# x is exactly Normal after one step, so that each mean is known.
BROWNIAN = am.SDE(lambda t, x: 0, lambda t, x: 1, 0.0)
MEANS = {
    "exp2": (lambda x: np.exp(0.3 * x), np.exp(0.045)),
    "log": (lambda x: np.log(2 + x * x), stats.norm.expect(lambda x: np.log(2 + x * x))),
    "cos": (np.cos, np.exp(-0.5)),
}


def local_volatility(volatility, **options):
    model = am.SDE(lambda t, x: 0.02 * x, lambda t, x: volatility(t, x) * x, 1.0)
    return am.Problem(model, am.Terminal(), scheme="euler", **options)


def program_of(problem, level=0):
    return planning.plan(problem.traced, level, candidates(**FAST)[0], "cheap").first.program


@pytest.fixture
def use_polynomials(monkeypatch):
    def use(rows):
        cache.clear()
        monkeypatch.setattr(functions, "polynomials", lambda: rows)

    yield use
    cache.clear()


@pytest.mark.parametrize("name", OF_ONE_VARIABLE)
def test_a_dear_function_of_one_variable_is_read_from_pieces(isa, name):
    problem, u = local_volatility(OF_ONE_VARIABLE[name], base_steps=4), uniforms(3000, 16)
    work = program_of(problem, 1).work
    assert work["piece"] >= 20 and not {"CUBIC", "BILINEAR", "LOCATE", "EXPM1"} & work.keys()
    fast, accurate = (am.payoffs(problem, 1, u, precision=p) for p in ("float32-fast", "float32"))
    assert 0 < np.abs(np.subtract(fast, accurate)).max() < 2e-3


def test_a_path_beyond_the_pieces_reads_the_true_table_whatever_its_neighbours_do(isa):
    problem = am.Problem(am.SDE(lambda t, x: 0, lambda t, x: 0.1, 1.4), lambda x: SURFACE(0.3, x))
    u = uniforms(256, 1)
    far = np.where(np.arange(256)[:, None] % 50, u, 1e-7)  # 5.2 standard deviations
    exact = {"approximation": am.Exact()}
    near, mixed = (am.payoffs(problem, 0, v, precision="float32-fast", **exact)[0] for v in (u, far))
    true = am.payoffs(problem, 0, far, precision="float32", **exact)[0]
    beyond = far[:, 0] == 1e-7
    np.testing.assert_array_equal(mixed[beyond], true[beyond])
    np.testing.assert_array_equal(mixed[~beyond], near[~beyond])
    assert (mixed != true)[~beyond].mean() > 0.9


@pytest.mark.parametrize(
    "payoff",
    [
        lambda x: np.tanh(60 * x) * np.exp(-x * x),
        lambda x: np.where(x > 0.3, np.exp(x), np.sin(x)) ** 1.3 * np.arctan(x),
        lambda x: am.Table(np.linspace(-4, 4, 200), np.arange(200) % 2)(x) * np.exp(x),
    ],
    ids=["steep", "partly NaN", "rough table"],
)
def test_a_function_that_cubics_cannot_follow_is_not_tabulated(payoff):
    work = program_of(am.Problem(BROWNIAN, payoff)).work
    assert "TABULATE" in work and "piece" not in work


@pytest.mark.parametrize("kind", ["independent", "sobol"])
def test_1_both_terms_take_the_same_functions_and_pieces(isa, kind):
    """One bit of one path would move the mean by 1e-11."""
    problem = local_volatility(lambda t, x: SURFACE(t, x) + 0.01 * np.sin(x), base_steps=4)
    means = {}
    for term in "cheap", "correction":
        cache.clear()  # as on two workers
        plan = planning.plan(problem.traced, 1, candidates(**FAST, uniforms=kind)[0], term)
        supply = plan.first.supply._replace(uniforms=INDEPENDENT)  # as the correction's is
        plan, rows = plan._replace(first=plan.first._replace(supply=supply)), np.zeros((1 + len(means), 6))
        task = Range(plan, seeds.stream_key(1, "sample"), 0, 4096, rows)
        dispatch.core().sample_ranges([task], 1, deadlines.check)
        means[term] = rows[:, 1]
    correction, exact = means["correction"]
    assert abs(correction) > 1e-9 and abs(exact - correction - means["cheap"][0]) < 1e-15


def test_pieces_keep_the_sign_of_a_function(isa):
    problem = am.Problem(BROWNIAN, lambda x: np.exp(-x * x / 2) ** 1.3)
    assert "piece" in program_of(problem).work
    assert am.payoffs(problem, 0, np.geomspace(1e-7, 0.5, 4000)[:, None], **FAST)[0].min() > 0


def test_memory_for_pieces_does_not_grow_with_the_steps():
    problem = local_volatility(SURFACE)
    assert len(program_of(problem, 3).pieces) == 64 + 16 and program_of(problem, 8).pieces is None


@pytest.mark.parametrize("uniforms", ["independent", "sobol"])
@pytest.mark.parametrize("name", MEANS)
def test_crude_functions_bias_the_cheap_term_but_not_the_estimate(use_polynomials, name, uniforms):
    use_polynomials(functions.fitted(functions.TERMS | {name: 1}))
    (payoff, mean), eps = MEANS[name], 4e-4 if uniforms == "independent" else 1e-4
    problem = am.Problem(BROWNIAN, payoff)
    result = am.estimate(problem, eps, uniforms=uniforms, seed=1, threads=1, **FAST)
    assert abs(sum(level.cheap.mean for level in result.levels) - mean) > 10 * eps
    assert result.converged and abs(result.value - mean) < 3 * eps


def oscillators(coupling=1.0):
    model = am.SDE(lambda t, x: coupling * np.sin(x[::-1] - x) + np.cos(x), lambda t, x: [0.3, 0.3], [0, 1])
    return am.Problem(model, lambda x: np.cos(x).sum(), scheme="euler", base_steps=4)


def test_a_run_chooses_it_where_functions_are_the_cost_and_only_there():
    chosen = am.estimate(oscillators(), 3e-4, uniforms="independent", seed=1, threads=1)
    assert "float32-fast" in {level.precision for level in chosen.levels}
    rows = [am.survey(problem, [1], 4096, seed=1).rows for problem in (oscillators(), CALL, CUSTOM)]
    assert [any(row.precision == "float32-fast" for row in found) for found in rows] == [True, False, False]


def test_a_run_does_without_functions_that_are_too_crude(use_polynomials):
    use_polynomials(functions.fitted(functions.TERMS) / 3)
    result = am.estimate(oscillators(), 3e-4, uniforms="independent", seed=1, threads=1)
    assert {level.precision for level in result.levels} - {"float64"} == {"float32"}


def test_a_run_does_without_functions_whose_errors_the_paths_amplify():
    """The drift cancels to nothing in exact arithmetic, and to 10,000 times the error of exp."""
    model = am.SDE(lambda t, x: [1e4 * (np.exp(x[0]) * np.exp(x[1]) - np.exp(x[0] + x[1])), 0],
                   lambda t, x: [0.2, 0.2], [0, 0])  # fmt: skip
    problem = am.Problem(model, lambda x: x[0] ** 2, scheme="euler")
    result = am.estimate(problem, 1e-4, uniforms="independent", max_level=2, seed=1, threads=1)
    assert "float32-fast" not in [level.precision for level in result.levels[1:]]
    assert abs(result.value - 0.04) < 3e-4


@pytest.mark.parametrize("rare", [False, True], ids=["in its pilot", "after it was chosen"])
def test_a_run_does_without_functions_that_fail(rare):
    """sin^2 + cos^2 strays from 1 by 1e-7 in float32, and by 5e-5 in "float32-fast"."""

    def payoff(x):
        sum_of_squares = np.sin(x[0]) ** 2 + np.cos(x[0] + 0 * x[1] + 1e-30 * x[1]) ** 2
        margin = np.where(x[1] > (4.2 if rare else -9), 2e-6, 1) - abs(sum_of_squares - 1)
        return np.cos(x[0]) + 1e-9 * np.sqrt(margin)

    problem = am.Problem(am.SDE(lambda t, x: [0, 0], lambda t, x: [1, 1], [0, 0]), payoff)
    options = {"eps": 3e-4, "uniforms": "independent", "seed": 1, "threads": 1}
    result = am.estimate(problem, **options)
    assert abs(result.value - np.exp(-0.5)) < 9e-4 and result.levels[0].precision == "float32"
    assert ("float32-fast failed" in str(result)) != rare
    with pytest.raises(FloatingPointError, match="float32-fast"):
        am.estimate(problem, precision="float32-fast", **options)


@pytest.mark.parametrize("problem", [CALL, CUSTOM], ids=["traced", "custom"])
def test_without_functions_it_is_float32(problem):
    fast, plain = (am.estimate(problem, 1e-3, precision=p, seed=1) for p in ("float32-fast", "float32"))
    assert abs(fast.value - call_value(1)) < 3e-3 and fast.levels[0].precision == "float32-fast"
    assert fast.levels[0].cheap.cost == plain.levels[0].cheap.cost


def test_it_is_saved_and_tightened_with_the_same_bits(tmp_path):
    first = am.estimate(local_volatility(SURFACE), 3e-3, seed=1, **FAST)
    first.save(tmp_path / "run.json")
    cache.clear()
    assert (
        am.load(tmp_path / "run.json").tighten(1e-3, threads=2).value == first.tighten(1e-3, threads=1).value
    )
